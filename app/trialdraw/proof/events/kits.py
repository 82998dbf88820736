"""What happens to kits."""

from typing import NamedTuple

from trialdraw.proof.events.base import TrialEvent

NEVER = "9999-12-31"
"""The expiry date of a kit that has none. Dates are text here, in which form they sort as they should."""


class ListedKit(NamedTuple):
    kit: str
    arm: str
    site: str
    expires: str
    batch: str | None


class KitsUploaded(TrialEvent):
    kind = "kits.uploaded"
    opaque = True

    kits: list[ListedKit]
    in_transit: bool
    shuffle: str
    """The draw that gives each kit its place on the shelf, in 16 hex digits: see `kit_stock`."""


class KitsMoved(TrialEvent):
    """Which kits move together, and how many, can tell of their arms."""

    opaque = True

    kits: list[str]
    reason: str | None


class KitsReceived(KitsMoved):
    kind = "kits.received"


class KitsQuarantined(KitsMoved):
    kind = "kits.quarantined"


class KitsReleased(KitsMoved):
    kind = "kits.released"


class KitsRemoved(KitsMoved):
    kind = "kits.removed"


class KitReplaced(TrialEvent):
    kind = "subject.kit_replaced"
    public = ("subject_id", "site", "replaced", "kit", "reason")

    subject_id: str
    site: str
    replaced: str
    kit: str
    reason: str | None
    closed_reason: str | None
    """A pharmacist's reason is kept here instead, since they know the arm and might name it."""
    dispensed_on: str
    """The date at the site."""
    draw: str
