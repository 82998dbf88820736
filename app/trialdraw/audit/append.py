"""Adds an event to a trial's chain. Only the holder of the trial's lock may."""

import json
import secrets
from collections.abc import Sequence
from typing import Any, NamedTuple

from sqlmodel import Session

from trialdraw.audit.closed_tables import ClosedEvent
from trialdraw.audit.tables import AuditEvent
from trialdraw.database.connections import copy_into, sql
from trialdraw.proof.chain import Link, digest, split
from trialdraw.proof.events import Json, TrialEvent

_MOVE_HEAD = "UPDATE trials SET events = %(position)s, head = %(hash)s WHERE id = %(trial_id)s"
_APPEND = f"""
    WITH event AS (
        INSERT INTO {AuditEvent.__tablename__}
            (trial_id, position, at, actor, actor_name, kind, details, commitment, previous, hash)
        VALUES (
            %(trial_id)s, %(position)s, %(at)s, %(actor)s, %(actor_name)s, %(kind)s, %(details)s,
            %(commitment)s, %(previous)s, %(hash)s
        )
    ), closed AS (
        INSERT INTO {ClosedEvent.__tablename__} (trial_id, position, closed)
        VALUES (%(trial_id)s, %(position)s, %(closed)s)
    )
    {_MOVE_HEAD}
"""


class Sealed(NamedTuple):
    """All of an event that does not depend on its place in the chain, and so needs no lock."""

    kind: str
    details: Json
    commitment: str
    closed: str


def seal(event: TrialEvent) -> Sealed:
    kind, details, closed = split(event, salt=secrets.token_hex(16))
    return Sealed(kind, details, digest(closed), json.dumps(closed))


def append(session: Session, event: TrialEvent, **envelope: Any) -> Link:
    """`envelope` has the link's trial_id, position, at, actor, actor_name and previous."""
    sealed = seal(event)
    link = _link(sealed, envelope)
    sql(session, _APPEND, link | {"details": json.dumps(sealed.details), "closed": sealed.closed})
    return Link.model_validate(link)


def append_all(session: Session, events: Sequence[Sealed], **envelope: Any) -> list[tuple[int, str]]:
    """As `append`, with the first event's envelope. Returns each one's position and hash."""
    links = []
    for sealed in events:
        links.append(link := _link(sealed, envelope))
        envelope |= {"position": link["position"] + 1, "previous": link["hash"]}
    copy_into(session, AuditEvent, (link | {"details": json.dumps(link["details"])} for link in links))
    closed = (link | {"closed": sealed.closed} for link, sealed in zip(links, events, strict=True))
    copy_into(session, ClosedEvent, closed)
    sql(session, _MOVE_HEAD, links[-1])
    return [(link["position"], link["hash"]) for link in links]


def _link(sealed: Sealed, envelope: Json) -> Json:
    fields = {**envelope, "kind": sealed.kind, "details": sealed.details, "commitment": sealed.commitment}
    return fields | {"hash": digest(fields)}
