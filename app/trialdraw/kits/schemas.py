"""What the kit routes take and give."""

from datetime import date
from typing import Annotated, Literal, Self

from pydantic import BaseModel, Field, model_validator

from trialdraw.files.columns import UploadOptions
from trialdraw.problems import Fault, Invalid
from trialdraw.trials.schemas import Mode
from trialdraw.validation import Document, Label, Line

State = Literal["available", "in_transit", "quarantined", "expired", "dispensed", "replaced"]


class KitUploadOptions(UploadOptions):
    in_transit: bool = Field(False, description="The kits cannot be dispensed until they have been received.")


class KitSelection(Document):
    """The kits at your sites that fit all that is given."""

    kits: Annotated[list[Label], Field(max_length=10_000)] = []
    batch: Label | None = None
    site: Label | None = None
    reason: Line | None = Field(None, description="Required, except to receive kits.")

    @model_validator(mode="after")
    def _selects_something(self) -> Self:
        if not (self.kits or self.batch or self.site):
            raise Invalid(Fault("kits", "Give kit numbers, a batch or a site."))
        return self


class MovedKits(BaseModel):
    kits: list[str] = Field(description="Those that were changed.")
    warnings: list[str]


class KitView(BaseModel):
    kit: str
    arm: str
    site: str
    expires: date | None = Field(description="The last day that it can be dispensed, by the site's own date.")
    batch: str | None
    state: State
    subject_id: str | None
    mode: Mode


class ArmStock(BaseModel):
    site: str
    arm: str
    kits: dict[State, int]
    low: bool
    next_expiry: date | None = Field(description="Among the available kits.")


class Stock(BaseModel):
    mode: Mode
    stock: list[ArmStock] = Field(description="For each of your sites, and each arm.")
    warnings: list[str]
