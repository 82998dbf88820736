"""Adds an event to a trial's chain. Only the holder of the trial's lock may."""

import secrets

from psycopg.types.json import Json
from sqlmodel import Session

from trialdraw.audit.closed_tables import ClosedEvent
from trialdraw.audit.tables import AuditEvent
from trialdraw.database.connections import sql
from trialdraw.proof.chain import Link, digest, split
from trialdraw.proof.events import TrialEvent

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
    UPDATE trials SET events = %(position)s, head = %(hash)s WHERE id = %(trial_id)s
"""


def append(session: Session, event: TrialEvent, **envelope: str | int) -> Link:
    """`envelope` has the link's trial_id, position, at, actor, actor_name and previous."""
    kind, details, closed = split(event, salt=secrets.token_hex(16))
    fields = {**envelope, "kind": kind, "details": details, "commitment": digest(closed)}
    fields["hash"] = digest(fields)
    sql(session, _APPEND, fields | {"details": Json(details), "closed": Json(closed)})
    return Link.model_validate(fields)
