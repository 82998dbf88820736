"""A Bayesian dose-response model for a yes-or-no outcome.

The chance moves from p0 at the lowest dose to p1 at the highest along a logistic curve. The prior is even over a grid
of p0, p1 and the curve's midpoint, so the response may rise early, late or not at all, or fall.
"""

from functools import cache

import numpy as np

from trialdraw.analysis.numerics import Floats, Values

_ENDS = (np.arange(16) + 0.5) / 16
_MIDPOINTS = np.array([0, 0.3, 0.6, 0.9])
_STEEPNESS = 7
_ROWS_AT_ONCE = 200


@cache
def _curves(doses: int) -> Floats:
    """(curves, doses), with the doses evenly spaced."""
    rise = 1 / (1 + np.exp(_STEEPNESS * (_MIDPOINTS[:, None] - np.linspace(0, 1, doses))))
    rise = (rise - rise[:, :1]) / (rise[:, -1:] - rise[:, :1])
    return np.array([low + (high - low) * shape for low in _ENDS for high in _ENDS for shape in rise])


def posterior_means(n: Values, yes: Values) -> Floats:
    """Each dose's chance. A row for each trial."""
    curves, counts, means = _curves(n.shape[1]), np.hstack([yes, n - yes]), []
    log_chances = np.log(np.hstack([curves, 1 - curves])).T
    for start in range(0, len(counts), _ROWS_AT_ONCE):
        log_density = counts[start : start + _ROWS_AT_ONCE] @ log_chances
        density = np.exp(np.maximum(log_density - log_density.max(axis=1, keepdims=True), -200))
        means.append(density @ curves / density.sum(axis=1, keepdims=True))
    return np.vstack(means)
