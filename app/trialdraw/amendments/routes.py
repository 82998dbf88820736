"""Amendments."""

from typing import Annotated, Any

from fastapi import Query, Response

from trialdraw.access.actors import Actor
from trialdraw.access.guards import requires
from trialdraw.access.roles import Permission
from trialdraw.amendments import amend
from trialdraw.amendments.schemas import Amendment, NewAmendment, PastAmendment
from trialdraw.api.listing import ListQuery, list_of, short_listing
from trialdraw.api.routing import Db, api_router
from trialdraw.validation import Document

router = api_router("/trials/{trial_id}/amendments", "Amendments")
Amender = Annotated[Actor, requires(Permission.DESIGN_AMEND)]
Member = Annotated[Actor, requires(Permission.TRIAL_READ)]


class AmendmentOptions(Document):
    dry_run: bool = False


@router.post("", status_code=201, responses={200: {"model": Amendment, "description": "A dry run."}})
def amend_design(
    db: Db,
    actor: Amender,
    trial_id: str,
    body: NewAmendment,
    options: Annotated[AmendmentOptions, Query()],
    response: Response,
) -> Amendment:
    """Put a new version of the design in force. With `dry_run`, only show the difference and its effects."""
    response.status_code = 200 if options.dry_run else 201
    return amend.amend(db=db, actor=actor, trial_id=trial_id, wanted=body, dry_run=options.dry_run)


@router.get("", **list_of(PastAmendment))
def list_amendments(db: Db, actor: Member, trial_id: str, options: ListQuery) -> Any:
    """Each amendment, with what it changed."""
    past = amend.list_amendments(db=db, actor=actor, trial_id=trial_id)
    return short_listing(options, past, PastAmendment, f"{trial_id}-amendments")
