"""What a safety committee decides."""

from trialdraw.proof.events.base import TrialEvent


class DoseDecided(TrialEvent):
    """The next cohort, or the final choice, may have this dose and none above it. It can never raise one."""

    kind = "dose.decided"
    opaque = True
    meaning = "I have reviewed the data, and this is the committee's decision."  # Blinded people read this.

    arm: str
    advised: str | None
    """By the method, if it had the outcomes to say."""
    after_cohort: int
    reason: str
