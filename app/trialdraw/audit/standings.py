"""What has been recorded beside subjects' allocations. The trail is its only record, so no table can disagree."""

from collections import defaultdict
from collections.abc import Collection, Iterable

from pydantic import BaseModel, Field
from sqlmodel import Session, col, select

from trialdraw.audit.tables import AuditEvent, about
from trialdraw.design import Design
from trialdraw.design.observations import Observation
from trialdraw.proof.events.kits import KitReplaced
from trialdraw.proof.events.outcomes import OutcomeRecorded, OutcomeTakenBack
from trialdraw.proof.events.subjects import (
    FactorsCorrected,
    MarkedInError,
    SubjectRandomized,
    SubjectUnblinded,
    SubjectWithdrawn,
    SwitchTakenBack,
    TreatmentSwitched,
    Values,
)

MARKS = {MarkedInError.kind: "in_error", SubjectWithdrawn.kind: "withdrawn", SubjectUnblinded.kind: "unblinded"}
ALL_MARKS = (*MARKS.values(), "from_paper", "imported")
KINDS_OF_STANDING = [*MARKS, FactorsCorrected.kind, KitReplaced.kind, OutcomeRecorded.kind, OutcomeTakenBack.kind]
KINDS_OF_STANDING += [TreatmentSwitched.kind, SwitchTakenBack.kind]


class Standing(BaseModel):
    corrected_factors: Values | None = Field(None, description="All of them as they now stand, if any was corrected.")
    in_error: bool = Field(False, description="They should not have been randomized. The allocation stands.")
    withdrawn: bool = False
    unblinded: bool = Field(False, description="In an emergency.")
    replacement_kit: str | None = Field(None, description="The kit that they now have, if their first was replaced.")
    switched_at: int | float | None = Field(
        None, description="Only if they switched treatment: how long after entry.", exclude_if=lambda at: at is None
    )
    outcomes: dict[str, Observation] = Field({}, description="As they now stand. One that is awaited is left out.")


def standings(
    session: Session, trial_id: str, subject_ids: Collection[str] | None = None, *, before: int | None = None
) -> defaultdict[str, Standing]:
    """By subject id, as it was stored. `before` is a position in the trail."""
    query = select(AuditEvent.kind, AuditEvent.details).order_by(col(AuditEvent.position))
    if subject_ids is None:
        query = query.where(AuditEvent.trial_id == trial_id, col(AuditEvent.kind).in_(KINDS_OF_STANDING))
    else:
        query = query.where(about(trial_id, subject_ids), AuditEvent.kind != SubjectRandomized.kind)
    if before is not None:
        query = query.where(AuditEvent.position < before)
    found: defaultdict[str, Standing] = defaultdict(Standing)
    for kind, details in session.exec(query):
        standing = found[details["subject_id"]]
        if kind in MARKS:
            setattr(standing, MARKS[kind], True)
        elif kind == FactorsCorrected.kind:
            standing.corrected_factors = details["factors"]
        elif kind == KitReplaced.kind:
            standing.replacement_kit = details["kit"]
        elif kind in (TreatmentSwitched.kind, SwitchTakenBack.kind):
            standing.switched_at = details.get("time")
        elif kind == OutcomeRecorded.kind:
            standing.outcomes[details["outcome"]] = Observation(**details["observation"])
        elif kind == OutcomeTakenBack.kind:
            standing.outcomes.pop(details["outcome"], None)
    return found


def standing_columns(factors: Iterable[str]) -> list[str]:
    """For a spreadsheet. No factor's name has a colon, so none can be taken for one of these."""
    return [*(f"corrected:{name}" for name in factors), *(f"mark:{mark}" for mark in ALL_MARKS), "switch:time"]


def kit_columns(designs: Iterable[Design]) -> list[str]:
    return ["kit", "replacement:kit"] if any(design.kits for design in designs) else []


def outcome_columns(design: Design) -> list[str]:
    return [
        f"{part}:{outcome.name}"
        for outcome in design.outcomes
        for part in (("time", "event", "missing") if outcome.type == "survival" else ("outcome", "missing"))
    ]


def standing_cells(subject: Standing) -> dict[str, object]:
    marks = {f"mark:{mark}": getattr(subject, mark) for mark in ALL_MARKS}
    cells = marks | {f"corrected:{name}": value for name, value in (subject.corrected_factors or {}).items()}
    cells |= {"replacement:kit": subject.replacement_kit, "switch:time": subject.switched_at}
    return cells | outcome_cells(subject.outcomes)


def outcome_cells(outcomes: dict[str, Observation]) -> dict[str, object]:
    cells: dict[str, object] = {}
    for name, known in outcomes.items():
        parts = {"outcome": known.value, "time": known.time, "event": known.event, "missing": bool(known.missing)}
        cells |= {f"{part}:{name}": value for part, value in parts.items()}
    return cells
