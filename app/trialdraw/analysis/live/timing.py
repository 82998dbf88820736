"""Where a look falls in its plan. All of this comes from counts, and none from a difference between arms."""

from collections.abc import Sequence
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
        """The information at the size that is now in force."""
        return self.size / (size_of(self.activated) or self.size)

    def timing(self, stages: Sequence[Stage], *, final: bool) -> Timing:
        plan, information, before = self.family.plan, self.information, stages[-1] if stages else None
        at_the_end = len(stages) >= len(plan.information) - 1
        if np.isnan(information):  # With no planned size, each look is taken to be where the plan put it.
            spending = 0 if at_the_end else plan.information[len(stages)]
            amount = before.amount * self.count / before.count if before else spending or 1
            unplanned = len(plan.information) == 1 and not plan.combination
            return Timing(amount, spending, final or (at_the_end and not unplanned))
        complete = self.count >= self.size or (information >= 1 - 1e-9 and not self.growth > 1)
        if not plan.combination:
            return Timing(information, information if information < 1 else information / self.growth, final or complete)
        done = before.count if before else 0
        complete |= not self.family.is_survival and self.count + self.lost >= self.size
        share = (self.count - done) / (self.size - done) if self.size > done else 0.5
        return Timing(information, information, final or (at_the_end and complete), float(np.clip(share, 0.01, 0.99)))
