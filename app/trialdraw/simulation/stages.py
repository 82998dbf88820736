"""Takes a batch of trials through their plan's looks, by the tests and rules that a live look uses.

No allocation depends on a later one. So each trial is first enrolled to its largest size, and a look only says where
to cut it: to stop there, or to run the rest again with other arms or subjects. Time is counted in subjects enrolled.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from math import prod
from typing import NamedTuple

import numpy as np

from trialdraw.analysis.adaptations import Selection, drift, further_size, future_shares, select
from trialdraw.analysis.blinded_size import trial_size
from trialdraw.analysis.closed_test import ClosedTest
from trialdraw.analysis.hypotheses import Family
from trialdraw.analysis.numerics import Values, ratio
from trialdraw.analysis.scores import Data, Scores, Strata
from trialdraw.analysis.trial_test import evidence, planned_correlation, start_test
from trialdraw.analysis.verdicts import Timing, Verdict
from trialdraw.design import Design
from trialdraw.methods.interface import Floats
from trialdraw.methods.registry import AnyMethod
from trialdraw.problems import Fault, Invalid
from trialdraw.simulation.cohort import Arms, Outcomes
from trialdraw.simulation.engine import Run, random_chance
from trialdraw.simulation.restriction import members, restricted
from trialdraw.simulation.resumed import Resumed, with_only
from trialdraw.simulation.truth import Truth

_CHUNK = 200_000
_MOST_SUBJECTS = 100_000


def largest_size(design: Design, planned: int) -> int:
    rule = design.plan.resize
    return max(planned, rule.most) if rule and design.outcomes[0].type != "survival" else planned


def check_staging(method: AnyMethod, largest: int) -> None:
    """Refuse now what would fail part way through."""
    design = method.design
    if largest > _MOST_SUBJECTS:
        raise Invalid(Fault("design.analysis.resize.most", f"A simulation can go up to {_MOST_SUBJECTS:,}.", largest))
    others = [arm.code for arm in design.open_arms if arm.code != design.plan.control]
    for count in range(1, len(others)) if len(design.plan.information) > 1 else ():
        with_only(method, [design.plan.control or "", *others[:count]])


@dataclass(frozen=True)
class Look:
    """Arrays are (trials, hypotheses), or (trials,)."""

    moment: Values
    enrolled: Values
    tested: Values
    whole: Scores
    """Of all the data so far, as a naive analysis would take them."""
    z: Values
    """As the test takes it."""
    verdicts: list[Verdict]
    """Against the null; and with a margin, against 0 too."""


class _Tally(NamedTuple):
    observed: Values
    correlation: Values
    scores: Values
    """Of all the data, and then as each test takes them."""


class StagedTrials:
    """It changes the run, which must be complete, into the trials as they would have gone."""

    def __init__(self, run: Run, truth: Truth, planned: int, rng: np.random.Generator) -> None:
        self.run, self.truth, self.rng = run, truth, rng
        self.design = design = run.method.design
        self.family = family = Family(design.plan, truth.outcome, [arm.code for arm in design.open_arms])
        subjects, trials = run.cohort.shape
        self.planned = (family.plan.events or np.inf) if family.is_survival else planned
        self.size = np.full(trials, float(self.planned))
        """In subjects; for survival, in one comparison's events."""
        self.selection = Selection(np.ones((trials, len(family.arms)), bool), np.zeros(trials, bool))
        self.period = np.zeros((subjects, trials), np.int8)
        self.looks: list[Look] = []
        self._entry = np.arange(1.0, subjects + 1)[:, None]
        self._nulls = [family.null, 0] if family.plan.margin else [family.null]
        self._tests = [start_test(family, trials, planned_correlation(design)) for _ in self._nulls]
        self._stages: list[Values] = []

    def conduct(self) -> list[Look]:
        plan = self.family.plan
        if plan.resize and plan.resize.blinded_at:
            self._resize_blind(int(np.ceil(plan.resize.blinded_at * self.planned)), plan.resize.most)
        for number, t in enumerate(plan.information, 1):
            if self.selection.open_arms.any():
                self._look(t, may_resize=number == len(plan.information) - 1)
        run = self.run
        run.sizes = np.max([look.enrolled * look.tested.any(axis=1) for look in self.looks], axis=0)
        unused = self._entry > run.sizes
        run.arms[unused], run.forced[unused] = -1, False
        return self.looks

    def _look(self, t: float, *, may_resize: bool) -> None:
        family, tested = self.family, self.family.continuing(*self.selection)
        moment, timing = self._when(t)
        moment = np.maximum(moment, self.looks[-1].moment if self.looks else 0)
        tally = self._tally(moment)
        whole, *own = (Scores(*scores) for scores in tally.scores)
        self._stages.append(np.where(tested & (tally.scores[1:, 1:2] > 0), tally.scores[1:], 0))
        z = [np.where(tested, scores.z, np.nan) for scores in own]
        verdicts = [test.look(one, tally.correlation, timing) for test, one in zip(self._tests, z, strict=True)]
        most = len(self._entry) if family.is_survival else self.size
        enrolled = np.minimum(moment + self.truth.assumptions.delay, most).astype(int)
        self.looks.append(Look(moment, enrolled, tested, whole, z[0], verdicts))
        if t < 1:
            before, self.selection = self.selection, select(family, whole, verdicts[0], tested)
            self.selection.open_arms[np.broadcast_to(timing.last, len(moment))] = False
            if may_resize:
                self._resize(whole, tally.observed, moment)
            self._amend(before, enrolled)

    def _ends(self) -> Values:
        """When each subject's event is seen."""
        value, event, missing, _ = self.run.outcomes
        return np.where(event & ~missing, self._entry + value * self.truth.assumptions.accrual, np.inf)

    def _when(self, t: float) -> tuple[Values, Timing]:
        """A look falls when the arms that it tests reach their share of the size. Bounds take that share as met."""
        family, open_arms, pooled = self.family, self.selection.open_arms, not self.family.plan.combination
        size = np.full_like(self.size, self.planned) if pooled and t < 1 else self.size
        target = np.ceil(t * size - 1e-9)
        if not family.is_survival:
            moment = target
            if pooled and not open_arms[open_arms.any(axis=1)].all():
                wanted = np.ceil(t * size * (open_arms @ self.design.ratio) / sum(self.design.ratio) - 1e-9)
                counts = np.take_along_axis(open_arms.T, self.run.arms, axis=0).cumsum(axis=0, dtype=np.int32)
                moment = np.minimum((counts < wanted).sum(axis=0) + 1, self.size)
            amount = target / self.planned * (1 - self.truth.assumptions.missing)
            return moment, Timing(_rounded(amount) if t == 1 and family.plan.resize else amount, amount, t == 1)
        if np.isinf(self.planned):
            return target, Timing(1, 1, True)
        weights = ratio(open_arms, open_arms.sum(axis=1, keepdims=True) - 1)
        weights[:, family.control] = 1
        ends = np.ascontiguousarray(self._ends().T)
        order = ends.argsort(axis=1)
        ends = np.take_along_axis(ends, order, axis=1)
        counts = np.take_along_axis(weights, np.take_along_axis(self.run.arms.T, order, axis=1), axis=1)
        counts = (counts * np.isfinite(ends)).cumsum(axis=1)
        short = counts[:, -1] < target - 1e-9
        moment = np.where(
            short, np.inf, ends[np.arange(len(ends)), np.argmax(counts >= target[:, None] - 1e-9, axis=1)]
        )
        amount = np.where(short, _rounded(counts[:, -1] / self.planned), target / self.planned)
        return moment, Timing(amount, amount, (short | (t == 1)) if pooled else t == 1)

    def data(self, moment: Values, trials: slice) -> Data:
        """As a look at each trial's moment sees them."""
        run, plan, moment = self.run, self.family.plan, moment[trials, None]
        subjects = int(min(moment.max(), len(self._entry)))
        cohort, entry = run.cohort.part(subjects, trials), self._entry[:subjects, 0]
        arrays: list[Values] = [run.arms, self.period, *run.outcomes[:3]]
        arm, period, value, event, missing = (np.ascontiguousarray(one[:subjects, trials].T) for one in arrays)
        cells = cohort.cells(plan.stratify_by or [])
        stratum = 2 * (cells.index.T + cells.count * period.astype(np.int32))
        if plan.subgroup:
            stratum += members(self.design, plan.subgroup, cohort.levels).T
        if self.family.is_survival:
            accrual = self.truth.assumptions.accrual
            over = entry + value * accrual <= moment
            value, event = np.where(over, value, (moment - entry) / accrual), event & over
        return Data(arm, stratum, (entry <= moment) & ~missing & (arm >= 0), value, event)

    def _tally(self, moment: Values) -> _Tally:
        """A few trials at a time, to stay within the cache, and within memory if there are many strata."""
        family, parts = self.family, []
        strata = min(len(self._entry), prod(self.run.cohort.sizes[name] for name in family.plan.stratify_by or []))
        step = max(1, int(_CHUNK / max(len(self._entry), 2 * strata * len(family.hypotheses) * (len(self.looks) + 1))))
        for trials in (slice(first, first + step) for first in range(0, len(moment), step)):
            whole = Strata(family, data := self.data(moment, trials))
            new = self._entry[: data.seen.shape[1], 0] > (self.looks[-1].moment[trials, None] if self.looks else 0)
            found = [
                evidence(whole, null, new=new, earlier=[Scores(*stage[index, :, trials]) for stage in self._stages])
                for index, null in enumerate(self._nulls)
            ]
            scores = np.array([whole.scores(family.null), *(one.scores for one in found)])
            parts.append(_Tally(whole.observed(), found[0].correlation, scores))
        observed, correlation, tallied = zip(*parts, strict=True)
        correlations = np.concatenate(correlation) if family.plan.combination else None
        return _Tally(np.concatenate(observed), correlations, np.concatenate(tallied, axis=2))

    def _resize_blind(self, subjects: int, most: int) -> None:
        value, seen = self.run.outcomes.value[:subjects], ~self.run.outcomes.missing[:subjects]
        count = seen.sum(axis=0)
        mean = ratio((value * seen).sum(axis=0), count)
        sd = np.sqrt(ratio(((value - mean) ** 2 * seen).sum(axis=0), count - 1))
        wanted = trial_size(
            self.design, self.family.plan.effect or 0, mean if self.truth.outcome.type == "binary" else sd
        )
        self.size = np.maximum(self.size, np.minimum(np.where(sd > 0, wanted, 0), most))

    def _resize(self, whole: Scores, observed: Values, moment: Values) -> None:
        family, test = self.family, self._tests[0]
        if not (rule := family.plan.resize) or rule.blinded_at or not isinstance(test, ClosedTest):
            return
        so_far = moment
        if family.is_survival:
            open_pairs = self.selection.open_arms[:, family.arm_of] & ~family.in_subgroup
            so_far = ratio((observed * open_pairs).sum(axis=1), open_pairs.sum(axis=1))
        trend = drift(family, whole, observed, family.plan.effect if rule.assume == "planned" else None)
        shares = future_shares(family, self.selection, np.array(self.design.ratio), observed)
        further = further_size(family, rule, test.conditional_error(), trend, shares, self.size - so_far)
        self.size = np.maximum(self.size, np.minimum(np.ceil(so_far + further - 1e-9), rule.most))

    def _amend(self, before: Selection, start: Values) -> None:
        run, (open_arms, enriched) = self.run, self.selection
        going, later = open_arms.any(axis=1), self._entry > start
        closes, narrows = going & (open_arms != before.open_arms).any(axis=1), going & enriched & ~before.enriched
        if closes.any():
            self.period += later & closes
        if narrows.any():
            run.cohort = restricted(self.design, self.family.plan.subgroup, run.cohort, self.rng, later & narrows)
        changed = np.flatnonzero(closes | narrows)
        patterns, which = np.unique(open_arms[changed], axis=0, return_inverse=True)
        for index, pattern in enumerate(patterns):
            trials = changed[which.ravel() == index]
            self._resume(trials, np.flatnonzero(pattern).astype(np.int8), start[trials])

    def _resume(self, trials: Values, kept: Arms, start: Values) -> None:
        run, later = self.run, self._entry > start
        method = with_only(run.method, [self.family.arms[arm] for arm in kept])
        cohort = run.cohort.part(len(later), trials)
        fresh, past = self.truth.draw(cohort, self.rng), [part[:, trials] for part in run.outcomes]

        def respond(rows: slice, arms: Arms, notes: Mapping[str, Floats]) -> Outcomes:
            pairs = zip(fresh(rows, kept[arms], notes), past, strict=True)
            return Outcomes._make(np.where(later[rows], new, old[rows]) for new, old in pairs)

        places = np.full(len(self.family.arms), -1, np.int8)
        places[kept] = np.arange(len(kept))
        arms, chance = run.arms[:, trials], random_chance(self.rng, len(trials))
        again = Resumed(method, cohort, chance, respond, earlier=places[arms], start=start).advance()
        run.arms[:, trials] = np.where(later, kept[again.arms], arms)
        run.forced[:, trials] = np.where(later, again.forced, run.forced[:, trials])
        for whole, part in zip(run.outcomes, again.outcomes, strict=True):
            whole[:, trials] = part


def _rounded(information: Values) -> Values:
    """To within 1%, so that trials which end at much the same information share a bound."""
    return np.exp(np.round(np.log(np.maximum(information, 1e-3)) * 50) / 50)
