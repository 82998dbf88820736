"""The chance that any of several arms first crosses a bound, when they share a control (Magirr, Jaki and Whitehead).

Given the control's path the arms are independent, so each path needs only one arm's recursion.
"""

from dataclasses import dataclass, field, replace
from functools import partial
from math import pi, sqrt
from typing import Self

import numpy as np

from trialdraw.analysis.crossing import START, Running, grid
from trialdraw.analysis.numerics import Floats, Values, normal_nodes, ratio, tail, z_of
from trialdraw.design.plans import Plan
from trialdraw.problems import Fault, Invalid

_MOST_LOOKS = 10
_STEPS, _CHANCES = normal_nodes(24)
_MOST_PATHS, _CELL = 600, 0.15
_LOWEST_Z = -6
# Closer looks, or arms more alike, would take a far finer grid. Taking them as less alike can only raise a bound.
_LEAST_GROWTH, _MOST_CORRELATION = 1.05, 0.8


@dataclass(frozen=True)
class SharedControl(Running):
    """`mass` has a row for each of the control's paths. Scores are scaled to be the latest look's z."""

    correlation: float = 0.5
    chance: Floats = field(default_factory=partial(np.ones, 1))
    control: Floats = field(default_factory=partial(np.zeros, 1))
    """Each path's chance, and where it has got to."""
    spared: Floats = field(default_factory=partial(np.ones, 1))
    """On each path, the chance that one arm has not rejected."""

    def above(self, information: float, z: float) -> float:
        spared = self.spared[:, None]
        first = spared**self.arms - np.maximum(0, spared - self._crossing(information, z)) ** self.arms
        return float(self.chance @ first @ _CHANCES)

    def below(self, information: float, z: float) -> float:
        """For any one arm."""
        return float(self.chance @ self.mass @ tail(-self._distance(information, z)))

    def _distance(self, information: float, z: Values) -> Floats:
        old, new = _shares(self.information, information)
        return np.asarray((z - old * self.scores) / new, float)

    def _own(self, distance: Values, step: Values) -> Values:
        return (distance - sqrt(self.correlation) * step) / sqrt(1 - self.correlation)

    def _crossing(self, information: float, z: float) -> Values:
        """(paths, the control's next step): one arm's chance of crossing here."""
        return self.mass @ tail(self._own(self._distance(information, z)[:, None], _STEPS))

    def between(self, information: float, lower: float, upper: float, *, next_look: float) -> Self:
        from scipy.sparse import csr_array

        (old, new), (kept, added) = _shares(self.information, information), _shares(information, next_look)
        own = sqrt(1 - self.correlation)
        scores, weights = grid(1, max(lower, _LOWEST_Z), upper, step=own * min(new, added / kept))
        control = old * self.control[:, None] + new * _STEPS
        spared = self.spared[:, None] - self._crossing(information, upper)
        chance = np.outer(self.chance, _CHANCES)
        merged = _alike(control, spared)
        total = np.bincount(merged.ravel(), chance.ravel())
        share = ratio(chance, total[merged])
        mass, distance = np.zeros((len(total), len(scores))), self._distance(information, scores[:, None]).T
        for move, step in enumerate(_STEPS):
            into, row = np.unique(merged[:, move], return_inverse=True)
            averages = csr_array((share[:, move], (row, np.arange(len(row)))))
            mass[into] += averages @ self.mass @ np.exp(-np.minimum(self._own(distance, step) ** 2 / 2, 100))
        return replace(
            self,
            information=information,
            scores=scores,
            mass=mass * weights / (own * new * sqrt(2 * pi)),
            chance=total.astype(float),
            control=np.bincount(merged.ravel(), (share * control).ravel()).astype(float),
            spared=np.bincount(merged.ravel(), (share * spared).ravel()).astype(float),
        )


def shared_control(arms: int, correlation: float) -> Running:
    if arms == 1:
        return START
    return SharedControl(mass=np.ones((1, 1)), arms=arms, correlation=min(correlation, _MOST_CORRELATION))


def check_looks(plan: Plan, arms: int) -> None:
    if arms > 1 and len(plan.information) > _MOST_LOOKS:
        raise Invalid(Fault("information", f"With several arms, plan at most {_MOST_LOOKS} looks.", plan.information))


def _shares(earlier: float, later: float) -> tuple[float, float]:
    """The later z is this much of the earlier one, and this much of a new one."""
    old = min(earlier / later, 1 / _LEAST_GROWTH)
    return sqrt(old), sqrt(1 - old)


def _alike(control: Floats, spared: Floats) -> Values:
    """A number for each path, shared by those that may be averaged into one. Three looks keep every path apart."""
    if control.size <= _MOST_PATHS:
        return np.arange(control.size).reshape(control.shape)
    cells = np.round(np.clip(control, -3, 7) / _CELL) * 1000 + np.round(np.clip(z_of(1 - spared), -2, 3) / _CELL)
    return np.unique(cells, return_inverse=True)[1].reshape(control.shape)
