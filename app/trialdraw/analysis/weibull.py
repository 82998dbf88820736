"""Weibull regression of censored times: log T = x'beta + scale * e, where e is standard extreme-value."""

from typing import NamedTuple

import numpy as np

from trialdraw.analysis.numerics import Floats, Values


class Fit(NamedTuple):
    beta: Floats
    scale: float
    information: Floats
    """Observed, for beta and then the scale."""
    log_likelihood: float

    @property
    def se(self) -> Values:
        return np.sqrt(np.diag(np.linalg.inv(self.information)))


def fit_weibull(x: Values, time: Values, event: Values, prior_sd: float | None = None) -> Fit | None:
    """By maximum likelihood; `x` starts with a column of ones. None if the search reaches no finite maximum.

    With `prior_sd` it is the posterior mode, under a normal prior about 0 for each slope over the scale.
    """
    from scipy.optimize import minimize

    followed, event = time > 0, np.asarray(event, float)
    if event[~followed].any() or not event.any():
        return None
    x, y, event = x[followed], np.log(time[followed]), event[followed]
    centre, spread, events = y.mean(), y.std(), event.sum()
    if spread < 1e-9:
        return None
    # In beta / scale and 1 / scale the residuals are linear and the log likelihood is concave.
    z = np.column_stack([-x, (y - centre) / spread])
    last = np.eye(z.shape[1])[-1]
    precision = np.r_[0, np.full(x.shape[1] - 1, (prior_sd or np.inf) ** -2), 0]

    def hazards(at: Floats) -> Values:
        return np.exp(np.minimum(z @ at, 100))

    def loss(at: Floats) -> tuple[float, Floats]:
        if at[-1] <= 0:
            return 1e100, last
        h = hazards(at)
        value = h.sum() - event @ z @ at - events * np.log(at[-1]) + precision @ at**2 / 2
        return value, (h - event) @ z - events / at[-1] * last + precision * at

    def curvature(at: Floats) -> Floats:
        return np.array((z.T * hazards(at)) @ z + np.diag(events / max(at[-1], 1e-9) ** 2 * last + precision))

    at = minimize(loss, last, jac=True, hess=curvature, method="trust-exact", options={"maxiter": 50}).x
    # A likelihood that rises for ever also goes flat. Only at a true maximum do Newton's steps shrink to nothing.
    for _ in range(3):
        if at[-1] <= 0 or np.linalg.cond(curvature(at)) > 1e11:
            return None
        at = at - (step := np.linalg.solve(curvature(at), loss(at)[1]))
    if abs(step).max() > 1e-6:
        return None

    scale = spread / at[-1]
    slopes = np.column_stack([x, z @ at])
    information = ((slopes.T * hazards(at)) @ slopes + np.diag(events * last + precision)) / scale**2
    beta = at[:-1] * scale + centre * np.eye(x.shape[1])[0]
    return Fit(beta, scale, information, -loss(at)[0] - events * np.log(spread) - event @ y)
