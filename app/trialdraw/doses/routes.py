"""The safety committee of a dose-finding trial."""

from typing import Annotated

from trialdraw.access.actors import Actor
from trialdraw.access.guards import requires
from trialdraw.access.roles import Permission
from trialdraw.api.routing import Db, api_router
from trialdraw.doses import committee
from trialdraw.doses.schemas import DoseReview, NewDecision

router = api_router("/trials/{trial_id}/unblinded/doses", "Dose finding")
Reader = Annotated[Actor, requires(Permission.DOSES_READ)]
Committee = Annotated[Actor, requires(Permission.DOSES_DECIDE)]


@router.get("")
def review_doses(db: Db, actor: Reader, trial_id: str) -> DoseReview:
    """The outcomes by dose, the next dose with the reason for it, and at the end the chosen dose."""
    return committee.read_doses(db=db, actor=actor, trial_id=trial_id)


@router.post("/decisions", status_code=201)
def decide_dose(db: Db, actor: Committee, trial_id: str, body: NewDecision) -> DoseReview:
    """Approve the next dose, or choose a lower one."""
    return committee.decide_dose(db=db, actor=actor, trial_id=trial_id, decision=body)
