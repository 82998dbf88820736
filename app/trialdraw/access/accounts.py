"""Finding and showing accounts."""

from collections import defaultdict

from sqlmodel import Session, col, select

from trialdraw.access.actors import Actor
from trialdraw.access.schemas import AccountView, HeldRole
from trialdraw.access.tables import Account, Grant
from trialdraw.database.connections import Database
from trialdraw.problems import NotFound
from trialdraw.validation import fold, quoted


def account_for(session: Session, email: str) -> Account | None:
    if "\0" in email:
        return None
    return session.exec(select(Account).where(Account.email == fold(email))).first()


def account_of(session: Session, actor: Actor) -> Account:
    return session.exec(select(Account).where(Account.email == actor.id.removeprefix("person:"))).one()


def find_account(session: Session, account_id: str, *, lock: bool = False) -> Account:
    for_update = {"key_share": True} if lock else None  # FOR NO KEY UPDATE, which lets other rows refer to it.
    account = session.get(Account, account_id, with_for_update=for_update, populate_existing=True)
    if account is None:
        raise NotFound(f"There is no account {quoted(account_id)}.")
    return account


def as_actor(account: Account) -> Actor:
    return Actor(account.actor_id, account.name)


def grants_of(session: Session, account: Account) -> list[Grant]:
    """Revoked ones too."""
    return list(session.exec(select(Grant).where(Grant.account_id == account.id).order_by(col(Grant.issued_at))))


def list_accounts(*, db: Database) -> list[AccountView]:
    with db.transaction(snapshot=True) as session:
        held = defaultdict(list)
        for grant in session.exec(select(Grant).join(Account).order_by(col(Grant.issued_at))):
            held[grant.account_id].append(grant)
        accounts = session.exec(select(Account).order_by(col(Account.email)))
        return [_view(account, held[account.id]) for account in accounts]


def view_account(*, db: Database, account_id: str) -> AccountView:
    with db.transaction() as session:
        account = find_account(session, account_id)
        return _view(account, grants_of(session, account))


def view_own_account(*, db: Database, actor: Actor) -> AccountView:
    with db.transaction() as session:
        account = account_of(session, actor)
        return _view(account, grants_of(session, account))


def _view(account: Account, grants: list[Grant]) -> AccountView:
    roles = dict.fromkeys((grant.trial_id, grant.role) for grant in grants if grant.revoked_at is None)
    return AccountView(
        second_factor=account.has_second_factor,
        recovery_codes_left=len(account.recovery_hashes or ()),
        roles=[HeldRole(trial_id=trial_id, role=role) for trial_id, role in roles],
        **account.model_dump(include=set(AccountView.model_fields)),
    )
