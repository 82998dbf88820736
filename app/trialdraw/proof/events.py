"""Everything that can happen to a trial. Kinds are named `thing.what_happened`.

Stored events are read by every later release, so a kind never loses a field, and a new field has a default.
"""

from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict

Json = dict[str, Any]


class TrialEvent(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    kind: ClassVar[str]
    public: ClassVar[tuple[str, ...]] = ()
    """The fields that blinded roles may read. Any other is closed."""


class TrialRegistered(TrialEvent):
    kind = "trial.registered"
    public = ("title", "blinding", "mode", "sites", "design")

    title: str
    blinding: str
    mode: str
    sites: list[Json]
    design: Json
    parameters: Json


class TrialEdited(TrialEvent):
    kind = "trial.edited"
    public = ("title", "blinding", "design")

    title: str
    blinding: str
    design: Json
    parameters: Json


class TrialActivated(TrialEvent):
    kind = "trial.activated"
    public = ("seed_commitment", "blinding", "design_version", "design", "method_version")

    seed_commitment: str
    blinding: str
    design_version: int
    design: Json
    method_version: int
    parameters: Json


class StatusChanged(TrialEvent):
    kind = "trial.status_changed"
    public = ("status", "reason")

    status: str
    reason: str | None


class SiteSaved(TrialEvent):
    public = ("site", "name", "timezone", "open")

    site: str
    name: str | None
    timezone: str
    open: bool


class SiteAdded(SiteSaved):
    kind = "site.added"


class SiteChanged(SiteSaved):
    kind = "site.changed"


class SiteRemoved(TrialEvent):
    kind = "site.removed"
    public = ("site",)

    site: str


class AccessEvent(TrialEvent):
    public = ("grant", "holder", "role", "sites")

    grant: str
    holder: str
    role: str
    sites: list[str] | None


class TokenIssued(AccessEvent):
    kind = "access.token_issued"


class PersonInvited(AccessEvent):
    kind = "access.person_invited"


class InvitationAccepted(AccessEvent):
    kind = "access.invitation_accepted"


class AccessRevoked(AccessEvent):
    kind = "access.revoked"


class UnblindedRead(TrialEvent):
    kind = "access.unblinded_read"
    public = ("view",)

    view: str


class ListPart(BaseModel):
    """The rows that one upload gave one stratum, as a commitment: see `list_chain`."""

    stratum: list[str]
    rows: int
    head: str


class ListUploaded(TrialEvent):
    kind = "list.uploaded"

    parts: list[ListPart]


class ListDiscarded(TrialEvent):
    kind = "list.discarded"


class ListedRow(BaseModel):
    arm: str
    code: str | None
    rest: str
    """The commitment to the rows after this one."""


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


def _kinds(parent: type[TrialEvent]) -> dict[str, type[TrialEvent]]:
    kinds = {parent.kind: parent} if "kind" in vars(parent) else {}
    for child in parent.__subclasses__():
        kinds |= _kinds(child)
    return kinds


KINDS = _kinds(TrialEvent)
