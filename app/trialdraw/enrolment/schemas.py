"""What the enrolment routes take and give."""

from pydantic import BaseModel, Field

from trialdraw.api.times import Time
from trialdraw.design.factors import FactorValue
from trialdraw.trials.schemas import Mode
from trialdraw.validation import Document, Identifier, Label


class NewSubject(Document):
    subject_id: Identifier
    site: Label
    factors: dict[str, FactorValue] = Field({}, description="Each factor's level, or its raw number.")


class Randomization(BaseModel):
    subject_id: str
    site: str
    code: str = Field(description="Unique in the trial, and unrelated to the arm.")
    factors: dict[str, str | int | float]
    randomized_at: Time
    receipt: str = Field(description="The hash of the audit event. Keep it: it exposes a rewritten trail.")
    mode: Mode
    arm: str | None = Field(None, description="Only in an open trial.")
