"""The doses so far, and the form that approves the next or goes lower."""

from typing import Annotated

import numpy as np
from fastapi import Response

from trialdraw.access.actors import Actor
from trialdraw.access.roles import Permission
from trialdraw.access.signatures import sign
from trialdraw.api.routing import Db, page_router
from trialdraw.doses import committee
from trialdraw.doses.schemas import DoseReview, NewDecision
from trialdraw.proof.events.doses import DoseDecided
from trialdraw.web.rendering import done, page
from trialdraw.web.visits import Person, ThisTrial, Visiting, person_with

router = page_router()
Reader = Annotated[Actor, person_with(Permission.DOSES_READ)]


@router.api_route("/trials/{trial_id}/doses", methods=["GET", "POST"])
def doses_page(db: Db, visit: Visiting, person: Person, actor: Reader, trial: ThisTrial) -> Response:
    if visit.fields:
        member = person.authorize(Permission.DOSES_DECIDE, trial.id)
        with visit.keeping_faults():
            decision = visit.read(NewDecision)
            signer = sign(db=db, actor=member, password=visit.form.get("password", ""))
            committee.decide_dose(db=db, actor=signer, trial_id=trial.id, decision=decision)
            return done(visit, f"/trials/{trial.id}/doses", "The decision is recorded.")
    review = committee.read_doses(db=db, actor=actor, trial_id=trial.id)
    return page(
        visit, "doses/review.html", trial=trial, review=review, medians=_medians(review), meaning=DoseDecided.meaning
    )


def _medians(review: DoseReview) -> list[tuple[float, float]]:
    """The fitted median time at five doses across the range."""
    if not (review.curve and review.curve.beta and review.curve.scale and review.dose_range):
        return []
    log_time = np.polyval(review.curve.beta[::-1], np.linspace(0, 1, 5)) + review.curve.scale * np.log(np.log(2))
    low, high = review.dose_range
    return list(zip(np.linspace(low, high, 5), np.exp(log_time.clip(-99, 99)), strict=True))
