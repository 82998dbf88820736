"""What the server's admin looks after."""

from typing import Annotated

from fastapi import Response

from trialdraw.access import grants
from trialdraw.access.actors import Actor
from trialdraw.access.roles import Permission
from trialdraw.access.schemas import GrantView, NewAdminToken
from trialdraw.api.routing import Db, page_router
from trialdraw.database.connections import Database
from trialdraw.web.rendering import go_to, page
from trialdraw.web.visits import Visiting, person_with

router = page_router()
Admin = Annotated[Actor, person_with(Permission.ACCOUNTS_MANAGE)]


@router.get("/admin/tokens")
def admin_tokens_page(db: Db, visit: Visiting, actor: Admin) -> Response:
    return page(visit, "accounts/admin_tokens.html", tokens=_tokens(db), issued=None)


@router.post("/admin/tokens")
def submit_admin_token(db: Db, visit: Visiting, actor: Admin) -> Response:
    issued = None
    with visit.keeping_faults():
        issued = grants.issue_admin_token(db=db, actor=actor, name=visit.read(NewAdminToken).name)
    return page(visit, "accounts/admin_tokens.html", tokens=_tokens(db), issued=issued)


@router.post("/admin/tokens/{token_id}/revoke")
def submit_revocation(db: Db, actor: Admin, token_id: str) -> Response:
    grants.revoke_admin_token(db=db, grant_id=token_id)
    return go_to("/admin/tokens")


def _tokens(db: Database) -> list[GrantView]:
    held = grants.list_grants(db=db, trial_id=None)
    return [grant for grant in held if grant.kind == "token" and grant.revoked_at is None]
