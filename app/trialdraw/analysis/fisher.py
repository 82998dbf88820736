"""Fisher's weighted product test, with any number of stages.

With no effect, -log p is exponential. So -log of the product is the time that a Markov chain takes to pass through one
state for each stage, and every probability here is exact.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from trialdraw.analysis.decisions import decide
from trialdraw.analysis.numerics import SMALLEST_P, Floats, Values, solve, solve_near, steps
from trialdraw.problems import Fault, Invalid

Rule = Literal["equal_alpha", "full_alpha", "no_interaction", "given_alpha_1"]


def fisher_product(p: Values, information: Values) -> Values:
    """The product at each stage so far, from each stage's own p-value along the last axis."""
    return np.cumprod(np.power(p, _weights(information)[: np.shape(p)[-1]]), axis=-1)


def fisher_p(p: Floats, shares: Floats) -> float:
    """The p-value of one trial's product, as if it could not have stopped. `shares` are the stages' own information."""
    weights = np.sqrt(shares / shares[0])
    return _level(weights, float(-weights @ np.log(np.maximum(p, SMALLEST_P))))


@dataclass(frozen=True)
class FisherTest:
    weights: Floats
    limits: Floats
    """-log of the critical values, which can themselves be too small for a float."""
    alpha_0: Floats
    binding: bool

    def stage_levels(self) -> list[float]:
        return [_level(self.weights[: k + 1], limit) for k, limit in enumerate(self.limits)]

    def rejections(self, done: int = 0, total: float = 0) -> Floats:
        """Each later stage's chance of rejecting with no effect, when -log of the product so far is `total`."""
        weights, limits = self.weights[done:], self.limits[done:] - total
        passing = self.alpha_0[done:] if self.binding else np.ones_like(weights)
        # An exponential has no memory: given that p < alpha_0, its -log is a head start plus a fresh exponential.
        ahead = np.cumsum(-weights * np.log(passing))
        chances = []
        for k in range(len(weights)):
            earlier, limit = limits[:k] - ahead[:k], limits[k] - (ahead[k - 1] if k else 0)
            reaches, stays = _all_below(weights[:k], earlier), _all_below(weights[: k + 1], np.append(earlier, limit))
            chances.append(passing[:k].prod() * max(0, reaches - stays))
        return np.array(chances)

    def decide(self, p: Values) -> Values:
        done = np.shape(p)[-1]
        return decide(self._totals(p) >= self.limits[:done], p > self.alpha_0[:done], looks=len(self.limits))

    def conditional_error(self, p: Values) -> Values:
        """The chance of rejecting later if there is no effect, after the stages along the last axis."""
        done, total = np.shape(p)[-1], self._totals(p)[..., -1]
        if done == len(self.limits) - 1:
            return self.needed(p)
        return np.vectorize(lambda one: min(1, self.rejections(done, one).sum()), otypes=[float])(total)[()]

    def needed(self, p: Values) -> Values:
        """The p-value at or below which the stage after these rejects."""
        done = np.shape(p)[-1]
        return np.exp(np.minimum(0, self._totals(p)[..., -1:].sum(axis=-1) - self.limits[done]) / self.weights[done])

    def _totals(self, p: Values) -> Values:
        return np.cumsum(-self.weights[: np.shape(p)[-1]] * np.log(np.maximum(p, SMALLEST_P)), axis=-1)


def fisher_test(
    information: Values, alpha: float, *, alpha_0: Values = 1, binding: bool, rule: Rule, alpha_1: float = 0
) -> FisherTest:
    """The test of size alpha. Each rule leaves one stage level free, and that is solved for."""
    weights = _weights(information)
    stages = len(weights)
    futility = np.append(np.broadcast_to(alpha_0, stages - 1), 1.0)
    full = _limit(weights, alpha)
    fixed = {}
    if rule == "full_alpha":
        fixed = {stages - 1: full}
    elif rule == "no_interaction":
        fixed = {1: full + np.log(futility[1]), 2: full}
    elif rule == "given_alpha_1":
        fixed = {0: -np.log(alpha_1)}

    def at(log_level: float) -> FisherTest:
        limits = [fixed[k] if k in fixed else _limit(weights[: k + 1], np.exp(log_level)) for k in range(stages)]
        return FisherTest(weights, np.array(limits), futility, binding)

    # Under full_alpha with no futility, every level up to the last critical value has size alpha. Starting from that
    # one, and aiming a hair low, picks it whatever the rounding.
    lowest = max(-full, -25) if rule == "full_alpha" else -25
    test = at(solve(lambda log_level: at(log_level).rejections().sum() / alpha - (1 - 1e-9), lowest, -1e-6))
    if abs(test.rejections().sum() / alpha - 1) > 1e-4 or np.exp(-test.limits[0]) > futility[0]:
        raise Invalid(Fault("rule", "No such test has size alpha. Raise alpha_0, or use another rule.", rule))
    return test


def _weights(information: Values) -> Floats:
    return np.sqrt(steps(information) / float(information[0]))


def _level(weights: Floats, limit: float) -> float:
    """The chance that -log of the product passes a limit, with no earlier stop."""
    return float(_chain(weights)(limit)[1, 1:].sum())


def _limit(weights: Floats, level: float) -> float:
    scale = weights.max()
    return float(scale * solve_near(lambda x: 1 - _level(weights, scale * max(x, 0)) / level, -np.log(level)))


def _all_below(weights: Floats, limits: Floats) -> float:
    """The chance that every running sum of exponentials with these means is below its limit."""
    if len(weights) == 0:
        return 1
    deadlines = np.maximum(0, np.minimum.accumulate(limits[::-1])[::-1])
    moves, chances = _chain(weights), np.eye(len(weights) + 1)[1]
    for stage, time in enumerate(steps(deadlines), 1):
        chances = chances @ moves(time)
        chances[stage] = 0
    return float(chances[0])


def _chain(weights: Floats) -> Callable[[float], Floats]:
    """The chances of moving between states in a given time. State k waits for stage k, and 0 is the end.

    The end comes first because scipy's shortcut for a triangular matrix loses its digits on nearly equal weights.
    """
    from scipy.linalg import expm

    leaving = np.diag(np.append(0, 1 / weights))
    rates = np.roll(leaving, 1, axis=1) - leaving
    return lambda time: expm(rates * time)
