"""The chance that each of several beta-distributed rates is the highest, by quadrature.

On the log-odds scale a beta density is smooth and has one peak, whatever its parameters. The line is cut into panels
wherever any arm's density has fallen from its peak by one of a few set amounts, so that a narrow posterior beside a
wide one is resolved too. Each panel has a Gauss-Legendre rule, whose nodes also give the distribution functions.
"""

import numpy as np
from numpy.polynomial import legendre

from trialdraw.methods.interface import Floats

_FALLS = np.array([1.0, 4.5, 12, 30])[:, None, None]
"""In the log density."""
_NODES, _WEIGHTS = legendre.leggauss(10)
_UP_TO_NODE = legendre.legval(_NODES, legendre.legint(np.linalg.inv(legendre.legvander(_NODES, 9)), lbnd=-1)).T
"""Takes a function's values at the nodes to its integrals from the panel's start up to each."""
_AT_ONCE = 40_000


def chance_of_highest(a: Floats, b: Floats) -> Floats:
    """All three are (replicates, arms)."""
    step = max(1, _AT_ONCE // (90 * a.shape[1] ** 2))  # So that the work stays in the processor's cache.
    parts = [_integrate(a[first : first + step].T, b[first : first + step].T) for first in range(0, len(a), step)]
    return np.concatenate(parts, axis=1).T


def _integrate(a: Floats, b: Floats) -> Floats:
    """(arms, replicates)."""
    peak = np.log(a / b)
    cuts = np.concatenate([peak - _reach(b, a), peak[None], peak + _reach(a, b)])
    cuts = np.sort(cuts.reshape(-1, a.shape[1]), axis=0)
    half = np.diff(cuts, axis=0)[:, None] / 2
    t = cuts[:-1, None] + half * (1 + _NODES[:, None])

    # From here on: (arms, panels, nodes, replicates).
    a, b, peak = (each[:, None, None] for each in (a, b, peak))
    density = half * np.exp(np.maximum(a * (t - peak) - (a + b) * (_softplus(t) - _softplus(peak)), -200))
    mass = _WEIGHTS @ density
    below = (_UP_TO_NODE @ density + (mass.cumsum(axis=1) - mass)[:, :, None]).clip(1e-100)
    total = mass.sum(axis=1)[:, None, None]
    density /= total
    below /= total
    highest: Floats = (_WEIGHTS @ (density / below * below.prod(axis=0))).sum(axis=1)
    highest /= highest.sum(axis=0)
    return highest


def _reach(a: Floats, b: Floats) -> Floats:
    """How far above its peak the log density has fallen by each amount: roughly, by Newton's method."""
    peak, n = np.log(a / b), a + b
    reach: Floats = np.sqrt(2 * _FALLS * (1 / a + 1 / b)) + _FALLS / b
    for _ in range(5):
        at = _softplus(peak + reach)
        fall = n * (at - _softplus(peak)) - a * reach
        reach = reach - (fall - _FALLS) / (b - n * np.exp(-at))
    return reach


def _softplus(t: Floats) -> Floats:
    result: Floats = np.maximum(t, 0) + np.log1p(np.exp(-np.abs(t)))
    return result
