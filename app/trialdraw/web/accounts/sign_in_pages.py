"""Signing in and out, and taking up an invitation."""

import re

from fastapi import Response

from trialdraw.access import invitations, passwords
from trialdraw.access.schemas import FirstAdmin
from trialdraw.access.sign_in import sign_in, sign_out
from trialdraw.api.routing import Db, page_router
from trialdraw.database.connections import Database
from trialdraw.trials.reading import read_trial
from trialdraw.web.rendering import go_to, page
from trialdraw.web.visits import COOKIE, Visit, Visiting

router = page_router()
_OWN_PATH = re.compile(r"/[a-z][!-\[\]-~]*")


@router.get("/sign-in")
def sign_in_page(visit: Visiting) -> Response:
    return _onward(visit) if visit.caller else page(visit, "accounts/sign_in.html")


@router.post("/sign-in")
def submit_sign_in(db: Db, visit: Visiting) -> Response:
    with visit.keeping_faults():
        secret = sign_in(db=db, email=visit.form.get("email", ""), password=visit.form.get("password", ""))
        return _signed_in(db, visit, secret)
    return page(visit, "accounts/sign_in.html")


@router.post("/sign-out")
def submit_sign_out(db: Db, visit: Visiting) -> Response:
    sign_out(db=db, secret=visit.secret)
    response = go_to("/sign-in")
    response.delete_cookie(COOKIE)
    return response


@router.get("/invitations/{secret}")
def invitation_page(db: Db, visit: Visiting, secret: str) -> Response:
    invitation = invitations.read_invitation(db=db, secret=secret)
    trial = read_trial(db, invitation.grant.trial_id) if invitation.grant.trial_id else None
    return page(visit, "accounts/invitation.html", invitation=invitation, trial=trial, shortest=passwords.SHORTEST)


@router.post("/invitations/{secret}")
def submit_invitation(db: Db, visit: Visiting, secret: str) -> Response:
    invitation, password = invitations.read_invitation(db=db, secret=secret), visit.form.get("password", "")
    with visit.keeping_faults():
        if invitation.account is None:
            passwords.check_typed_twice(password, visit.form.get("password_again", ""))
        if invitation.grant.trial_id:
            cookie = invitations.accept_invitation(db=db, secret=secret, password=password)
        else:
            admin = visit.read(FirstAdmin)
            cookie = invitations.become_first_admin(db=db, secret=secret, password=password, **dict(admin))
        return _signed_in(db, visit, cookie)
    return invitation_page(db, visit, secret)


def _signed_in(db: Database, visit: Visit, secret: str) -> Response:
    """The cookie changes at sign-in, so that one planted before it is worth nothing."""
    sign_out(db=db, secret=visit.secret)
    visit.secret = secret
    return visit.set_cookie(_onward(visit))


def _onward(visit: Visit) -> Response:
    wanted = visit.request.query_params.get("next", "")
    return go_to(wanted if _OWN_PATH.fullmatch(wanted) else "/")
