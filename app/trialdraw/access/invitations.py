"""People get a role by a one-time link.

The role goes to whoever has the link and the account's password, never to an email address alone. So a
manager who makes an account in someone else's name does not gain the roles that other trials later offer it.
"""

import secrets
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from sqlmodel import Session, col, select, update

from trialdraw.access.actors import Actor
from trialdraw.access.grants import add_grant, admin_grant, event_for
from trialdraw.access.passwords import hash_password, is_right
from trialdraw.access.roles import ADMIN, ROLES
from trialdraw.access.schemas import NewInvitation
from trialdraw.access.sign_in import account_for, grants_of, start_sign_in
from trialdraw.access.tables import Account, Grant, hashed
from trialdraw.database.connections import Database, sql
from trialdraw.problems import Conflict, Fault, Invalid, NotFound
from trialdraw.proof.events.access import InvitationAccepted, PersonInvited
from trialdraw.trials.lock import locked_trial

LIFETIME = timedelta(days=7)


@dataclass(frozen=True)
class Invitation:
    grant: Grant
    account: Account | None
    """The account that the invited address already has."""


def invite(*, db: Database, actor: Actor, trial_id: str, wanted: NewInvitation) -> tuple[str, str]:
    """Returns the grant's id, and the secret for its link."""
    secret = secrets.token_urlsafe(32)
    with locked_trial(db, trial_id) as trial:
        grant = add_grant(trial, actor, wanted, email=wanted.email, link_hash=hashed(secret))
        if account := account_for(trial.session, wanted.email):
            _keep_sides_apart(trial.session, account, grant)
        trial.record(event_for(PersonInvited, grant), by=actor)
    return grant.id, secret


def invite_first_admin(*, db: Database) -> str | None:
    """The secret for a set-up link, unless someone is an admin already."""
    secret = secrets.token_urlsafe(32)
    with db.transaction() as session:
        if session.exec(select(Grant).where(Grant.role == ADMIN, col(Grant.account_id).is_not(None))).first():
            return None
        session.add(admin_grant(name="", issued_by="Set-up link", link_hash=hashed(secret)))
    return secret


def read_invitation(*, db: Database, secret: str) -> Invitation:
    with db.transaction() as session:
        grant = _pending(session, secret)
        return Invitation(grant, account_for(session, grant.email) if grant.email else None)


def accept_invitation(*, db: Database, secret: str, password: str) -> str:
    """Take up a role in a trial. Returns the secret for the browser's cookie."""
    invitation = read_invitation(db=db, secret=secret)
    offered = invitation.grant
    account = _account(invitation.account, str(offered.email), offered.name, password)
    with locked_trial(db, str(offered.trial_id)) as trial:
        grant = _take(trial.session, secret, account)
        trial.record(event_for(InvitationAccepted, grant), by=Actor(account.actor_id, account.name))
        return start_sign_in(trial.session, account)


def become_first_admin(*, db: Database, secret: str, email: str, name: str, password: str) -> str:
    """Use a set-up link. Returns the secret for the browser's cookie."""
    with db.transaction() as session:
        existing = account_for(session, email)
    account = _account(existing, email, name, password)
    with db.transaction() as session:
        grant = _take(session, secret, account)
        grant.name, grant.email = account.name, account.email
        other_links = update(Grant).where(col(Grant.role) == ADMIN, col(Grant.link_hash).is_not(None))
        session.exec(other_links.values(revoked_at=datetime.now(UTC)))
        return start_sign_in(session, account)


def _pending(session: Session, secret: str) -> Grant:
    grant = session.exec(select(Grant).where(Grant.link_hash == hashed(secret))).first()
    if grant is None or grant.revoked_at or datetime.now(UTC) > grant.issued_at + LIFETIME:
        raise NotFound("This link has been used, has been withdrawn, or is too old. Ask for a new one.")
    return grant


def _account(existing: Account | None, email: str, name: str, password: str) -> Account:
    """Hashing is slow on purpose, so this runs before any lock is taken."""
    if existing is None:
        return Account(email=email, name=name, password_hash=hash_password(password))
    if not is_right(password, existing.password_hash):
        raise Invalid(Fault("password", "This is not the password of your account. Try again."))
    return existing


def _take(session: Session, secret: str, account: Account) -> Grant:
    # One acceptance at a time: two in different trials share no other lock.
    sql(session, "LOCK TABLE accounts IN SHARE ROW EXCLUSIVE MODE")
    grant = _pending(session, secret)
    current = account_for(session, account.email)
    if current is None:
        session.add(account)
        session.flush()
    elif current.id != account.id:
        raise Conflict("An account with this address was made a moment ago. Open the link again.")
    _keep_sides_apart(session, account, grant)
    grant.account_id, grant.link_hash = account.id, None
    return grant


def _keep_sides_apart(session: Session, account: Account, grant: Grant) -> None:
    wanted = ROLES[grant.role]
    for held in grants_of(session, account):
        same_trial = held.trial_id == grant.trial_id or None in (held.trial_id, grant.trial_id)
        if not same_trial or ROLES[held.role].unblinded == wanted.unblinded:
            continue
        if not wanted.unblinded:
            raise Conflict(f"{account.email} has held the unblinded role {held.role}, and cannot go back.")
        if held.revoked_at is None:
            raise Conflict(f"{account.email} holds the blinded role {held.role}. Nobody holds both sides.")
