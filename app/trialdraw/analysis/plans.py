"""A group sequential plan: when the looks are, and how the errors are shared between them."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from trialdraw.analysis.documents import MOST_LOOKS, Alpha, Information, needed, refuse_unused
from trialdraw.analysis.numerics import Values, tail, z_of
from trialdraw.problems import Fault, Invalid
from trialdraw.validation import Document, Flag, Number

Spending = Literal["spending_obrien_fleming", "spending_pocock", "spending_power", "spending_hwang_shih_decani"]
Family = Literal["obrien_fleming", "pocock", "wang_tsiatis", "haybittle_peto", "none", Spending]
_PARAMETERS = {"wang_tsiatis": (-0.5, 1), "spending_power": (0.1, 15), "spending_hwang_shih_decani": (-40, 10)}


def spent(family: str, parameter: float | None, error: float, t: Values) -> Values:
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


def _check_parameter(document: "Futility | Plan", family: str) -> None:
    if family not in _PARAMETERS:
        refuse_unused(document, family, "parameter")
        return
    low, high = _PARAMETERS[family]
    if not low <= needed(document.parameter, "parameter", family) <= high:
        raise Invalid(Fault("parameter", f"Must be from {low} to {high} for {family}.", document.parameter))


class Futility(Document):
    bounds: Annotated[list[Annotated[Number, Field(ge=-10, le=10)] | None], Field(max_length=MOST_LOOKS)] | None = (
        Field(None, description="A z for each interim look, or null where it has none.")
    )
    spending: Spending | None = Field(None, description="Or a function by which to spend beta.")
    parameter: Number | None = None
    binding: Flag = False

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        if (self.bounds is None) == (self.spending is None):
            raise ValueError("Give either bounds or spending.")
        _check_parameter(self, self.spending or "given bounds")
        return self


class Plan(Document):
    information: Information = [1]
    alpha: Alpha = 0.025
    beta: Annotated[Number, Field(ge=1e-4, le=0.9, description="One less the power.")] = 0.2
    boundary: Family = "spending_obrien_fleming"
    parameter: Number | None = Field(None, description="Wang and Tsiatis's delta, the power, or gamma.")
    futility: Futility | None = None

    @property
    def spends(self) -> bool:
        return self.boundary.startswith("spending_")

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        _check_parameter(self, self.boundary)
        if self.alpha + self.beta > 0.99:
            raise Invalid(Fault("beta", "The power, 1 - beta, must be at least 0.01 above alpha.", self.beta))
        if not (futility := self.futility):
            return self
        if futility.bounds is not None and len(futility.bounds) != (interim := len(self.information) - 1):
            raise Invalid(Fault("futility.bounds", f"Give one for each interim look: {interim}.", futility.bounds))
        if futility.spending and futility.binding and not self.spends:
            raise Invalid(Fault("boundary", "Binding beta spending needs a spending boundary.", self.boundary))
        return self
