"""Looks and recommendations."""

from typing import Annotated, Any

from fastapi import Response

from trialdraw.access.actors import Actor
from trialdraw.access.guards import requires
from trialdraw.access.roles import Permission
from trialdraw.api.listing import ListQuery, list_of, listing, short_listing
from trialdraw.api.routing import Db, api_router
from trialdraw.blinded.looks import Look, list_looks
from trialdraw.interim import look_data, looks, recommendations
from trialdraw.interim.frozen import FrozenSubject
from trialdraw.interim.rerandomization import Rerandomization, rerandomize
from trialdraw.interim.schemas import Acceptance, Advice, ClosedReport, NewLook, Recommendation
from trialdraw.trials.reading import read_trial

router = api_router("/trials/{trial_id}", "Looks")
Member = Annotated[Actor, requires(Permission.TRIAL_READ)]
Statistician = Annotated[Actor, requires(Permission.LOOKS_MANAGE)]
Reader = Annotated[Actor, requires(Permission.LOOKS_READ)]
Committee = Annotated[Actor, requires(Permission.LOOKS_RECOMMEND)]


@router.get("/looks", **list_of(Look))
def list_looks_taken(db: Db, actor: Member, trial_id: str, options: ListQuery) -> Any:
    """When each look was taken, and by whom."""
    read_trial(db, trial_id)
    return short_listing(options, list_looks(db=db, trial_id=trial_id), Look, f"{trial_id}-looks")


@router.post(
    "/unblinded/looks",
    status_code=201,
    responses={200: {"model": ClosedReport, "description": "No new data: the last look."}},
)
def take_look(
    db: Db, actor: Statistician, trial_id: str, response: Response, body: NewLook | None = None
) -> ClosedReport:
    """Freeze the data, test them by the analysis plan, and give the closed report."""
    number, is_new = looks.take_look(db=db, actor=actor, trial_id=trial_id, wanted=body or NewLook())
    response.status_code = 201 if is_new else 200
    return looks.closed_report(db=db, actor=actor, trial_id=trial_id, number=number)


@router.get("/unblinded/looks/{look}")
def get_closed_report(db: Db, actor: Reader, trial_id: str, look: int) -> ClosedReport:
    """The results by arm, as they were when the look was taken, and the recommendations on them."""
    return looks.closed_report(db=db, actor=actor, trial_id=trial_id, number=look)


@router.get("/unblinded/looks/{look}/data", **list_of(FrozenSubject))
def list_look_data(db: Db, actor: Statistician, trial_id: str, look: int, options: ListQuery) -> Any:
    """Each subject as the look saw them."""
    return listing(options, *look_data.read(db=db, actor=actor, trial_id=trial_id, number=look))


@router.get("/unblinded/looks/{look}/rerandomization")
def rerandomize_look(db: Db, actor: Reader, trial_id: str, look: int) -> Rerandomization:
    """For each comparison, the p-value from running the trial's own method again on its own subjects."""
    return rerandomize(db=db, actor=actor, trial_id=trial_id, number=look)


@router.post("/unblinded/looks/{look}/recommendations", status_code=201)
def recommend(db: Db, actor: Committee, trial_id: str, look: int, body: Advice) -> Recommendation:
    """Record the committee's recommendation on the latest look. It changes nothing until it is accepted."""
    return recommendations.recommend(db=db, actor=actor, trial_id=trial_id, look=look, advice=body)


@router.post(
    "/unblinded/looks/{look}/recommendations/{number}/acceptance",
    status_code=201,
    responses={200: {"model": Recommendation, "description": "It had been accepted already."}},
)
def accept_recommendation(
    db: Db,
    actor: Statistician,
    trial_id: str,
    look: int,
    number: int,
    response: Response,
    body: Acceptance | None = None,
) -> Recommendation:
    """Apply it: amend the design from the very next subject, or close the trial."""
    accepted, is_new = recommendations.accept(
        db=db, actor=actor, trial_id=trial_id, look=look, number=number, how=body or Acceptance()
    )
    response.status_code = 201 if is_new else 200
    return accepted
