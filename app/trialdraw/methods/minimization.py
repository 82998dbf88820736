"""Minimization: Pocock and Simon's, with Taves' and Hu and Hu's as cases of it."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from trialdraw.design import SITE, Design
from trialdraw.methods import chances
from trialdraw.methods.interface import (
    Counted,
    Draws,
    Event,
    Floats,
    Method,
    Parameters,
    Proposal,
    State,
    Subjects,
    Tally,
    Unsuitable,
)
from trialdraw.validation import Label, match, refuse_repeats

Weight = Annotated[float, Field(ge=0, le=1e6)]


class MinimizationParameters(Parameters):
    weights: dict[Label, Weight] = Field(
        {}, description="By factor. A declared factor that is left out has 1; site counts only if named."
    )
    overall_weight: Weight = Field(0, description="The weight of the arms' totals.")
    stratum_weight: Weight = Field(0, description="The weight of the subject's own combination of levels.")
    imbalance: Literal["variance", "range", "sd", "limit", "sign"] = "variance"
    limit: int = Field(1, ge=1, le=1000, description="The range that the measure `limit` tolerates.")
    rule: Literal["best", "ranked", "proportional"] = "best"
    p: float = Field(0.8, gt=0, le=1, description="For the rule `best`: the chance of the lowest score.")
    q: float | None = Field(None, gt=0, lt=2, description="For the rule `ranked`.")
    t: float | None = Field(None, gt=0, lt=1, description="For the rule `proportional`.")
    allow_deterministic: bool = Field(False, description="Accept a `p` of 1, which leaves nothing to chance.")


class Minimization(Method[MinimizationParameters]):
    """Favours the arm that would leave the subject's own factor levels best balanced."""

    name = "minimization"
    version = 1
    parameter_model = MinimizationParameters
    equal_slots = True

    def __init__(self, design: Design, parameters: MinimizationParameters) -> None:
        super().__init__(design, parameters)
        factors = self._factor_weights()
        margins = {
            **{f"level:{name}": ((name,), weight) for name, weight in factors.items()},
            "overall": ((), parameters.overall_weight),
            "stratum": (tuple(factors), parameters.stratum_weight),
        }
        self.margins = {name: Tally(self.slots, by) for name, (by, weight) in margins.items() if weight}
        if not self.margins:
            raise Unsuitable("weights", "At least one weight must be above 0.", parameters.weights)
        weights = np.array([margins[name][1] for name in self.margins], dtype=float)
        self.weights = weights / weights.sum()
        if parameters.imbalance == "sign" and self.slots != 2:
            raise Unsuitable("imbalance", "sign is defined only for two arms in an equal ratio.", "sign")
        self._check_rule()

    def tallies(self) -> dict[str, Tally]:
        return self.margins

    def propose(self, state: State, subjects: Subjects, draws: Draws) -> Proposal:
        scores = np.zeros_like(next(iter(state.values())))
        for name, weight in zip(self.margins, self.weights, strict=True):
            scores += weight * self._imbalance(state[name])
        return Proposal(self._probabilities(scores))

    def apply(self, state: State, event: Event) -> None:
        if isinstance(event, Counted):
            for name in self.margins:
                event.count_in(state[name])

    def _imbalance(self, counts: Floats) -> Floats:
        """The margin's imbalance if the subject went to each slot."""
        match self.parameters.imbalance:
            case "variance" if self.parameters.rule != "proportional":
                return counts  # The variance is a constant plus 2/K of this, and only the ranks matter.
            case "variance":
                return chances.squares_after(counts) / self.slots
            case "sd":
                return np.sqrt(chances.squares_after(counts) / self.slots)
            case "range":
                return chances.range_after(counts)
            case "limit":
                return (chances.range_after(counts) > self.parameters.limit).astype(float)
            case "sign":
                return (counts > counts[:, ::-1]).astype(float)

    def _probabilities(self, scores: Floats) -> Floats:
        k, q, t = self.slots, self.parameters.q, self.parameters.t
        if q is not None:
            rank = np.arange(1.0, k + 1)
            return chances.by_rank(scores, q - 2 * (k * q - 1) * rank / (k * (k + 1)))
        if t is not None:
            return (1 - t * chances.in_proportion(scores)) / (k - t)
        return chances.best_gets(scores, self.parameters.p)

    def _factor_weights(self) -> dict[str, float]:
        refuse_repeats("weights", self.parameters.weights)
        declared = {factor.name: 1.0 for factor in self.design.factors}
        weights = declared | {
            match("weights", name, [*declared, SITE], what="a factor"): weight
            for name, weight in self.parameters.weights.items()
        }
        for factor in self.design.factors:
            if not factor.groups and weights.pop(factor.name):
                raise Unsuitable("weights", f"{factor.name} has no levels. Give it cutpoints, or weight 0.")
        if not weights:
            raise Unsuitable("weights", "Minimization needs a factor. Declare one, or give site a weight.")
        return weights

    def _check_rule(self) -> None:
        k, given = self.slots, self.parameters
        for name, value, rule in ("q", given.q, "ranked"), ("t", given.t, "proportional"):
            if (value is not None) != (given.rule == rule):
                raise Unsuitable(name, f"The rule {rule} needs {name}, and no other rule takes it.", value)
        if given.q is not None and not 1 / k < given.q < 2 / (k - 1):
            raise Unsuitable("q", f"Must be above 1/{k} and below 2/{k - 1} for this ratio.", given.q)
        if given.rule == "best":
            chances.check_p(given.p, k, allow_deterministic=given.allow_deterministic)

    def warnings(self, *, open_label: bool) -> list[str]:
        given = self.parameters
        warnings = {
            chances.DETERMINISTIC: given.rule == "best" and given.p == 1,
            "p does nothing here: only the rule best uses it.": given.rule != "best" and given.p != 0.8,
            "limit does nothing here: only the measure limit uses it.": given.imbalance != "limit" and given.limit != 1,
        }
        return super().warnings(open_label=open_label) + [warning for warning, holds in warnings.items() if holds]
