"""The size that it takes to show an effect, in normal theory."""

from typing import NamedTuple

import numpy as np

from trialdraw.analysis.numerics import Values
from trialdraw.analysis.statistics import Sample, null_rates


class Effect(NamedTuple):
    """A benefit over the null, whose estimate from n subjects in all has standard error sd / sqrt(n)."""

    benefit: Values
    sd: Values
    null_sd: Values

    def size(self, z_alpha: Values, z_beta: Values) -> Values:
        """Both arms together, unrounded. It is infinite where there is no benefit."""
        distance = np.maximum(0, z_alpha * self.null_sd + z_beta * self.sd)
        return np.where(self.benefit > 0, (distance / np.maximum(self.benefit, 1e-100)) ** 2, np.inf)[()]

    def z_beta(self, z_alpha: Values, n: Values) -> Values:
        """The normal quantile of the power."""
        return (self.benefit * np.sqrt(n) - z_alpha * self.null_sd) / self.sd


def effect_on_means(benefit: Values, sd: Values, allocation_ratio: float) -> Effect:
    spread = sd * (1 + allocation_ratio) / np.sqrt(allocation_ratio)
    return Effect(benefit, spread, spread)


def effect_on_rates(treatment: Values, control: Values, null: float, allocation_ratio: float, sign: Values) -> Effect:
    def spread(p1: Values, p0: Values) -> Values:
        return np.sqrt((1 + allocation_ratio) * (p1 * (1 - p1) / allocation_ratio + p0 * (1 - p0)))

    under_null = null_rates(Sample(allocation_ratio, treatment), Sample(1, control), null)
    return Effect(sign * (treatment - control - null), spread(treatment, control), spread(*under_null))
