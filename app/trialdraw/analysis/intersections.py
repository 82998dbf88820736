"""One stage's test that none of several hypotheses has a benefit.

Hypotheses run along the last axis. One that the stage does not test has a z of NaN, and is left out.
"""

from itertools import combinations

import numpy as np

from trialdraw.analysis.numerics import Values, normal_nodes, ratio, tail, z_of
from trialdraw.design.analysis import IntersectionTest

_MOST_LOADING = 0.9


def subsets(count: int) -> list[list[int]]:
    """The largest first, and so the single hypotheses last."""
    return [list(members) for size in range(count, 0, -1) for members in combinations(range(count), size)]


def intersection_z(test: IntersectionTest, z: Values, correlation: Values) -> Values:
    """NaN where the stage tests no member. `correlation` has two axes of hypotheses."""
    tested = ~np.isnan(z)
    count, result = tested.sum(axis=-1), np.fmax.reduce(z, axis=-1)
    if not (several := count > 1).any():
        return result
    count, best, tested = count[several], result[several], tested[several]
    if test == "dunnett":
        p = dunnett(best, np.where(tested[:, None] & tested[:, :, None], correlation[several], np.nan))
    elif test == "simes":
        p = count * np.fmin.reduce(np.sort(tail(z[several])) / np.arange(1, z.shape[-1] + 1), axis=-1)
    else:
        p = count * tail(best)
    result[several] = z_of(p)
    return result


def dunnett(z: Values, correlation: Values) -> Values:
    """The chance that the largest of two or more normal statistics reaches z. Absent ones' correlations are NaN."""
    from scipy.special import owens_t

    present = ~np.isnan(np.diagonal(correlation, axis1=1, axis2=2))
    count = present.sum(axis=-1)
    between = np.where(np.eye(present.shape[-1], dtype=bool), np.nan, correlation)
    pair = np.clip(np.fmin.reduce(between, axis=(1, 2)), 0, 1)
    p = tail(z) + 2 * owens_t(z, np.sqrt((1 - pair) / (1 + pair)))
    if (more := count > 2).any():
        loadings, log_none = _loadings(between[more]), 0
        common, weights = normal_nodes(28)
        for loading, here in zip(loadings.T[..., None], present[more].T[..., None], strict=True):
            crosses = here * tail((z[more, None] - loading * common) / np.sqrt(1 - loading**2))
            log_none = log_none + np.log1p(-np.minimum(crosses, 1 - 1e-16))
        p[more] = -np.expm1(log_none) @ weights
    # Far out, the nodes no longer reach, and Bonferroni is all but exact.
    return np.where(z > 7, count * tail(z), p)


def _loadings(between: Values) -> Values:
    """Loadings on one common factor, no product of which exceeds its correlation: by Slepian, a safe p-value.

    They are exact where the products are the correlations, as for arms that share all their controls.
    """
    known = ~np.isnan(between)
    logs = np.where(known, np.log(np.maximum(between, 1e-9)), 0)
    others = known.sum(axis=-1)
    rows, count = logs.sum(axis=-1), others.max(axis=-1, keepdims=True) + 1
    loadings = np.exp((rows - rows.sum(axis=-1, keepdims=True) / (2 * count - 2)) / (count - 2))
    products = loadings[:, None] * loadings[:, :, None]
    shrink = np.where(known, ratio(np.exp(logs), products), np.inf).min(axis=(1, 2))
    return np.minimum(loadings * np.sqrt(shrink)[:, None], _MOST_LOADING)
