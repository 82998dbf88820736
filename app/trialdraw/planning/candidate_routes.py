"""Candidate methods for a trial."""

from typing import Annotated, Any

from fastapi import Depends

from trialdraw.access.actors import Actor
from trialdraw.access.guards import requires
from trialdraw.access.roles import Permission
from trialdraw.api.listing import ListQuery, list_of, short_listing
from trialdraw.api.routing import Db, api_router
from trialdraw.planning import comparisons
from trialdraw.planning.schemas import Candidate, NewCandidate
from trialdraw.trials.reading import view_trial
from trialdraw.trials.schemas import TrialView

router = api_router("/trials/{trial_id}/candidates", "Planning")
Designer = Annotated[Actor, requires(Permission.DESIGN_AMEND)]


def _trial(db: Db, actor: Designer, trial_id: str) -> TrialView:
    return view_trial(db=db, actor=actor, trial_id=trial_id)


ThisTrial = Annotated[TrialView, Depends(_trial)]


@router.post("", status_code=202)
def add_candidate(db: Db, actor: Designer, trial: ThisTrial, body: NewCandidate) -> Candidate:
    """Simulate a method with this trial's arms, factors and open sites."""
    return comparisons.add(db=db, actor=actor, trial=trial, new=body)


@router.get("", **list_of(Candidate))
def list_candidates(db: Db, actor: Designer, trial: ThisTrial, options: ListQuery) -> Any:
    """Your own candidates, each with its result once it is done."""
    found = comparisons.candidates(db=db, actor=actor, trial=trial)
    return short_listing(options, found, Candidate, f"{trial.id}-candidates")


@router.post("/{candidate_id}/choice", status_code=204)
def choose_candidate(db: Db, actor: Designer, trial: ThisTrial, candidate_id: str) -> None:
    """Give the draft its method and strata. A blinded role's candidates are then forgotten."""
    comparisons.choose(db=db, actor=actor, trial=trial, candidate_id=candidate_id)


@router.delete("/{candidate_id}", status_code=204)
def remove_candidate(db: Db, actor: Designer, trial: ThisTrial, candidate_id: str) -> None:
    """Cancel it if it is running, and forget it."""
    comparisons.remove(db=db, actor=actor, trial=trial, candidate_id=candidate_id)
