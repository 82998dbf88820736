"""A group of subjects in figures: recruitment, baseline and completeness. It is not told why they are a group."""

from collections import Counter
from collections.abc import Sequence
from statistics import fmean, median, stdev
from typing import Protocol

from pydantic import BaseModel, Field

from trialdraw.design import Design
from trialdraw.design.observations import Observation
from trialdraw.proof.events.subjects import Values


class Described(Protocol):
    site: str
    factors: Values
    corrected_factors: Values | None
    in_error: bool
    withdrawn: bool
    unblinded: bool
    outcomes: dict[str, Observation]


class Spread(BaseModel):
    mean: float
    sd: float | None
    median: float


class Completeness(BaseModel):
    observed: int
    missing: int = Field(description="Will never be known.")
    awaited: int


class Description(BaseModel):
    subjects: int
    in_error: int
    withdrawn: int
    unblinded: int = Field(description="In an emergency.")
    sites: dict[str, int] = Field(description="Each that has a subject.")
    levels: dict[str, dict[str, int]] = Field(description="By factor and level, as corrected.")
    numbers: dict[str, Spread] = Field(description="By numeric factor, as corrected.")
    outcomes: dict[str, Completeness]


def describe(design: Design, subjects: Sequence[Described]) -> Description:
    baseline = [subject.corrected_factors or subject.factors for subject in subjects]
    levels = Counter(pair for values in baseline for pair in design.levels(values).items())
    numbers = {
        factor.name: [float(values[factor.name]) for values in baseline if factor.fits(values.get(factor.name))]
        for factor in design.factors
        if factor.type == "number"
    }
    return Description(
        subjects=len(subjects),
        in_error=sum(subject.in_error for subject in subjects),
        withdrawn=sum(subject.withdrawn for subject in subjects),
        unblinded=sum(subject.unblinded for subject in subjects),
        sites=dict(sorted(Counter(subject.site for subject in subjects).items())),
        levels={name: {level: levels[name, level] for level in group} for name, group in design.groups.items()},
        numbers={name: _spread(values) for name, values in numbers.items() if values},
        outcomes={outcome.name: _completeness(outcome.name, subjects) for outcome in design.outcomes},
    )


def _spread(values: list[float]) -> Spread:
    return Spread(mean=fmean(values), sd=stdev(values) if values[1:] else None, median=median(values))


def _completeness(name: str, subjects: Sequence[Described]) -> Completeness:
    missing = [bool(subject.outcomes[name].missing) for subject in subjects if name in subject.outcomes]
    return Completeness(observed=missing.count(False), missing=sum(missing), awaited=len(subjects) - len(missing))
