"""What the calculators' questions and answers share."""

from itertools import pairwise
from math import isinf
from typing import Annotated, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from trialdraw.problems import Fault, Invalid
from trialdraw.validation import Document, Number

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
PValue = Annotated[Number, Field(gt=0, le=1)]
Power = Annotated[Number, Field(ge=0.1, le=0.9999)]
Rate = Annotated[Number, Field(ge=1e-6, le=1 - 1e-6)]
Amount = Annotated[Number, Field(ge=-1e9, le=1e9)]
Positive = Annotated[Number, Field(ge=1e-9, le=1e9)]
Ratio = Annotated[Number, Field(ge=0.01, le=100, description="Treatment to control.")]
Z = Annotated[Number, Field(ge=-40, le=40)]

Limit = Annotated[float | None, BeforeValidator(lambda value: None if value is None or isinf(value) else value)]
"""JSON has no infinity, so a limit that nothing can reach is null."""


class Answer(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


T = TypeVar("T")


def needed(value: T | None, field: str, purpose: str) -> T:
    if value is None:
        raise Invalid(Fault(field, f"This is required for {purpose}."))
    return value


def refuse_unused(document: Document, purpose: str, *fields: str) -> None:
    """A value that would be ignored is more likely a mistake than not."""
    for field in fields:
        if getattr(document, field) != type(document).model_fields[field].default:
            sent = document.model_dump(exclude_unset=True)[field]
            raise Invalid(Fault(field, f"This does not apply to {purpose}. Leave it out.", sent))
