"""Normal tails and roots. scipy is imported on first use, so that the server starts without it."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Values = Any
"""A number, or an array of them that is worked on item by item."""

SMALLEST_P = 1e-300


def tail(z: Values) -> Values:
    """The one-sided p-value of z."""
    from scipy.special import ndtr

    return ndtr(-z)


def z_of(p: Values) -> Values:
    """The z of a one-sided p-value. It is finite at 0 and 1 too, so that sums and root searches stay defined."""
    from scipy.special import ndtri

    return -ndtri(np.minimum(np.maximum(p, SMALLEST_P), 1 - 1e-16))


def ratio(top: Values, bottom: Values) -> Values:
    """top / bottom, and 0 where the bottom is 0."""
    return np.where(bottom > 0, top, 0) / np.where(bottom > 0, bottom, 1)


def steps(cumulative: ArrayLike) -> Floats:
    return np.diff(np.asarray(cumulative, float), prepend=0)


def solve(rising: Callable[[float], float], low: float, high: float) -> float:
    """Where a rising function passes 0; or the nearer end, if it does not between them."""
    from scipy.optimize import brentq

    rising = cache(rising)
    if rising(low) >= 0:
        return low
    if rising(high) <= 0:
        return high
    return float(brentq(rising, low, high, xtol=1e-11, maxiter=200, disp=False))


def solve_near(rising: Callable[[float], float], guess: float) -> float:
    """Where a rising function passes 0, looking ever further from a guess."""
    rising = cache(rising)
    sign = 1 if rising(guess) < 0 else -1
    for power in range(40):
        further = guess + sign * 4**power / 2
        if sign * rising(further) >= 0:
            return solve(rising, min(guess, further), max(guess, further))
        guess = further
    return guess


@cache
def normal_nodes(count: int) -> tuple[Floats, Floats]:
    """Points and weights that average a smooth function over the standard normal distribution."""
    points, weights = np.polynomial.hermite_e.hermegauss(count)
    return points, weights / weights.sum()
