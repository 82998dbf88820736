"""What the amendment routes take and give."""

from typing import Annotated

from pydantic import BaseModel, Field

from trialdraw.api.times import Time
from trialdraw.design import Design
from trialdraw.design.wording import Change
from trialdraw.validation import Document, Line


class NewAmendment(Document):
    design: Design = Field(description="Whole. A method that is sent by its name alone keeps its parameters.")
    reason: Line
    based_on: Annotated[int, Field(strict=True)] | None = Field(
        None, description="The version that you changed. If another is now in force, the amendment is refused."
    )


class Amendment(BaseModel):
    version: int
    changes: list[Change]
    effects: list[str] = Field(description="What happens to open blocks, tallies and any list.")
    warnings: list[str]


class PastAmendment(BaseModel):
    version: int
    at: Time
    by: str
    reason: str
    changes: list[Change]
