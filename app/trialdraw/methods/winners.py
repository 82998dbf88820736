"""Response-adaptive methods that lean toward the arm that is doing best."""

from typing import Annotated

import numpy as np
from pydantic import Field

from trialdraw.design import Design
from trialdraw.methods.best_arm import chance_of_highest
from trialdraw.methods.chances import in_proportion, with_floor
from trialdraw.methods.interface import Floats, State, Unsuitable
from trialdraw.methods.response_adaptive import AdaptiveParameters, ResponseAdaptive

_NEGLIGIBLE = 1e-12
"""The quadrature does not resolve a smaller chance, and a low `power` would magnify its error."""


class WinnerParameters(AdaptiveParameters):
    initial: float = Field(1, ge=0, le=1e6, description="Each arm's balls at the start.")
    add: float = Field(1, ge=0, le=1e6, description="The balls that each outcome adds.")


class PlayTheWinner(ResponseAdaptive[WinnerParameters]):
    """Wei and Durham's urn: a success adds balls for its own arm, and a failure for the others."""

    name = "play_the_winner"
    version = 1
    parameter_model = WinnerParameters

    def probabilities(self, state: State) -> Floats:
        failures = state["observed"] - state["successes"]
        from_others = (failures.sum(axis=1, keepdims=True) - failures) / (self.slots - 1)
        return in_proportion(self.parameters.initial + self.parameters.add * (state["successes"] + from_others))


class ThompsonParameters(AdaptiveParameters):
    prior: list[Annotated[float, Field(ge=0.1, le=1e6)]] = Field(
        [1, 1], min_length=2, max_length=2, description="Each arm's beta prior: its successes, then its failures."
    )
    power: float = Field(1, ge=0, le=10, description="Below 1 it adapts more gently. 0 is equal shares.")
    control_share: float | None = Field(
        None, gt=0, lt=1, description="Hold the control at this share. The other arms compete for the rest."
    )


class Thompson(ResponseAdaptive[ThompsonParameters]):
    """Thompson's rule: each arm's share follows the posterior probability that it is the best."""

    name = "thompson"
    version = 1
    parameter_model = ThompsonParameters

    def __init__(self, design: Design, parameters: ThompsonParameters) -> None:
        super().__init__(design, parameters)
        share, floor = parameters.control_share, parameters.floor
        if share and not floor <= share <= 1 - floor * (self.slots - 1) + 1e-12:
            raise Unsuitable("control_share", "This leaves an arm less than the floor.", share)

    def probabilities(self, state: State) -> Floats:
        parameters, control = self.parameters, self.design.control
        a = parameters.prior[0] + state["successes"]
        b = parameters.prior[1] + state["observed"] - state["successes"]
        if (share := parameters.control_share) is None:
            return self._shares(a, b)
        others = self._shares(np.delete(a, control, axis=1), np.delete(b, control, axis=1))
        return np.insert((1 - share) * with_floor(others, parameters.floor / (1 - share)), control, share, axis=1)

    def _shares(self, a: Floats, b: Floats) -> Floats:
        return in_proportion(chance_of_highest(a, b).clip(_NEGLIGIBLE) ** self.parameters.power)
