"""Response-adaptive methods that aim at an optimal allocation, estimated from the outcomes so far."""

from abc import abstractmethod
from typing import Literal

import numpy as np
from pydantic import Field

from trialdraw.methods.chances import in_proportion
from trialdraw.methods.interface import Floats, State
from trialdraw.methods.response_adaptive import AdaptiveParameters, ResponseAdaptive, rates, variances


class SteeringParameters(AdaptiveParameters):
    steering: Literal["plain", "dbcd", "erade"] = Field(
        "plain", description="`plain` draws from the target. `dbcd` and `erade` favour the arms that are short of it."
    )
    gamma: float = Field(2, ge=0, le=40, description="For `dbcd`: how hard it pulls. 0 is `plain`.")
    alpha: float = Field(0.5, gt=0, le=1, description="For `erade`: what an arm that is ahead keeps of its target.")


class Steered(ResponseAdaptive[SteeringParameters]):
    parameter_model = SteeringParameters

    @abstractmethod
    def target(self, state: State) -> Floats: ...

    def probabilities(self, state: State) -> Floats:
        target, parameters = self.target(state), self.parameters
        if parameters.steering == "dbcd" and parameters.gamma:
            return _doubly_adaptive(target, state["counts"], parameters.gamma)
        return _erade(target, state["counts"], parameters.alpha) if parameters.steering == "erade" else target


def _doubly_adaptive(target: Floats, counts: Floats, gamma: float) -> Floats:
    """Hu and Zhang: in proportion to target * (target / share) ** gamma. Arms that have nobody come first."""
    empty = counts == 0
    behind = np.where(empty.any(axis=1, keepdims=True), empty, target / counts.clip(1))
    return in_proportion(target * (behind / behind.max(axis=1, keepdims=True)) ** gamma)


def _erade(target: Floats, counts: Floats, alpha: float) -> Floats:
    """Hu, Zhang and He: an arm that is ahead keeps alpha of its target. Those behind share the rest, by theirs."""
    total = counts.sum(axis=1, keepdims=True)
    lead = (counts - total * target) / total.clip(1)
    ahead, behind = lead > 1e-12, lead < -1e-12
    given_up = (1 - alpha) * target * (ahead & behind.any(axis=1, keepdims=True))
    steered: Floats = target - given_up + given_up.sum(axis=1, keepdims=True) * in_proportion(target * behind)
    return steered


class Neyman(Steered):
    """Neyman's allocation, for the most power: more subjects go to the arms whose outcomes vary more."""

    name = "neyman"
    version = 1
    outcome_types = ("binary", "continuous")

    def target(self, state: State) -> Floats:
        if self.outcome.type == "binary":
            p = rates(state)
            return in_proportion(np.sqrt(p * (1 - p)))
        return _once_all_vary(np.sqrt(variances(state)), self.ratio)


class MinFailures(Steered):
    """The allocation of Rosenberger and others, which gives the fewest failures for the same precision."""

    name = "min_failures"
    version = 1

    def target(self, state: State) -> Floats:
        return in_proportion(np.sqrt(rates(state)))


class AtkinsonVariance(ResponseAdaptive[AdaptiveParameters]):
    """Atkinson's coin for unequal variances: it favours the arm whose mean is the least precisely known."""

    name = "atkinson_variance"
    version = 1
    parameter_model = AdaptiveParameters
    outcome_types = ("continuous",)

    def probabilities(self, state: State) -> Floats:
        return _once_all_vary(variances(state) / state["counts"].clip(1), self.ratio)


def _once_all_vary(weights: Floats, ratio: Floats) -> Floats:
    """The ratio until then. An arm whose first two outcomes were equal would otherwise never get a third."""
    return in_proportion(np.where(weights.all(axis=1, keepdims=True), weights, ratio))
