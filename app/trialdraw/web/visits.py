"""Who a browser is signed in as, and whether a form that it posts is one that we gave it."""

import hmac
import secrets
from dataclasses import dataclass, field
from typing import Annotated, Any

from fastapi import Depends, Request, Response
from fastapi.concurrency import run_in_threadpool

from trialdraw.access.actors import Actor, Caller
from trialdraw.access.guards import Guard
from trialdraw.access.roles import Permission
from trialdraw.access.sign_in import signed_in
from trialdraw.access.tables import hashed
from trialdraw.api.routing import Db
from trialdraw.problems import Forbidden, Unauthenticated

COOKIE = "trialdraw"


@dataclass
class Visit:
    request: Request
    secret: str
    """The cookie. Before sign-in it is a random value that the server has no record of."""
    caller: Caller | None = None
    form: dict[str, str] = field(default_factory=dict)

    @property
    def form_token(self) -> str:
        return hashed(f"form:{self.secret}")

    def set_cookie(self, response: Response) -> Response:
        if self.request.cookies.get(COOKIE) != self.secret:
            secure = self.request.url.scheme == "https"
            response.set_cookie(COOKIE, self.secret, httponly=True, samesite="lax", secure=secure)
        return response


class _Anyone(Guard):
    async def __call__(self, request: Request, db: Db) -> Visit:
        cookie = request.cookies.get(COOKIE)
        visit = request.state.visit = Visit(request, cookie or secrets.token_urlsafe(32))
        if cookie:
            visit.caller = await run_in_threadpool(signed_in, db=db, secret=cookie)
        if request.method == "POST":
            async with request.form(max_files=0) as form:
                visit.form = {name: value for name, value in form.items() if isinstance(value, str)}
            ours = hmac.compare_digest(visit.form.get("form_token", "").encode(), visit.form_token.encode())
            if not ours or request.headers.get("sec-fetch-site") in ("cross-site", "same-site"):
                raise Forbidden("That form is out of date, so nothing was done. Open the page again.")
        return visit


Visiting = Annotated[Visit, Depends(_Anyone())]


async def _person(visit: Visiting) -> Caller:
    if visit.caller is None:
        raise Unauthenticated("Sign in first.")
    return visit.caller


Person = Annotated[Caller, Depends(_person)]


def person_with(permission: Permission) -> Any:
    async def authorize(request: Request, person: Person) -> Actor:
        return person.authorize(permission, request.path_params.get("trial_id"))

    return Depends(authorize)
