"""The subjects that an export holds, and the changes that led to how they stand."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any

from sqlmodel import col, func, select

from trialdraw.api.listing import Fetch, Sheet, batches
from trialdraw.audit.standings import KINDS_OF_STANDING, MARKS, outcome_cells
from trialdraw.audit.tables import AuditEvent, about
from trialdraw.database.connections import Database
from trialdraw.design.observations import Observation
from trialdraw.exports.dictionary import Variable, dictionary
from trialdraw.proof.events.kits import KitReplaced
from trialdraw.proof.events.outcomes import OutcomeRecorded, OutcomeTakenBack
from trialdraw.proof.events.subjects import (
    EnteredFromPaper,
    FactorsCorrected,
    SubjectImported,
    SubjectRandomized,
    SwitchTakenBack,
    TreatmentSwitched,
)
from trialdraw.trials.reading import designs_of
from trialdraw.trials.schemas import TrialView

_ENROLMENTS = (SubjectRandomized.kind, EnteredFromPaper.kind, SubjectImported.kind)


@dataclass(frozen=True)
class Entry:
    """The values that one audit event set. None is a value that was cleared."""

    subject_id: str
    site: str
    values: dict[str, Any]
    is_first: bool
    at: datetime
    actor: str
    actor_name: str
    reason: str | None
    receipt: str


@dataclass(frozen=True)
class Dataset:
    """Of the trail it reads only the public half, and only what bears on the sheet's columns and the view's sites."""

    db: Database
    trial: TrialView
    fetch: Fetch[Any]
    sheet: Sheet[Any]
    before: int
    """The position in the trail that `fetch` reads up to."""

    @cached_property
    def variables(self) -> list[Variable]:
        return dictionary(self.sheet.columns, designs_of(self.db, self.trial.id).values(), self.trial.sites)

    def rows(self) -> Iterator[dict[str, Any]]:
        return (self.sheet.cells(subject) for batch in batches(self.fetch) for subject in batch)

    def entries(self) -> Iterator[Entry]:
        """Subject by subject, oldest first."""
        for batch in batches(self.fetch):
            rows = {subject.subject_id: self.sheet.cells(subject) for subject in batch}
            query = select(AuditEvent).where(about(self.trial.id, rows), AuditEvent.position < self.before)
            events = defaultdict(list)
            with self.db.transaction() as session:
                for event in session.exec(query.order_by(col(AuditEvent.position))):
                    events[event.details["subject_id"]].append(event)
            for subject_id, row in rows.items():
                yield from filter(None, (self._entry(event, row) for event in events[subject_id]))

    def actors(self) -> list[tuple[str, str]]:
        """The id and name of each who may have made an entry."""
        kinds = [*_ENROLMENTS, *KINDS_OF_STANDING]
        if not any(variable.form == "Outcomes" for variable in self.variables):
            kinds = [kind for kind in kinds if kind not in (OutcomeRecorded.kind, OutcomeTakenBack.kind)]
        query = select(AuditEvent.actor, func.max(AuditEvent.actor_name)).where(
            AuditEvent.trial_id == self.trial.id,
            col(AuditEvent.kind).in_(kinds),
            AuditEvent.position < self.before,
            col(AuditEvent.details)["site"].as_string().in_([site.code for site in self.trial.sites]),
        )
        with self.db.transaction() as session:
            return list(session.exec(query.group_by(col(AuditEvent.actor)).order_by(func.min(AuditEvent.position))))

    def _entry(self, event: AuditEvent, row: dict[str, Any]) -> Entry | None:
        if is_first := event.kind in _ENROLMENTS:
            fixed = (variable.name for variable in self.variables if variable.form == "Randomization")
            values = {name: row[name] for name in fixed if row.get(name) is not None}
            values |= {f"mark:{mark}": False for mark in MARKS.values()}
        else:
            values = _set_by(event.kind, event.details)
        if not (values := {name: values[name] for name in self.sheet.columns if name in values}):
            return None
        who = event.at, event.actor, event.actor_name, event.details.get("reason"), event.hash
        return Entry(row["subject_id"], row["site"], values, is_first, *who)


def _set_by(kind: str, details: dict[str, Any]) -> dict[str, Any]:
    match kind:
        case FactorsCorrected.kind:
            return {f"corrected:{name}": value for name, value in details["factors"].items()}
        case KitReplaced.kind:
            return {"replacement:kit": details["kit"]}
        case TreatmentSwitched.kind | SwitchTakenBack.kind:
            return {"switch:time": details.get("time")}
        case OutcomeRecorded.kind:
            return outcome_cells({details["outcome"]: Observation(**details["observation"])})
        case OutcomeTakenBack.kind:
            return dict.fromkeys(outcome_cells({details["outcome"]: Observation()}))
    return {f"mark:{MARKS[kind]}": True} if kind in MARKS else {}
