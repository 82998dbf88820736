"""A look's data, for the statistician to take away."""

from typing import Any

from trialdraw.access.actors import Actor
from trialdraw.api.listing import Fetch, Sheet, in_memory
from trialdraw.audit.standings import MARKS, outcome_cells, outcome_columns
from trialdraw.database.connections import Database
from trialdraw.interim.frozen import FrozenSubject
from trialdraw.interim.looks import reopen


def read(
    *, db: Database, actor: Actor, trial_id: str, number: int
) -> tuple[Fetch[FrozenSubject], Sheet[FrozenSubject]]:
    _, then, subjects = reopen(db=db, actor=actor, trial_id=trial_id, number=number, view="data")
    factors = [factor.name for factor in then.design.factors_since(*then.designs.values())]
    columns = ["sequence", "subject_id", "site", "arm", "design_version", *factors, *outcome_columns(then.design)]
    columns += [*(f"corrected:{name}" for name in factors), *(f"mark:{mark}" for mark in MARKS.values())]
    columns += ["switch:time", "switch:to"] * any(subject.switched_to for subject in subjects)
    return in_memory(subjects), Sheet(f"{trial_id}-look-{number}", columns, _cells)


def _cells(subject: FrozenSubject) -> dict[str, Any]:
    corrected = {f"corrected:{name}": value for name, value in (subject.corrected_factors or {}).items()}
    marks = {f"mark:{mark}": getattr(subject, mark) for mark in MARKS.values()}
    switch = {"switch:time": subject.switched_at, "switch:to": subject.switched_to}
    return dict(subject) | subject.factors | corrected | marks | switch | outcome_cells(subject.outcomes)
