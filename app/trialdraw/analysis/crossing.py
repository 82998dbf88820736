"""The chance that a trial's z first leaves its bounds at each look, by Armitage, McPherson and Rowe's recursion.

With no effect, the score z * sqrt(information) is Brownian motion. For an effect, subtract z's mean from the bounds.
"""

from dataclasses import dataclass, field
from math import ceil, pi, sqrt
from typing import Self

import numpy as np

from trialdraw.analysis.numerics import Floats, tail

REACH = 9.0
"""Standard deviations. Less than 1e-18 of a normal distribution lies further out."""

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_PANEL = 5  # Standard deviations of a step between looks. Sixteen nodes integrate that width to about 1e-10.
_BLOCK = 128


@dataclass(frozen=True)
class Running:
    """The trials that have not stopped by some information, as a mass on each of a rising grid of scores."""

    information: float = 0
    scores: Floats = field(default_factory=lambda: np.zeros(1))
    mass: Floats = field(default_factory=lambda: np.ones(1))
    arms: int = 1

    def above(self, information: float, z: float) -> float:
        return float(self.mass @ tail(self._distance(information, z)))

    def below(self, information: float, z: float) -> float:
        return float(self.mass @ tail(-self._distance(information, z)))

    def _distance(self, information: float, z: float) -> Floats:
        return (z * sqrt(information) - self.scores) / sqrt(information - self.information)

    def between(self, information: float, lower: float, upper: float, *, next_look: float) -> Self:
        """Those that also pass a look at this information. The closer its neighbours, the finer the grid."""
        step = sqrt(information - self.information)
        scores, weights = grid(information, lower, upper, step=min(step, sqrt(next_look - information)))
        density = np.empty_like(scores)
        # Leaving out scores too far apart to matter keeps the cost of a fine grid linear.
        for start in range(0, len(scores), _BLOCK):
            block = scores[start : start + _BLOCK]
            near = slice(*np.searchsorted(self.scores, [block[0] - REACH * step, block[-1] + REACH * step]))
            moves = (block[:, None] - self.scores[near]) / step
            density[start : start + _BLOCK] = np.exp(-(moves**2) / 2) @ self.mass[near] / (step * sqrt(2 * pi))
        return type(self)(information, scores, density * weights)


START = Running()


def grid(information: float, lower: float, upper: float, *, step: float) -> tuple[Floats, Floats]:
    """Scores between two values of z, and weights that can integrate a normal density as narrow as `step`."""
    low, high = (min(max(z, -REACH), REACH) * sqrt(information) for z in (lower, upper))
    panels = max(0, ceil((high - low) / (_PANEL * step)))
    width = (high - low) / max(panels, 1)
    return (low + width * (np.arange(panels)[:, None] + (_NODES + 1) / 2)).ravel(), np.tile(
        _WEIGHTS, panels
    ) * width / 2


def crossings(information: Floats, lower: Floats, upper: Floats, running: Running = START) -> tuple[Floats, Floats]:
    """For each look, the chance of stopping there below `lower`, and above `upper`. Where they overlap, upper wins."""
    chances = []
    for look, (now, low, high) in enumerate(zip(information, np.minimum(lower, upper), upper, strict=True)):
        chances.append((running.below(now, low), running.above(now, high)))
        if look + 1 < len(information):
            running = running.between(now, low, high, next_look=information[look + 1])
    below, above = np.transpose(chances)
    return below, above
