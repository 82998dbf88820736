"""The re-randomization test of a live look: its own methods again, on its own subjects, by its own statistic."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from math import sqrt

import numpy as np
from pydantic import BaseModel, Field

from trialdraw.analysis.hypotheses import Family
from trialdraw.analysis.live import Findings, Row
from trialdraw.analysis.live.findings import Scope
from trialdraw.analysis.live.rows import Table
from trialdraw.analysis.scores import Data, Strata
from trialdraw.design import SITE, Subject
from trialdraw.methods.doses.cohorts import InCohorts
from trialdraw.methods.ledger import Carry, Ledger
from trialdraw.methods.registry import AnyMethod
from trialdraw.problems import Conflict
from trialdraw.simulation.cohort import Arms, Outcomes, fixed
from trialdraw.simulation.engine import Progress, batch_size, random_chance
from trialdraw.simulation.population import Sample
from trialdraw.simulation.resumed import Resumed

_CHUNK = 200_000


class Rerandomized(BaseModel):
    """Tests that no arm changes any subject's outcome. It allows for neither the looks nor the other arms."""

    arm: str
    population: Scope
    p: float | None = Field(description="One-sided. Null if the look had nothing to test by.")
    se: float | None = Field(description="Its Monte Carlo error.")
    replicates: int


def rerandomize_look(
    methods: Mapping[int, AnyMethod],
    rows: Sequence[Row],
    findings: Findings,
    *,
    replicates: int = 10_000,
    seed: int = 1,
    progress: Progress = lambda share: None,
) -> list[Rerandomized]:
    """One for each comparison. `methods` are by design version, up to the look's; each row names its own.

    Amendments fall where they did. A response-adaptive method needs each row's `known_after`.
    """
    design = methods[max(methods)].design
    if not findings.comparisons or not rows:
        raise Conflict("This look compared nothing, so there is nothing to test.")
    plan = design.plan.model_copy(update={"control": findings.control})
    family = Family(plan, design.outcomes[0], [arm.code for arm in findings.arms])
    data = Table(family, rows).data(family.outcome)
    spans = _spans(methods, rows, data)
    observed = _z(family, data, data.arm)[0]
    # The trial that really happened counts as one of the replicates, which keeps the test exact.
    beyond, usable = np.ones((2, len(observed)), int)
    size = min(batch_size(span.method, span.sample.sizes, len(rows), with_outcomes=True) for span in spans)
    for first in range(0, replicates, size):
        rng = np.random.default_rng([seed, first])
        arms = np.full((len(rows), min(size, replicates - first)), -1, np.int8)
        for span in spans:
            span.allocate(arms, family.arms, rng)
        step = max(1, _CHUNK // (len(rows) * len(observed)))
        z = np.concatenate([_z(family, data, arms.T[at : at + step]) for at in range(0, arms.shape[1], step)])
        beyond, usable = beyond + (z >= observed - 1e-9).sum(axis=0), usable + (~np.isnan(z)).sum(axis=0)
        progress((first + len(z)) / replicates)
    return [
        Rerandomized(
            arm=one.arm,
            population=one.population,
            p=None if np.isnan(z) else count / total,
            se=None if np.isnan(z) else sqrt(count * (total - count) / total**3),
            replicates=total - 1,
        )
        for one, z, count, total in zip(findings.comparisons, observed, beyond.tolist(), usable.tolist(), strict=True)
    ]


def _z(family: Family, data: Data, arms: Arms) -> np.ndarray:
    stratum, seen, value, event = (
        np.broadcast_to(x, arms.shape) for x in (data.stratum, data.seen, data.value, data.event)
    )
    return np.asarray(Strata(family, Data(arms, stratum, seen, value, event)).scores(0).z)


class _Span:
    """Subjects whom one method allocated without a break. Those from `counted` on are in its tallies."""

    def __init__(self, method: AnyMethod, rows: Sequence[Row], data: Data, counted: int, start: int) -> None:
        design, self.method, self.counted, self.start, self.end = method.design, method, counted, start, len(rows)
        if method.reads_list or isinstance(method, InCohorts):
            raise Conflict("Subjects came from a list or in dose-finding cohorts, which cannot be drawn again.")
        ours = rows[counted:]
        fitting = [
            {f.name: row.factors[f.name] for f in design.factors if f.fits(row.factors.get(f.name))} for row in ours
        ]
        # A subject from before a factor was added has no value for it. They get any, and are left uncounted.
        self.counts = np.array([len(values) == len(design.factors) or not method.reads_factors for values in fitting])
        spare = {factor.name: factor.levels[0] if factor.levels else 0 for factor in design.factors}
        subjects = [
            Subject(spare | values, {SITE: row.site, **design.levels(spare | values)})
            for row, values in zip(ours, fitting, strict=True)
        ]
        self.sample, self.respond = Sample.of(design, subjects, in_order=True), None
        if method.outcome_types:
            value, event, seen = (x[0, counted : self.end, None] for x in (data.value, data.event, data.seen))
            if any(row.known_after is None for row, known in zip(ours, seen, strict=True) if known):
                raise Conflict("The method adapts to outcomes, and it is not known when each of them came in.")
            due = np.array([[(row.known_after or self.end + 1) - counted] for row in ours])
            self.respond = fixed(Outcomes(value, event | (design.outcomes[0].type != "survival"), ~seen, due))

    def allocate(self, arms: Arms, codes: list[str], rng: np.random.Generator) -> None:
        design, ours = self.method.design, arms[self.counted : self.end]
        kept = np.array([codes.index(arm.code) for arm in design.open_arms], np.int8)
        places = np.full(len(codes), -1, np.int8)
        places[kept] = np.arange(len(kept))
        cohort, start = self.sample.draw(design, (len(ours), arms.shape[1]), rng), self.start - self.counted
        earlier = np.where(self.counts[:, None], places[ours], -1).astype(np.int8)
        chance, starts = random_chance(rng, arms.shape[1]), np.full(arms.shape[1], start)
        run = Resumed(self.method, cohort, chance, self.respond, earlier=earlier, start=starts).advance()
        ours[start:] = kept[run.arms[start:]]


def _spans(methods: Mapping[int, AnyMethod], rows: Sequence[Row], data: Data) -> list[_Span]:
    sizes = {version: len(list(group)) for version, group in groupby(row.design_version for row in rows)}
    starts: list[tuple[AnyMethod, int, int]] = []
    before, counted, enrolled = None, 0, 0
    for version, method in sorted(methods.items()):
        carry = Ledger(before).carry_to(method.design) if before else Carry.RESTART
        counted = enrolled if carry is Carry.RESTART else counted
        if carry is not Carry.KEEP:
            starts.append((method, counted, enrolled))
        before, enrolled = method, enrolled + sizes.get(version, 0)
    ends = [start for _, _, start in starts[1:]] + [len(rows)]
    return [
        _Span(method, rows[:end], data, counted, start)
        for (method, counted, start), end in zip(starts, ends, strict=True)
        if end > start
    ]
