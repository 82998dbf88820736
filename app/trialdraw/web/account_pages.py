"""Signing in and out, and taking up an invitation."""

import re

from fastapi import Response

from trialdraw.access import invitations, passwords
from trialdraw.access.schemas import FirstAdmin
from trialdraw.access.sign_in import sign_in, sign_out
from trialdraw.api.routing import Db, page_router
from trialdraw.database.connections import Database
from trialdraw.problems import Invalid
from trialdraw.trials.reading import read_trial
from trialdraw.validation import parse
from trialdraw.web.rendering import go_to, page
from trialdraw.web.visits import COOKIE, Visit, Visiting

router = page_router()
_OWN_PATH = re.compile(r"/[a-z][!-\[\]-~]*")


@router.get("/sign-in")
def sign_in_page(visit: Visiting) -> Response:
    return _onward(visit) if visit.caller else page(visit, "sign_in.html")


@router.post("/sign-in")
def submit_sign_in(db: Db, visit: Visiting) -> Response:
    try:
        secret = sign_in(db=db, email=visit.form.get("email", ""), password=visit.form.get("password", ""))
    except Invalid as invalid:
        return page(visit, "sign_in.html", faults=invalid.faults)
    return _signed_in(db, visit, secret)


@router.post("/sign-out")
def submit_sign_out(db: Db, visit: Visiting) -> Response:
    sign_out(db=db, secret=visit.secret)
    response = go_to("/sign-in")
    response.delete_cookie(COOKIE)
    return response


@router.get("/invitations/{secret}")
def invitation_page(db: Db, visit: Visiting, secret: str) -> Response:
    return _invitation(db, visit, secret)


@router.post("/invitations/{secret}")
def submit_invitation(db: Db, visit: Visiting, secret: str) -> Response:
    invitation, password = invitations.read_invitation(db=db, secret=secret), visit.form.get("password", "")
    try:
        if invitation.account is None:
            passwords.check_typed_twice(password, visit.form.get("password_again", ""))
        if invitation.grant.trial_id:
            cookie = invitations.accept_invitation(db=db, secret=secret, password=password)
        else:
            admin = parse(FirstAdmin, {name: visit.form.get(name, "") for name in FirstAdmin.model_fields})
            cookie = invitations.become_first_admin(db=db, secret=secret, password=password, **dict(admin))
    except Invalid as invalid:
        return _invitation(db, visit, secret, invalid)
    return _signed_in(db, visit, cookie)


def _invitation(db: Database, visit: Visit, secret: str, invalid: Invalid | None = None) -> Response:
    invitation = invitations.read_invitation(db=db, secret=secret)
    trial_id = invitation.grant.trial_id
    return page(
        visit,
        "invitation.html",
        faults=invalid.faults if invalid else (),
        invitation=invitation,
        trial=read_trial(db, trial_id) if trial_id else None,
        shortest=passwords.SHORTEST,
    )


def _signed_in(db: Database, visit: Visit, secret: str) -> Response:
    """The cookie changes at sign-in, so that one planted before it is worth nothing."""
    sign_out(db=db, secret=visit.secret)
    visit.secret = secret
    return visit.set_cookie(_onward(visit))


def _onward(visit: Visit) -> Response:
    wanted = visit.request.query_params.get("next", "")
    return go_to(wanted if _OWN_PATH.fullmatch(wanted) else "/")
