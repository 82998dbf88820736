"""Mail to the people who hold a role."""

from collections.abc import Collection

from sqlmodel import col, or_, select

from trialdraw.access.tables import Account, Grant
from trialdraw.mail import outbox
from trialdraw.trials.lock import LockedTrial


def tell(
    trial: LockedTrial,
    roles: Collection[str],
    *,
    site: str | set[str] | None = None,
    subject: str,
    body: str,
    page: str = "",
) -> None:
    """Write to all who hold one of the roles, at any site that is named. Anyone may read mail: it must name no arm."""
    if not outbox.is_set_up():
        return
    holders = select(Account.email, Grant.sites).join(Grant).where(col(Account.deactivated_at).is_(None))
    holders = holders.where(col(Grant.role).in_(roles), col(Grant.revoked_at).is_(None))
    holders = holders.where(or_(Grant.trial_id == trial.id, col(Grant.trial_id).is_(None)))  # None: an admin.
    about = {site} if isinstance(site, str) else site
    addresses = {
        email for email, sites in trial.session.exec(holders) if sites is None or about is None or about & set(sites)
    }
    text = f"{body}\n\n{outbox.link(f'/trials/{trial.id}{page}')}"
    for address in sorted(addresses):
        outbox.post(trial.session, to=address, subject=f"{trial.title_in_mail}: {subject}", body=text)
