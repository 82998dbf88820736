"""Nobody holds a blinded and an unblinded role in one trial, and nobody who has been unblinded goes back."""

from trialdraw.access.accounts import grants_of
from trialdraw.access.history import LockedAccount
from trialdraw.access.roles import ADMIN, ROLES
from trialdraw.access.tables import Grant
from trialdraw.problems import Conflict


def check_may_hold(locked: LockedAccount, grant: Grant) -> None:
    locked.must_be_active()
    email, wanted = locked.account.email, ROLES[grant.role]
    for held in grants_of(locked.session, locked.account):
        if held.role == grant.role == ADMIN and held.revoked_at is None:
            raise Conflict(f"{email} is an admin already.")
        same_trial = held.trial_id == grant.trial_id or None in (held.trial_id, grant.trial_id)
        if not same_trial or ROLES[held.role].unblinded == wanted.unblinded:
            continue
        if not wanted.unblinded:
            raise Conflict(f"{email} has held the unblinded role {held.role}, and cannot go back.")
        if held.revoked_at is None:
            raise Conflict(f"{email} holds the blinded role {held.role}. Nobody holds both sides.")
