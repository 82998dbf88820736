"""Looks at the data by arm, and what the data monitoring committee makes of them."""

from trialdraw.proof.events.base import Json, TrialEvent


class LookTaken(TrialEvent):
    kind = "look.taken"
    public = ("number", "final", "safety_only", "unplanned", "last_event", "design_version")

    number: int
    final: bool
    """As it was asked for. Whether it was the last in fact can depend on the arms."""
    safety_only: bool
    unplanned: bool = False
    last_event: int
    """The look's data are what the trail leads to at this position."""
    design_version: int
    data_hash: str
    report: Json


class RecommendationRecorded(TrialEvent):
    kind = "look.recommendation_recorded"
    public = ("look", "number")
    meaning = "I confirm that this is the data monitoring committee's recommendation."

    look: int
    number: int
    advice: Json


class RecommendationAccepted(TrialEvent):
    """Any amendment, or the closing of the trial, comes just before it."""

    kind = "look.recommendation_accepted"
    public = ("look", "number", "action")
    meaning = "I confirm that the sponsor accepts this recommendation."

    look: int
    number: int
    action: str
