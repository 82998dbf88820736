"""What the outcome routes take and give."""

from pydantic import BaseModel, Field

from trialdraw.api.times import Time
from trialdraw.design.observations import GivenOutcome, Observation
from trialdraw.validation import Line


class NewOutcome(GivenOutcome):
    reason: Line | None = Field(
        None, description="Needed for a change, unless it only adds follow-up, and for a missing outcome."
    )


class OutcomeEntry(Observation):
    """One step in an outcome's history."""

    subject_id: str
    site: str
    outcome: str
    taken_back: bool
    reason: str | None
    recorded_at: Time
    recorded_by: str
    position: int = Field(description="That of its audit event.")
    receipt: str


class AwaitedOutcomes(BaseModel):
    subject_id: str
    site: str
    code: str
    randomized_at: Time
    awaited: list[str] = Field(description="The outcomes that have no entry, not even as missing.")
    withdrawn: bool
    in_error: bool
