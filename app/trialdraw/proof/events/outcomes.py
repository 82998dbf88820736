"""What becomes known of a subject's outcomes. Sites enter them, so they are public."""

from typing import ClassVar

from trialdraw.design.observations import Observation
from trialdraw.proof.events.subjects import SubjectEvent


class OutcomeEvent(SubjectEvent):
    public: ClassVar[tuple[str, ...]] = ("subject_id", "site", "outcome", "reason")

    outcome: str
    reason: str | None


class OutcomeRecorded(OutcomeEvent):
    """It takes the place of whatever was recorded before."""

    kind = "outcome.recorded"
    public = (*OutcomeEvent.public, "observation")

    observation: Observation


class OutcomeTakenBack(OutcomeEvent):
    """The outcome is awaited again."""

    kind = "outcome.taken_back"
