"""Frane's method."""

import numpy as np
from pydantic import Field

from trialdraw.design import Design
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

_NUMBERS_ALONE = (
    "With numbers alone, the arms' sizes drift further apart than by chance. Add a factor with levels, or use atkinson."
)


class FraneParameters(Parameters):
    p: float = Field(0.8, gt=0, le=1, description="The chance of the arm whose smallest p-value is largest.")
    allow_deterministic: bool = Field(False, description="Accept a `p` of 1, which leaves nothing to chance.")


class Frane(Method[FraneParameters]):
    """Favours the arm that leaves the least significant imbalance, in levels or in a number's means."""

    name = "frane"
    version = 1
    parameter_model = FraneParameters
    equal_slots = True

    def __init__(self, design: Design, parameters: FraneParameters) -> None:
        super().__init__(design, parameters)
        if not design.factors:
            raise Unsuitable("name", "This method needs a factor. Declare one.", self.name)
        chances.check_p(parameters.p, self.slots, allow_deterministic=parameters.allow_deterministic)
        self.numbers = [factor.name for factor in design.factors if not factor.groups]

    def tallies(self) -> dict[str, Tally]:
        return {
            "counts": Tally(self.slots),
            **{f"level:{name}": Tally(self.slots, (name,)) for name in self.design.groups},
            **{f"means:{name}": Tally(self.slots) for name in self.numbers},
            **{f"within:{name}": Tally(1) for name in self.numbers},
        }

    def propose(self, state: State, subjects: Subjects, draws: Draws) -> Proposal:
        worst = np.zeros_like(state["counts"])
        for name in self.design.groups:
            counts = state[f"level:{name}"]
            expected = (counts.sum(axis=1, keepdims=True) + 1) / self.slots
            worst = np.maximum(worst, chances.squares_after(counts) / expected)
        # The χ² tests have the same degrees of freedom, so alone they rank the slots as their p-values would.
        if self.numbers:
            from scipy.special import chdtrc

            p_values = [self._anova(state, name, subjects.numbers[name][:, None]) for name in self.numbers]
            worst = -np.log(np.min([chdtrc(self.slots - 1, worst), *p_values], axis=0).clip(1e-300))
        return Proposal(chances.best_gets(worst, self.parameters.p))

    def _anova(self, state: State, name: str, value: Floats) -> Floats:
        """The p-value if the subject went to each slot. For two slots this is the t test."""
        from scipy.special import fdtrc

        counts, means = state["counts"], state[f"means:{name}"]
        n = counts.sum(axis=1, keepdims=True)
        offsets = means - value  # Measured from the subject, whose own value is then 0.
        sums = counts * offsets
        gain = sums * offsets / (counts + 1)
        within = state[f"within:{name}"] + gain
        between = (sums * offsets).sum(axis=1, keepdims=True) - gain - sums.sum(axis=1, keepdims=True) ** 2 / (n + 1)
        freedom = (n + 1 - self.slots).clip(1)
        with np.errstate(divide="ignore", invalid="ignore"):
            p_values = fdtrc(self.slots - 1, freedom, (between.clip(0) / (self.slots - 1)) / (within / freedom))
        # With an empty slot there is no test. To test only the slots that fill it would favour leaving it empty.
        return np.where(counts.all(axis=1, keepdims=True) & ~np.isnan(p_values), p_values, 1)

    def apply(self, state: State, event: Event) -> None:
        if not isinstance(event, Counted):
            return
        counts = state["counts"]
        after = counts + event.taken
        step = event.taken * (after > 0) / after.clip(1)
        for name in self.numbers:  # Welford's update, which stays exact where sums of squares would not.
            means, within = state[f"means:{name}"], state[f"within:{name}"][:, 0]
            distance = event.subjects.numbers[name][:, None] - means
            means[:] = (means + distance * step) * (after > 0)
            change = (distance**2 * counts * step).sum(axis=1)
            within[:] = (within + change) * (within + change > -1e-10 * change)  # Less is what rounding left.
        for name in "counts", *(f"level:{name}" for name in self.design.groups):
            event.count_in(state[name])

    def warnings(self, *, open_label: bool) -> list[str]:
        warnings = {chances.DETERMINISTIC: self.parameters.p == 1, _NUMBERS_ALONE: not self.design.groups}
        return super().warnings(open_label=open_label) + [warning for warning, holds in warnings.items() if holds]
