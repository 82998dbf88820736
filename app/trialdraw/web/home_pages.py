"""A person's trials, and an admin's tokens."""

from typing import Annotated

from fastapi import Response

from trialdraw.access import grants
from trialdraw.access.actors import Actor
from trialdraw.access.roles import Permission
from trialdraw.access.schemas import GrantView, NewAdminToken
from trialdraw.api.routing import Db, page_router
from trialdraw.database.connections import Database
from trialdraw.problems import Invalid
from trialdraw.trials.reading import list_trials
from trialdraw.validation import parse
from trialdraw.web.rendering import go_to, page
from trialdraw.web.visits import Person, Visiting, person_with

router = page_router()
Admin = Annotated[Actor, person_with(Permission.TRIALS_REGISTER)]


@router.get("/")
def home_page(db: Db, visit: Visiting, person: Person) -> Response:
    trials = list_trials(db=db, caller=person)
    enrolling = {trial.id for trial in trials if person.may(Permission.SUBJECTS_ENROL, trial.id)}
    return page(visit, "home.html", trials=trials, enrolling=enrolling)


@router.get("/admin/tokens")
def admin_tokens_page(db: Db, visit: Visiting, actor: Admin) -> Response:
    return page(visit, "admin_tokens.html", tokens=_tokens(db), issued=None)


@router.post("/admin/tokens")
def submit_admin_token(db: Db, visit: Visiting, actor: Admin) -> Response:
    try:
        name = parse(NewAdminToken, {"name": visit.form.get("name", "")}).name
    except Invalid as invalid:
        return page(visit, "admin_tokens.html", faults=invalid.faults, tokens=_tokens(db), issued=None)
    issued = grants.issue_admin_token(db=db, actor=actor, name=name)
    return page(visit, "admin_tokens.html", tokens=_tokens(db), issued=issued)


@router.post("/admin/tokens/{token_id}/revoke")
def submit_revocation(db: Db, actor: Admin, token_id: str) -> Response:
    grants.revoke_admin_token(db=db, grant_id=token_id)
    return go_to("/admin/tokens")


def _tokens(db: Database) -> list[GrantView]:
    held = grants.list_grants(db=db, trial_id=None)
    return [grant for grant in held if grant.kind == "token" and grant.revoked_at is None]
