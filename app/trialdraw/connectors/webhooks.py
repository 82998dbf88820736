"""Webhooks, to the Standard Webhooks specification. The audit trail is their queue, and each keeps its place in it."""

import base64
import hmac
import json
import secrets
import time
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime

from pydantic import BaseModel
from sqlmodel import col, select
from sqlmodel.sql.expression import SelectOfScalar

from trialdraw.audit.tables import AuditEvent
from trialdraw.connectors import outgoing
from trialdraw.connectors.addresses import Failed
from trialdraw.connectors.journal import WHOLE, Journal
from trialdraw.connectors.tables import Connection
from trialdraw.connectors.webhook_events import SENT
from trialdraw.database.connections import timestamp
from trialdraw.trials.reading import find_trial
from trialdraw.vault import Vault

_PREFIX = "whsec_"
_OVERLAP = timedelta(hours=24)
_EVENTS_A_TURN = 100


class Undelivered(Failed):
    def __init__(self, message: str, *, about: str, wait: float = 0, gone: bool = False) -> None:
        super().__init__(message)
        self.about, self.wait, self.gone = about, wait, gone


class _Keys(BaseModel):
    current: str
    previous: str | None = None
    previous_until: datetime | None = None

    def in_force(self) -> list[str]:
        overlaps = self.previous_until and self.previous_until > datetime.now(UTC)
        return [self.current, *([self.previous] if self.previous and overlaps else [])]


def new_key(vault: Vault, connection: Connection) -> str:
    """The one before it signs too for a while, so that the receiver can change over without refusing anything."""
    keys = _Keys(current=_PREFIX + base64.b64encode(secrets.token_bytes(32)).decode())
    if connection.sealed:
        keys.previous, keys.previous_until = _keys(vault, connection).current, datetime.now(UTC) + _OVERLAP
    connection.sealed = vault.seal(keys.model_dump_json().encode(), purpose=connection.purpose)
    return keys.current


def waiting(connection: Connection) -> SelectOfScalar[AuditEvent]:
    kinds = [kind for kind in connection.settings["events"] or SENT if kind in SENT]
    later = select(AuditEvent).where(AuditEvent.trial_id == connection.trial_id, col(AuditEvent.kind).in_(kinds))
    return later.where(AuditEvent.position > connection.position).order_by(col(AuditEvent.position))


def deliver(journal: Journal) -> None:
    """In order: nothing is sent until all before it has been taken."""
    connection = journal.connection
    with journal.db.transaction(snapshot=True) as session:
        trial = find_trial(session, connection.trial_id)
        events = session.exec(waiting(connection).limit(_EVENTS_A_TURN)).all()
    for event in events:
        about = " ".join([event.kind, event.details.get("subject_id", "")]).strip()
        status = _send(journal, event, trial.mode, about)
        journal.log(about, f"Delivered: it answered {status}.")
        journal.save(position=event.position, failures=0)
        if connection.failures:
            connection.failures = 0
            journal.solved(WHOLE)
    if len(events) < _EVENTS_A_TURN:
        journal.save(position=trial.events)


def _send(journal: Journal, event: AuditEvent, mode: str, about: str) -> int:
    data = {name: event.details[name] for name in SENT[event.kind] if event.details.get(name) is not None}
    data |= {"trial_id": event.trial_id, "mode": mode, "receipt": event.hash}
    body = json.dumps({"type": event.kind, "timestamp": timestamp(event.at), "data": data}).encode()
    message_id, now = f"msg_{event.hash[:32]}", str(int(time.time()))
    signed = f"{message_id}.{now}.".encode() + body
    headers = {
        "Content-Type": "application/json",
        "webhook-id": message_id,
        "webhook-timestamp": now,
        "webhook-signature": " ".join(
            _signature(key, signed) for key in _keys(journal.vault, journal.connection).in_force()
        ),
    }
    try:
        reply = outgoing.post(journal.connection.settings["url"], body, headers, most_bytes=0)
    except Failed as failure:
        raise Undelivered(str(failure), about=about) from None
    if reply.status == 410:
        message = "It answered 410, which asks for no more. The webhook is paused, and its events are kept."
        raise Undelivered(message, about=about, gone=True)
    if not 200 <= reply.status < 300:
        wait = _seconds(reply.headers.get("retry-after", ""))
        raise Undelivered(f"It answered {reply.status}.", about=about, wait=wait)
    return reply.status


def _keys(vault: Vault, connection: Connection) -> _Keys:
    return _Keys.model_validate_json(vault.unseal(connection.sealed or b"", purpose=connection.purpose))


def _signature(key: str, signed: bytes) -> str:
    digest = hmac.digest(base64.b64decode(key.removeprefix(_PREFIX)), signed, "sha256")
    return f"v1,{base64.b64encode(digest).decode()}"


def _seconds(retry_after: str) -> float:
    """It is a number of seconds, or a date."""
    if retry_after.isdecimal():
        return float(retry_after)
    with suppress(ValueError, OverflowError):
        return parsedate_to_datetime(retry_after).timestamp() - time.time()
    return 0
