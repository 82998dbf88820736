"""The audit trail's public half."""

from collections.abc import Iterable

from sqlmodel import col, select

from trialdraw.api.listing import Fetch, batches
from trialdraw.audit.tables import AuditEvent, last_position
from trialdraw.blinded.schemas import ChainVerification
from trialdraw.database.connections import Database
from trialdraw.proof.chain import ChainCheck, Link
from trialdraw.trials.reading import find_trial


def links(*, db: Database, trial_id: str, sites: Iterable[str] | None, last: int) -> Fetch[Link]:
    """With `sites`, only the events that happened at one of them."""
    query = select(AuditEvent).where(AuditEvent.trial_id == trial_id, AuditEvent.position <= last)
    if sites is not None:
        query = query.where(col(AuditEvent.details)["site"].as_string().in_(sites))

    def fetch(after: int, limit: int) -> list[tuple[int, Link]]:
        page = query.where(AuditEvent.position > after).order_by(col(AuditEvent.position)).limit(limit)
        with db.transaction() as session:
            return [(event.position, event.link()) for event in session.exec(page)]

    return fetch


def verify_chain(*, db: Database, trial_id: str, receipts: Iterable[str]) -> ChainVerification:
    with db.transaction(snapshot=True) as session:
        trial = find_trial(session, trial_id)
        last = last_position(session, trial_id)
    chain = ChainCheck(trial_id, receipts)
    for batch in batches(links(db=db, trial_id=trial_id, sites=None, last=last)):
        for link in batch:
            chain.follow(link)
    chain.finish(trial.events, trial.head)
    return ChainVerification(ok=not chain.problems, events=chain.position, head=chain.head, problems=chain.problems)
