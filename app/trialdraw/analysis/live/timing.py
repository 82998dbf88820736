"""Where a look falls in its plan. All of this comes from counts, and none from a difference between arms."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from trialdraw.analysis.hypotheses import Family
from trialdraw.analysis.live.findings import Stage
from trialdraw.analysis.numerics import Values
from trialdraw.analysis.verdicts import Timing
from trialdraw.design import Design


def size_of(design: Design) -> int | None:
    """In subjects; for survival, in one comparison's events."""
    return design.plan.events if design.outcomes and design.outcomes[0].type == "survival" else design.target_size


def size_without(design: Design, closing: Collection[str], enrolled: int) -> int | None:
    """The size, less the places that these arms have yet to fill. It takes no count by arm."""
    if not design.target_size:
        return None
    share = sum(arm.ratio for arm in design.open_arms if arm.code in closing) / sum(a.ratio for a in design.open_arms)
    return design.target_size - round(share * max(design.target_size - enrolled, 0))


@dataclass(frozen=True)
class Progress:
    family: Family
    design: Design
    activated: Design
    by_arm: Values
    """Outcomes; for survival, events."""
    observed: Values
    """The same, by hypothesis."""
    tested: Values
    lost: int
    """Subjects whose outcome will never be known."""

    @property
    def _planned(self) -> Values:
        """By arm, or NaN. An arm that came later is planned at its ratio to the control."""
        frozen = self.activated if size_of(self.activated) else self.design
        first, now = ({arm.code: arm.ratio for arm in arms} for arms in (frozen.open_arms, self.design.arms))
        control = self.family.arms[self.family.control]
        ratios = [first.get(code) or now[code] * first.get(control, 1) / now[control] for code in self.family.arms]
        size = size_of(frozen) or np.nan
        return (
            np.full(len(ratios), size / 2) if self.family.is_survival else size * np.array(ratios) / sum(first.values())
        )

    @property
    def informations(self) -> Values:
        planned = self._planned
        return self.observed / (planned[self.family.arm_of] + planned[self.family.control])

    @property
    def _arms(self) -> Values:
        return np.unique([self.family.control, *self.family.arm_of[self.tested]])

    @property
    def count(self) -> float:
        return self.count_of(self.tested)

    def count_of(self, hypotheses: Values) -> float:
        """On the scale of the size."""
        if not self.family.is_survival:
            return float(self.by_arm.sum())
        return float(self.by_arm[self.family.control] + self.by_arm[self.family.arm_of[hypotheses]].mean())

    @property
    def information(self) -> float:
        if len(self._arms) == 2 or self.family.is_survival:
            everyone = np.flatnonzero(self.tested) - self.family.in_subgroup[self.tested]
            return float(self.informations[everyone].mean())
        return float(self.by_arm[self._arms].sum() / self._planned[self._arms].sum())

    @property
    def size(self) -> float:
        return size_of(self.design) or size_of(self.activated) or np.nan

    @property
    def growth(self) -> float:
        """The size that is now in force, over the one at activation."""
        return self.size / (size_of(self.activated) or self.size)

    @property
    def end(self) -> float:
        """The information at which a test with no combination will end, now that arms may have come or gone."""
        if self.family.is_survival:
            return self.growth
        ratios = {arm.code: arm.ratio for arm in self.design.open_arms}
        share = sum(ratios.get(self.family.arms[arm], 0) for arm in self._arms) / sum(ratios.values())
        to_come = share * max(self.size - self.count, 0) / self._planned[self._arms].sum()
        return float(np.minimum(self.information + to_come, max(self.growth, 1)))

    def timing(self, stages: Sequence[Stage], *, final: bool, unplanned: bool = False) -> Timing:
        plan, information, before = self.family.plan, self.information, stages[-1] if stages else None
        at_the_end = len(stages) >= len(plan.information) - 1
        if np.isnan(information):  # With no planned size, each look is taken to be where the plan put it.
            spending = 0 if at_the_end else plan.information[len(stages)]
            amount = before.amount * self.count / before.count if before else spending or 1
            unplanned |= len(plan.information) == 1 and not plan.combination
            return Timing(amount, spending, final or (at_the_end and not unplanned))
        complete = self.count >= self.size or (information >= 1 - 1e-9 and not self.growth > 1)
        complete |= not self.family.is_survival and self.count + self.lost >= self.size
        if not plan.combination:
            return Timing(information, information if information < 1 else information / self.growth, final or complete)
        done = before.count if before else 0
        # The last planned look is that, whatever it has reached. With no interim look planned, an early one is extra.
        is_last = at_the_end and not unplanned and (bool(stages) or complete)
        share = (self.count - done) / (self.size - done) if self.size > done else 0.5
        return Timing(information, information, final or is_last, float(np.clip(share, 0.01, 0.99)))
