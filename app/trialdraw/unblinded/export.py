"""The verification export, read from the tables, and the server's own check of it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from sqlmodel import Session, col, func, select

from trialdraw.api.listing import Fetch, batches
from trialdraw.audit.closed_tables import ClosedEvent
from trialdraw.audit.tables import AuditEvent, last_position
from trialdraw.database.connections import timestamp
from trialdraw.enrolment.closed_tables import Allocation, StateEntry
from trialdraw.enrolment.tables import EnrolledSubject
from trialdraw.kits.stock import stored_kits
from trialdraw.methods.allocator import TOLERANCE, Entries
from trialdraw.proof.events import Json
from trialdraw.proof.events.trials import ENDED
from trialdraw.proof.export import FORMAT_VERSION, Header, Record, Verification, Verifier
from trialdraw.proof.kit_stock import StockedKit
from trialdraw.trials.concealed import seed_of, stored_design
from trialdraw.trials.reading import find_trial
from trialdraw.unblinded.allocations import OWN_ALLOCATION
from trialdraw.unblinded.reading import Unblinded
from trialdraw.vault import BrokenSeal, Vault


@dataclass(frozen=True)
class _Snapshot:
    """What can change, read at one instant. The events up to `last` cannot, so they are read in batches."""

    header: Header
    seed: bytes | None
    entries: Entries
    kits: dict[str, StockedKit]
    last: int


def export_lines(reading: Unblinded, vault: Vault) -> Iterator[str]:
    snapshot = _snapshot(reading, vault)  # Outside the generator, so that a failure is still an error status.

    def lines() -> Iterator[str]:
        yield f"{snapshot.header.model_dump_json()}\n"
        for batch in batches(_records(reading, snapshot.last)):
            yield "".join(f"{record.model_dump_json()}\n" for record in batch)

    return lines()


def verify(reading: Unblinded, vault: Vault, receipts: Iterable[str]) -> Verification:
    """All that `trialdraw verify` checks, and also the draws against the seed, and the method's state."""
    snapshot = _snapshot(reading, vault)
    verifier = Verifier(snapshot.header, seed=snapshot.seed, receipts=receipts)
    if snapshot.seed is None:
        verifier.chain.report("The stored seed has been changed: it cannot be decrypted.")
    for batch in batches(_records(reading, snapshot.last)):
        for record in batch:
            verifier.check(record)
    if not _same_state(snapshot.entries, verifier.replay.entries):
        verifier.chain.report("The method's stored state is not the one that the trail leads to.")
    if snapshot.kits != verifier.replay.stock.kits:
        verifier.chain.report("The stored kits are not those that the trail leads to.")
    return verifier.finish()


def _snapshot(reading: Unblinded, vault: Vault) -> _Snapshot:
    with reading.db.transaction(snapshot=True) as session:
        trial = find_trial(session, reading.trial_id)
        design = stored_design(session, trial)
        try:
            seed = seed_of(vault, trial)
        except BrokenSeal:
            seed = None
        header = Header(
            format="trialdraw-export",
            version=FORMAT_VERSION,
            trial_id=trial.id,
            **trial.model_dump(include=set(Header.model_fields)),
            design=design.document,
            method_version=design.method_version,
            parameters=design.parameters,
            dropped=design.dropped,
            subject_rows=_count(session, EnrolledSubject, trial.id),
            allocation_rows=_count(session, Allocation, trial.id),
            seed=seed.hex() if seed and trial.status in ENDED else None,
        )
        entries = session.exec(select(StateEntry.key, StateEntry.entry).where(StateEntry.trial_id == trial.id))
        state = {key: list(entry) for key, entry in entries}
        return _Snapshot(header, seed, state, stored_kits(session, trial.id), last_position(session, trial.id))


def _count(session: Session, table: type[EnrolledSubject | Allocation], trial_id: str) -> int:
    return session.exec(select(func.count()).select_from(table).where(table.trial_id == trial_id)).one()


def _records(reading: Unblinded, last: int) -> Fetch[Record]:
    query = select(AuditEvent, ClosedEvent, EnrolledSubject, Allocation)
    query = query.select_from(AuditEvent).outerjoin(ClosedEvent)
    query = query.outerjoin_from(AuditEvent, EnrolledSubject).outerjoin(Allocation, OWN_ALLOCATION)
    query = query.where(AuditEvent.trial_id == reading.trial_id, AuditEvent.position <= last)

    def fetch(after: int, limit: int) -> list[tuple[int, Record]]:
        page = query.where(AuditEvent.position > after).order_by(col(AuditEvent.position)).limit(limit)
        with reading.db.transaction() as session:
            return [(row[0].position, _record(*row)) for row in session.exec(page)]

    return fetch


def _record(
    event: AuditEvent,
    closed: ClosedEvent | None,
    subject: EnrolledSubject | None,
    allocation: Allocation | None,
) -> Record:
    stored: Json | None = None
    if subject and allocation:
        stored = subject.model_dump(exclude={"trial_id", "position"})
        stored |= allocation.model_dump(exclude={"trial_id", "subject_key"})
        stored["randomized_at"] = timestamp(subject.randomized_at)
    is_whole = closed is not None and isinstance(closed.closed, dict)
    return Record(event=event.link(), closed=closed.closed if closed and is_whole else None, stored=stored)


def _same_state(stored: Entries, replayed: Entries) -> bool:
    return stored.keys() == replayed.keys() and all(
        len(entry) == len(replayed[key]) and np.allclose(entry, replayed[key], rtol=TOLERANCE, atol=TOLERANCE)
        for key, entry in stored.items()
    )
