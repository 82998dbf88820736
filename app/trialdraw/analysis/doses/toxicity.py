"""What can be said of toxicity from counts alone."""

from typing import Annotated

import numpy as np
from pydantic import Field

from trialdraw.analysis.numerics import Values, ratio
from trialdraw.problems import Fault, Invalid
from trialdraw.validation import Number

MOST_DOSES = 50
NO_DOSE = -1

Target = Annotated[Number, Field(ge=0.05, le=0.6, description="The chance of a toxicity at the dose that is sought.")]
Cutoff = Annotated[Number, Field(ge=0.5, le=1)]
Count = Annotated[int, Field(strict=True, ge=0, le=1000)]
Treated = Annotated[
    list[Count],
    Field(min_length=1, max_length=MOST_DOSES, description="Subjects evaluated at each dose, lowest first."),
]
Toxicities = Annotated[list[Count], Field(max_length=MOST_DOSES, description="How many of them had a toxicity.")]


def read_counts(n: list[int], toxicities: list[int]) -> tuple[Values, Values]:
    if len(toxicities) != len(n):
        raise Invalid(Fault("toxicities", f"Give one for each dose: {len(n)}.", toxicities))
    for dose, (treated, toxic) in enumerate(zip(n, toxicities, strict=True)):
        if toxic > treated:
            raise Invalid(Fault(f"toxicities.{dose}", f"Must be at most the {treated} who had this dose.", toxic))
    return np.array(n, float), np.array(toxicities, float)


def too_toxic(n: Values, toxicities: Values, limit: float, cutoff: float) -> Values:
    """Whether three or more were treated, and the rate is above the limit with a chance over `cutoff`. Flat prior."""
    from scipy.special import betainc

    return (n >= 3) & (1 - betainc(1 + toxicities, 1 + n - toxicities, limit) > cutoff)


def and_above(closed: Values) -> Values:
    return np.logical_or.accumulate(closed, axis=-1)


def highest(allowed: Values) -> Values:
    return np.where(allowed, np.arange(allowed.shape[-1]), NO_DOSE).max(axis=-1)


def nearest(estimates: Values, target: float, allowed: Values) -> Values:
    """Of equal estimates, the highest dose if they are below the target, and otherwise the lowest."""
    distance = abs(estimates + 1e-10 * np.arange(estimates.shape[-1]) - target)
    return np.where(allowed.any(axis=-1), np.where(allowed, distance, np.inf).argmin(axis=-1), NO_DOSE)


def isotonic(rates: Values, weights: Values) -> Values:
    """The nearest rising rates, for many trials at once: the largest, over s <= i, of the least mean of s..t >= i."""
    fitted = np.zeros(np.shape(rates))
    for start in range(rates.shape[-1]):
        means = ratio(*(np.cumsum(part[..., start:], axis=-1) for part in (rates * weights, weights)))
        least = np.minimum.accumulate(means[..., ::-1], axis=-1)[..., ::-1]
        fitted[..., start:] = np.maximum(fitted[..., start:], least)
    return fitted
