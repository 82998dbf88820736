"""Outcomes."""

from typing import Annotated

from fastapi import Response

from trialdraw.access.actors import Actor
from trialdraw.access.guards import requires
from trialdraw.access.roles import Permission
from trialdraw.api.routing import Db, api_router
from trialdraw.outcomes import recording
from trialdraw.outcomes.schemas import NewOutcome, OutcomeEntry
from trialdraw.subjects.schemas import Grounds

router = api_router("/trials/{trial_id}/subjects/{subject_id:path}/outcomes", "Outcomes")
Recorder = Annotated[Actor, requires(Permission.OUTCOMES_RECORD)]
CHANGED = {"model": OutcomeEntry, "description": "A change, or a repeat of what is recorded already."}


@router.put("/{name:path}", status_code=201, responses={200: CHANGED})
def record_outcome(
    db: Db, actor: Recorder, trial_id: str, subject_id: str, name: str, body: NewOutcome, response: Response
) -> OutcomeEntry:
    """Record an outcome, or change it. The earlier entries are kept. Sending it again does no harm."""
    done = recording.record_outcome(db=db, actor=actor, trial_id=trial_id, subject_id=subject_id, name=name, given=body)
    response.status_code = 201 if done.is_first else 200
    return done.entry


@router.post("/{name:path}/retraction", status_code=201)
def take_back_outcome(
    db: Db, actor: Recorder, trial_id: str, subject_id: str, name: str, body: Grounds
) -> OutcomeEntry:
    """Take back an outcome that should not have been recorded. It is awaited again."""
    return recording.take_back(
        db=db, actor=actor, trial_id=trial_id, subject_id=subject_id, name=name, reason=body.reason
    )
