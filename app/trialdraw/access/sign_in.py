"""Signing people in and out."""

import secrets
from datetime import UTC, datetime, timedelta

from sqlmodel import Session, col, delete, select, update

from trialdraw.access.actors import Caller, Holding
from trialdraw.access.passwords import is_right
from trialdraw.access.tables import Account, Grant, SignIn, hashed
from trialdraw.database.connections import Database
from trialdraw.problems import Fault, Invalid
from trialdraw.validation import fold

IDLE_LIMIT = timedelta(minutes=30)
TOTAL_LIMIT = timedelta(hours=12)


def sign_in(*, db: Database, email: str, password: str) -> str:
    """Returns the secret for the browser's cookie."""
    with db.transaction() as session:
        account = account_for(session, email)
    if not is_right(password, account.password_hash if account else None) or account is None:
        raise Invalid(Fault("email", "The email address or the password is wrong. Check both, and try again."))
    with db.transaction() as session:
        return start_sign_in(session, account)


def start_sign_in(session: Session, account: Account) -> str:
    now, secret = datetime.now(UTC), secrets.token_urlsafe(32)
    session.exec(delete(SignIn).where(col(SignIn.started_at) < now - TOTAL_LIMIT))
    session.add(SignIn(secret_hash=hashed(secret), account_id=account.id, started_at=now, seen_at=now))
    return secret


def sign_out(*, db: Database, secret: str) -> None:
    with db.transaction() as session:
        session.exec(delete(SignIn).where(col(SignIn.secret_hash) == hashed(secret)))


def signed_in(*, db: Database, secret: str) -> Caller | None:
    now = datetime.now(UTC)
    still_good = update(SignIn).where(
        col(SignIn.secret_hash) == hashed(secret),
        col(SignIn.seen_at) > now - IDLE_LIMIT,
        col(SignIn.started_at) > now - TOTAL_LIMIT,
    )
    with db.transaction() as session:
        account_id = session.scalar(still_good.values(seen_at=now).returning(col(SignIn.account_id)))
        if account_id is None:
            return None
        account = session.get_one(Account, account_id)
        grants = [grant for grant in grants_of(session, account) if grant.revoked_at is None]
    return Caller(account.actor_id, account.name, [Holding(g.trial_id, g.role, g.sites) for g in grants])


def account_for(session: Session, email: str) -> Account | None:
    if "\0" in email:
        return None
    return session.exec(select(Account).where(Account.email == fold(email))).first()


def grants_of(session: Session, account: Account) -> list[Grant]:
    return list(session.exec(select(Grant).where(Grant.account_id == account.id)))
