"""A trial's outcomes and its analysis plan."""

from itertools import pairwise
from typing import Annotated, Literal

from pydantic import Field, field_validator

from trialdraw.validation import Document, Identifier, Label, Number

Boundary = Literal["obrien_fleming", "pocock", "haybittle_peto", "spending_obrien_fleming", "spending_pocock"]


class Outcome(Document):
    name: Identifier
    type: Literal["binary", "continuous", "survival"]
    better: Literal["higher", "lower"] = "higher"


class Analysis(Document):
    control: Label | None = Field(None, description="The control arm's code. The first arm, if left out.")
    alpha: Annotated[Number, Field(gt=0, lt=0.5, description="One-sided.")] = 0.025
    information: Annotated[list[Number], Field(min_length=1, max_length=50)] = [1]
    boundary: Boundary = "spending_obrien_fleming"

    @field_validator("information")
    @classmethod
    def _rises_to_one(cls, information: list[float]) -> list[float]:
        if information[-1] != 1 or any(earlier >= later for earlier, later in pairwise([0, *information])):
            raise ValueError("Must rise from above 0, and end at 1.")
        return information
