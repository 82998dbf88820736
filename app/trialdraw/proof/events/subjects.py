"""What happens to a subject."""

from trialdraw.proof.events.base import TrialEvent
from trialdraw.proof.events.lists import ListedRow


class SubjectRandomized(TrialEvent):
    kind = "subject.randomized"
    public = ("subject_id", "site", "code", "factors", "design_version")

    subject_id: str
    site: str
    code: str
    factors: dict[str, str | int | float]
    design_version: int
    sequence: int
    arm: str
    slot: int
    weights: dict[str, list[int]]
    notes: dict[str, float]
    draws: dict[str, str]
    """Each draw that was used, by label, in 16 hex digits."""
    list_rows: list[ListedRow]
    """The list's rows that were read: any that were passed over, then the one that was used."""
