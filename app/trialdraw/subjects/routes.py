"""Mistakes, withdrawals, emergencies and the paper fallback."""

from typing import Annotated

from fastapi import Response

from trialdraw.access.actors import Actor
from trialdraw.access.guards import requires
from trialdraw.access.roles import Permission
from trialdraw.api.routing import Db, Keys, api_router
from trialdraw.enrolment.schemas import Randomization
from trialdraw.subjects import emergencies, mistakes, paper, replacements, switches
from trialdraw.subjects.schemas import (
    Correction,
    Grounds,
    KitReplacement,
    NewKit,
    NewSwitch,
    PaperAllocation,
    Recorded,
    Unblinding,
)

router = api_router("/trials/{trial_id}", "Mistakes and emergencies")
Investigator = Annotated[Actor, requires(Permission.SUBJECTS_UNBLIND)]
Manager = Annotated[Actor, requires(Permission.SUBJECTS_CORRECT)]
Carer = Annotated[Actor, requires(Permission.SUBJECTS_WITHDRAW)]
Dispenser = Annotated[Actor, requires(Permission.KITS_REPLACE)]
Recorder = Annotated[Actor, requires(Permission.OUTCOMES_RECORD)]
Clerk = Annotated[Actor, requires(Permission.PAPER_ENTER)]


@router.post("/subjects/{subject_id:path}/unblinding", status_code=201)
def unblind_subject(db: Db, actor: Investigator, trial_id: str, subject_id: str, body: Grounds) -> Unblinding:
    """Learn one subject's arm in an emergency. The manager is told at once, without the arm."""
    return emergencies.unblind_subject(db=db, actor=actor, trial_id=trial_id, subject_id=subject_id, reason=body.reason)


@router.post("/subjects/{subject_id:path}/errors", status_code=201)
def mark_in_error(db: Db, actor: Manager, trial_id: str, subject_id: str, body: Grounds) -> Recorded:
    """Record that the subject should not have been randomized. The allocation stands."""
    return mistakes.mark_in_error(db=db, actor=actor, trial_id=trial_id, subject_id=subject_id, reason=body.reason)


@router.post("/subjects/{subject_id:path}/corrections", status_code=201)
def correct_factors(db: Db, actor: Manager, trial_id: str, subject_id: str, body: Correction) -> Recorded:
    """Record the right values beside those that were used. The allocation stands."""
    return mistakes.correct_factors(db=db, actor=actor, trial_id=trial_id, subject_id=subject_id, correction=body)


@router.post("/subjects/{subject_id:path}/withdrawal", status_code=201)
def withdraw_subject(db: Db, actor: Carer, trial_id: str, subject_id: str, body: Grounds) -> Recorded:
    """Record that the subject has left the trial. The allocation stands."""
    return mistakes.withdraw(db=db, actor=actor, trial_id=trial_id, subject_id=subject_id, reason=body.reason)


@router.post("/subjects/{subject_id:path}/kit-replacements", status_code=201, responses={200: {"model": NewKit}})
def replace_kit(
    db: Db, vault: Keys, actor: Dispenser, trial_id: str, subject_id: str, body: KitReplacement, response: Response
) -> NewKit:
    """Give the subject another kit of their arm. The same request again gets the same answer, with a 200."""
    answer, is_new = replacements.replace_kit(
        db=db, vault=vault, actor=actor, trial_id=trial_id, subject_id=subject_id, wanted=body
    )
    response.status_code = 201 if is_new else 200
    return answer


@router.post("/paper-allocations", status_code=201, response_model_exclude_none=True)
def enter_from_paper(db: Db, actor: Clerk, trial_id: str, body: PaperAllocation) -> Randomization:
    """Enter an allocation that was made on paper during an outage. It stays marked as such."""
    return paper.enter_from_paper(db=db, actor=actor, trial_id=trial_id, made=body)


@router.post("/subjects/{subject_id:path}/switch", status_code=201)
def record_switch(db: Db, actor: Recorder, trial_id: str, subject_id: str, body: NewSwitch) -> Recorded:
    """Record that the subject now takes another treatment. It replaces any earlier record, and unblinds nobody."""
    return switches.record_switch(db=db, actor=actor, trial_id=trial_id, subject_id=subject_id, switch=body)


@router.post("/subjects/{subject_id:path}/switch-retraction", status_code=201)
def take_back_switch(db: Db, actor: Recorder, trial_id: str, subject_id: str, body: Grounds) -> Recorded:
    """Take back a switch that should not have been recorded."""
    return switches.take_back_switch(db=db, actor=actor, trial_id=trial_id, subject_id=subject_id, reason=body.reason)
