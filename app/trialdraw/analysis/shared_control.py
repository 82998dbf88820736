"""The chance that any of several arms first crosses a bound, when they share a control (Magirr, Jaki and Whitehead).

Given the control's path the arms are independent, so each path needs only one arm's recursion.
"""

from dataclasses import dataclass, field, replace
from math import pi, sqrt
from typing import Self

import numpy as np

from trialdraw.analysis.crossing import START, Running, grid
from trialdraw.analysis.numerics import Floats, normal_nodes, solve, tail

_STEPS, _CHANCES = normal_nodes(24)
_MOST_PATHS = 2000


@dataclass(frozen=True)
class SharedControl(Running):
    """`mass` has a row for each of the control's paths."""

    correlation: float = 0.5
    chance: Floats = field(default_factory=lambda: np.ones(1))
    """Of each path."""
    spared: Floats = field(default_factory=lambda: np.ones(1))
    """On each path, the chance that one arm has not rejected."""

    def above(self, information: float, z: float) -> float:
        spared = self.spared[:, None]
        first = spared**self.arms - np.maximum(0, spared - self._crossing(information, z)) ** self.arms
        return float(self.chance @ first @ _CHANCES)

    def below(self, information: float, z: float) -> float:
        """For any one arm."""
        return float(self.chance @ self.mass @ tail(-self._distance(information, z)))

    def _crossing(self, information: float, z: float) -> Floats:
        """(paths, the control's next step): one arm's chance of crossing here."""
        own = (self._distance(information, z)[:, None] - sqrt(self.correlation) * _STEPS) / sqrt(1 - self.correlation)
        return np.asarray(self.mass @ tail(own), float)

    def between(self, information: float, lower: float, upper: float, *, next_look: float) -> Self:
        step, own = sqrt(information - self.information), sqrt(1 - self.correlation)
        scores, weights = grid(information, lower, upper, step=own * min(step, sqrt(next_look - information)))
        spared = self.spared[:, None] - self._crossing(information, upper)
        (path, move), chance = _thinned(np.outer(self.chance, _CHANCES), by=spared)
        mass = np.empty((len(chance), len(scores)))
        for index in np.unique(move):
            moves = ((scores - self.scores[:, None]) / step - sqrt(self.correlation) * _STEPS[index]) / own
            mass[move == index] = self.mass[path[move == index]] @ np.exp(-(moves**2) / 2)
        mass *= weights / (own * step * sqrt(2 * pi))
        return replace(
            self, information=information, scores=scores, mass=mass, chance=chance, spared=spared[path, move]
        )


def shared_control(arms: int, correlation: float) -> Running:
    """A correlation above 0.8 is taken as 0.8, which can only raise the bounds."""
    return START if arms == 1 else SharedControl(mass=np.ones((1, 1)), arms=arms, correlation=min(correlation, 0.8))


def _thinned(chance: Floats, *, by: Floats) -> tuple[tuple[np.ndarray, ...], Floats]:
    """The likely paths, and an evenly spread sample that stands for the rest. Three looks keep every path."""
    order = np.argsort(by, axis=None, kind="stable")
    flat = chance.ravel()[order]
    keep = np.ones_like(flat)
    if len(flat) > _MOST_PATHS:
        scale = solve(lambda x: np.minimum(1, np.sqrt(flat) * np.exp(x)).sum() - _MOST_PATHS, 0, 60)
        keep = np.minimum(1, np.sqrt(flat) * np.exp(scale))
    kept = np.diff(np.floor(keep.cumsum() + 0.5), prepend=0) > 0
    return np.unravel_index(order[kept], chance.shape), flat[kept] / keep[kept]
