"""What a trial's amendments did to its primary outcome. Nothing here is told an arm."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from statistics import fmean, stdev
from typing import Protocol

from pydantic import Field

from trialdraw.analysis.changes.populations import (
    LinkedVersion,
    OriginalMean,
    OriginalQuestion,
    PopulationShift,
    VersionSummary,
    chow_shao,
    shift_between,
)
from trialdraw.analysis.documents import Answer
from trialdraw.design import Design
from trialdraw.design.observations import Observation

_TAIL = 0.025


class Enrolled(Protocol):
    @property
    def design_version(self) -> int: ...
    @property
    def factors(self) -> Mapping[str, str | float]: ...
    @property
    def corrected_factors(self) -> Mapping[str, str | float] | None: ...
    @property
    def outcomes(self) -> Mapping[str, Observation]: ...


class AmendedVersion(PopulationShift):
    version: int
    n: int


class Populations(Answer):
    """A version counts once it has two outcomes that differ. Intervals are at 95%."""

    original_version: int = Field(description="The first that counts.")
    original_n: int
    later: list[AmendedVersion]
    original_mean: dict[str, OriginalMean] = Field({}, description="By the numeric factor that links the versions.")


def populations(design: Design, subjects: Sequence[Enrolled], *, with_means: bool = True) -> Populations | None:
    """None unless the primary outcome is a value, and two versions count."""
    groups: defaultdict[int, list[tuple[float, Mapping[str, str | float]]]] = defaultdict(list)
    for outcome in design.outcomes[:1]:
        for one in subjects:
            if (known := one.outcomes.get(outcome.name)) and known.value is not None:
                groups[one.design_version].append((known.value, one.corrected_factors or one.factors))
    summaries = {}
    for version in sorted(groups):
        values = [value for value, _ in groups[version]]
        with suppress(ValueError):  # Too few, all alike, or too large to work with.
            summaries[version] = VersionSummary(n=len(values), mean=fmean(values), sd=stdev(values))
    if len(summaries) < 2:
        return None

    original_mean = {}
    for factor in design.factors if with_means else ():
        linked = [
            (summary, [float(factors[factor.name]) for _, factors in groups[version]])
            for version, summary in summaries.items()
            if factor.type == "number" and all(factor.fits(factors.get(factor.name)) for _, factors in groups[version])
        ]
        with suppress(ValueError):  # Its mean did not move.
            if len(linked) == len(summaries):
                versions = [LinkedVersion(**dict(summary), covariates=[fmean(x)]) for summary, x in linked]
                original_mean[factor.name] = chow_shao(OriginalQuestion(versions=versions))
    (first, original), *others = summaries.items()
    later = [AmendedVersion(version=v, n=one.n, **dict(shift_between(original, one, _TAIL))) for v, one in others]
    return Populations(original_version=first, original_n=original.n, later=later, original_mean=original_mean)
