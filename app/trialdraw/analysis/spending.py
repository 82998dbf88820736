"""Spending functions."""

import numpy as np

from trialdraw.analysis.numerics import Values, tail, z_of


def spent(family: str, parameter: float | None, error: Values, t: Values) -> Values:
    """How much of an error rate a spending function has used by information t."""
    match family:
        case "spending_obrien_fleming":
            return 2 * tail(z_of(error / 2) / np.sqrt(t))
        case "spending_pocock":
            return error * np.log1p((np.e - 1) * t)
        case "spending_power":
            return error * t**parameter
        case "spending_hwang_shih_decani":
            gamma = parameter or 0
            return error * (np.expm1(-gamma * t) / np.expm1(-gamma) if abs(gamma) > 1e-12 else t)
    raise ValueError(f"{family} is not a spending function.")
