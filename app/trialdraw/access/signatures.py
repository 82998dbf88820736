"""A person signs by giving their password again."""

from dataclasses import replace

from trialdraw.access.actors import Actor
from trialdraw.access.passwords import is_right
from trialdraw.access.sign_in import account_for
from trialdraw.database.connections import Database
from trialdraw.problems import Fault, Invalid


def sign(*, db: Database, actor: Actor, password: str) -> Actor:
    """The actor, now able to do what needs a signature. It is recorded with the event that they cause."""
    with db.transaction() as session:
        account = account_for(session, actor.id.removeprefix("person:"))
    if account is None or not is_right(password, account.password_hash):
        raise Invalid(Fault("password", "This is not your password, so nothing was done. Try again."))
    return replace(actor, has_signed=True)
