"""What a design tests: each arm against the control, in everyone and in any subgroup."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from trialdraw.analysis.numerics import Values
from trialdraw.design import Design
from trialdraw.design.analysis import Analysis, Outcome


class Hypothesis(NamedTuple):
    arm: int
    in_subgroup: bool


@dataclass(frozen=True)
class Family:
    """A benefit is an effect turned so that more is better: a difference, or a log hazard ratio, or minus one."""

    plan: Analysis
    outcome: Outcome
    arms: list[str]

    @classmethod
    def of(cls, design: Design) -> Self:
        """Of the open arms."""
        return cls(design.plan, design.outcomes[0], [arm.code for arm in design.open_arms])

    @cached_property
    def control(self) -> int:
        return self.arms.index(self.plan.control or self.arms[0])

    @cached_property
    def hypotheses(self) -> list[Hypothesis]:
        populations = [False, True] if self.plan.subgroup else [False]
        return [Hypothesis(arm, part) for arm in range(len(self.arms)) if arm != self.control for part in populations]

    @cached_property
    def arm_of(self) -> Values:
        return np.array([one.arm for one in self.hypotheses])

    @cached_property
    def in_subgroup(self) -> Values:
        return np.array([one.in_subgroup for one in self.hypotheses])

    @property
    def is_survival(self) -> bool:
        return self.outcome.type == "survival"

    @property
    def sign(self) -> int:
        """Of a good difference, or of a good log hazard ratio."""
        return 1 if (self.outcome.better == "higher") != self.is_survival else -1

    def benefit(self, effect: Values) -> Values:
        return self.sign * (np.log(effect) if self.is_survival else effect)

    def effect(self, benefit: Values) -> Values:
        return np.exp(self.sign * benefit) if self.is_survival else self.sign * benefit + 0.0

    @property
    def null(self) -> float:
        """The benefit under test."""
        margin = self.plan.margin
        return 0 if margin is None else float(self.benefit(margin)) if self.is_survival else -margin

    def continuing(self, open_arms: Values, enriched: Values) -> Values:
        """Which hypotheses still get subjects. Arms run along the last axis."""
        return open_arms[..., self.arm_of] & (self.in_subgroup | ~np.asarray(enriched)[..., None])
