"""A group sequential plan: when the looks are, and how the errors are shared between them."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, ConfigDict, Field, model_validator

from trialdraw.problems import Fault, Invalid
from trialdraw.validation import Document, Flag, Number, needed, refuse_unused

MOST_LOOKS = 50
LEAST_GAP = 0.001


def are_apart(earlier: float, later: float) -> bool:
    return round(later - earlier, 12) >= LEAST_GAP


def _rises_to_one(information: list[float]) -> list[float]:
    if information[-1] != 1 or not all(are_apart(*pair) for pair in pairwise([0, *information])):
        raise ValueError(f"Must rise from 0 in steps of at least {LEAST_GAP}, and end at 1.")
    return information


Information = Annotated[
    list[Number],
    Field(min_length=1, max_length=MOST_LOOKS, description="Each look's share of the last one's information."),
    AfterValidator(_rises_to_one),
]
Alpha = Annotated[Number, Field(ge=1e-6, lt=0.5, description="One-sided.")]
Spending = Literal["spending_obrien_fleming", "spending_pocock", "spending_power", "spending_hwang_shih_decani"]
Family = Literal["obrien_fleming", "pocock", "wang_tsiatis", "haybittle_peto", "none", Spending]
_PARAMETERS = {"wang_tsiatis": (-0.5, 1), "spending_power": (0.1, 15), "spending_hwang_shih_decani": (-40, 10)}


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
    spending: Spending | None = Field(None, title="Beta spending", description="Or a function by which to spend beta.")
    parameter: Number | None = Field(None, description="The spending function's power, or gamma.")
    binding: Flag = Field(False, description="If so, efficacy bounds are lower, and a crossing cannot be overruled.")

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        if (self.bounds is None) == (self.spending is None):
            raise ValueError("Give either bounds or spending.")
        _check_parameter(self, self.spending or "given bounds")
        return self


class Plan(Document):
    model_config = ConfigDict(json_schema_extra={"examples": [{"information": [0.33, 0.67, 1], "beta": 0.1}]})

    information: Information = Field([1], title="Information")
    alpha: Alpha = Field(0.025, title="Alpha")
    beta: Annotated[Number, Field(ge=1e-4, le=0.9, description="One less the power.")] = 0.2
    boundary: Family = Field("spending_obrien_fleming", description="For efficacy. `none` rejects only at the end.")
    parameter: Number | None = Field(None, description="Wang and Tsiatis's delta, the power, or gamma.")
    futility: Futility | None = Field(None, title="Futility bounds", description="When to stop for lack of benefit.")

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
