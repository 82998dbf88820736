"""The dependencies by which a route says who may call it. A route that names none stops the start."""

import hmac
from collections.abc import Iterator
from typing import Annotated, Any

from fastapi import Depends, FastAPI, Request
from fastapi.dependencies.models import Dependant
from fastapi.routing import APIRoute, iter_route_contexts
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from trialdraw.access.actors import Actor, Caller, Holding
from trialdraw.access.roles import ADMIN, Permission
from trialdraw.access.tables import hashed
from trialdraw.api.routing import Service, service
from trialdraw.database.connections import sql
from trialdraw.problems import CannotStart, Unauthenticated

Bearer = Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]
_FIND_TOKEN = "SELECT id, name, trial_id, role, sites FROM grants WHERE token_hash = %(hash)s AND revoked_at IS NULL"


class Guard:
    """Marks a dependency as one that decides who may call."""


class Public(Guard):
    async def __call__(self) -> None:
        """Anyone may."""


class AnyToken(Guard):
    def __call__(self, bearer: Bearer, running: Annotated[Service, Depends(service)]) -> Caller:
        if bearer is None:
            raise Unauthenticated("Send a token in the header Authorization: Bearer <token>.")
        token_hash = hashed(bearer.credentials)
        if running.admin_token and hmac.compare_digest(token_hash, hashed(running.admin_token)):
            return Caller("admin-token", "The server's admin token", [Holding(None, ADMIN, None)])
        # Never cached, so that a revocation holds at once on every replica.
        with running.db.transaction() as session:
            grant = sql(session, _FIND_TOKEN, {"hash": token_hash}).fetchone()
        if grant is None:
            raise Unauthenticated("This token is unknown or has been revoked. Ask the manager for a new one.")
        return Caller(f"token:{grant.id}", grant.name, [Holding(grant.trial_id, grant.role, grant.sites)])


TokenHolder = Annotated[Caller, Depends(AnyToken())]


class Requires(Guard):
    """A token with this permission, in the trial that the path names."""

    def __init__(self, permission: Permission) -> None:
        self.permission = permission

    async def __call__(self, request: Request, caller: TokenHolder) -> Actor:
        return caller.authorize(self.permission, request.path_params.get("trial_id"))


def requires(permission: Permission) -> Any:
    return Depends(Requires(permission))


def check_every_route_is_guarded(app: FastAPI) -> None:
    for route in iter_route_contexts(app.routes):
        if isinstance(route.original_route, APIRoute) and not any(_guards(route.dependant)):
            raise CannotStart(f"The route {route.path} does not say who may call it.")


def _guards(dependant: Dependant) -> Iterator[Guard]:
    for dependency in dependant.dependencies:
        if isinstance(dependency.call, Guard):
            yield dependency.call
        yield from _guards(dependency)
