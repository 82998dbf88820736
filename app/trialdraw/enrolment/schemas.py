"""What the enrolment routes take and give."""

from pydantic import BaseModel, Field

from trialdraw.api.times import Time
from trialdraw.design.factors import FactorValue
from trialdraw.trials.schemas import Mode
from trialdraw.validation import Document, Flag, Identifier, Label


class SubjectDetails(Document):
    subject_id: Identifier
    site: Label
    factors: dict[str, FactorValue] = Field({}, description="Each factor's level, or its raw number.")


class NewSubject(SubjectDetails):
    eligibility: dict[Label, Flag] = Field({}, description="The answer to each of the design's questions, by name.")


class Randomization(BaseModel):
    subject_id: str
    site: str
    code: str = Field(description="Unique in the trial, and unrelated to the arm.")
    factors: dict[str, str | int | float]
    randomized_at: Time
    receipt: str = Field(description="The hash of the audit event. Keep it: it exposes a rewritten trail.")
    mode: Mode
    from_paper: bool | None = Field(None, description="Only if it was made on paper, and entered afterwards.")
    imported: bool | None = Field(None, description="Only if another system made it, before the trial moved here.")
    kit: str | None = Field(None, description="Only in a trial with kits: the first that the subject was given.")
    arm: str | None = Field(None, description="Only in an open trial.")
    dose: float | None = Field(None, description="Only in an open trial whose method sets it: the dose to give.")
