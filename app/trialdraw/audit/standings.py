"""What has been recorded beside subjects' allocations. The trail is its only record, so no table can disagree."""

from collections import defaultdict
from collections.abc import Collection, Iterable

from pydantic import BaseModel, Field
from sqlmodel import Session, col, select

from trialdraw.audit.tables import AuditEvent
from trialdraw.proof.events.subjects import FactorsCorrected, MarkedInError, SubjectUnblinded, SubjectWithdrawn, Values

MARKS = {MarkedInError.kind: "in_error", SubjectWithdrawn.kind: "withdrawn", SubjectUnblinded.kind: "unblinded"}


class Standing(BaseModel):
    corrected_factors: Values | None = Field(None, description="All of them as they now stand, if any was corrected.")
    in_error: bool = Field(False, description="They should not have been randomized. The allocation stands.")
    withdrawn: bool = False
    unblinded: bool = Field(False, description="In an emergency.")


def standings(
    session: Session, trial_id: str, subject_ids: Collection[str] | None = None, *, before: int | None = None
) -> defaultdict[str, Standing]:
    """By subject id, as it was stored. `before` is a position in the trail."""
    query = select(AuditEvent.kind, AuditEvent.details).order_by(col(AuditEvent.position))
    query = query.where(AuditEvent.trial_id == trial_id, col(AuditEvent.kind).in_([FactorsCorrected.kind, *MARKS]))
    if subject_ids is not None:
        query = query.where(col(AuditEvent.details)["subject_id"].as_string().in_(subject_ids))
    if before is not None:
        query = query.where(AuditEvent.position < before)
    found: defaultdict[str, Standing] = defaultdict(Standing)
    for kind, details in session.exec(query):
        if kind in MARKS:
            setattr(found[details["subject_id"]], MARKS[kind], True)
        else:
            found[details["subject_id"]].corrected_factors = details["factors"]
    return found


def standing_columns(factors: Iterable[str]) -> list[str]:
    """For a spreadsheet. No factor's name has a colon, so none can be taken for one of these."""
    return [*(f"corrected:{name}" for name in factors), *(f"mark:{mark}" for mark in (*MARKS.values(), "from_paper"))]


def standing_cells(subject: Standing) -> dict[str, object]:
    marks = {f"mark:{mark}": getattr(subject, mark) for mark in (*MARKS.values(), "from_paper")}
    return marks | {f"corrected:{name}": value for name, value in (subject.corrected_factors or {}).items()}
