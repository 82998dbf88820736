"""What happens to an uploaded list."""

from pydantic import BaseModel

from trialdraw.proof.events.base import TrialEvent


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
