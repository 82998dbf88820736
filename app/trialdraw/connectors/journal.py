"""A connection at work: whom it acts as, and what it tells the manager."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Any

from sqlmodel import col, func, select, update

from trialdraw.access.actors import Actor
from trialdraw.access.notices import tell
from trialdraw.audit.tables import AuditEvent
from trialdraw.connectors.tables import Connection
from trialdraw.database.connections import Database, sql
from trialdraw.enrolment.enrol import Enrolment, enrol, look_up
from trialdraw.enrolment.schemas import NewSubject, Randomization
from trialdraw.problems import Conflict, NotFound
from trialdraw.proof.events.subjects import SubjectRandomized
from trialdraw.trials.lock import locked_trial
from trialdraw.validation import fold, quoted
from trialdraw.vault import Vault

WHOLE = ""
"""What a problem is about when it is the connection's own."""
LEASE = timedelta(seconds=90)
MOST_ENTRIES = 10_000
_ACTOR = "connection:"
_BETWEEN_MAILS = timedelta(minutes=15)

_LOG = """
    WITH counted AS (UPDATE connections SET logged = logged + 1 WHERE id = %(id)s RETURNING id, logged),
    dropped AS (
        DELETE FROM connection_log USING counted WHERE connection_id = id AND number = logged - %(most)s
    )
    INSERT INTO connection_log (connection_id, number, at, about, ok, message)
    SELECT id, logged, now(), %(about)s, %(ok)s, %(message)s FROM counted
"""
_OPEN = """
    INSERT INTO connection_problems AS old (connection_id, about, message, since)
    SELECT id, %(about)s, %(message)s, now() FROM connections WHERE id = %(id)s FOR KEY SHARE
    ON CONFLICT (connection_id, about) DO UPDATE SET message = excluded.message WHERE old.message != excluded.message
"""
_CLOSE = "DELETE FROM connection_problems WHERE connection_id = %(id)s AND about = %(about)s"
_MAY_TELL = """
    UPDATE connections SET told_at = now() WHERE id = %(id)s AND coalesce(told_at < now() - %(gap)s, true)
"""


class Overtaken(Exception):
    """The connection has been changed, or another process has taken it over."""


@dataclass(frozen=True)
class Journal:
    db: Database
    vault: Vault
    connection: Connection

    def save(self, **columns: Any) -> None:
        """Keep the turn for a while longer. Call this before each call out."""
        ours = update(Connection).where(col(Connection.id) == self.connection.id)
        ours = ours.where(col(Connection.turn) == self.connection.turn)
        with self.db.transaction() as session:
            if not session.exec(ours.values({"busy_until": func.now() + LEASE} | columns)).rowcount:
                raise Overtaken

    def find(self, subject_id: str) -> Randomization | None:
        try:
            trial_id = self.connection.trial_id
            return look_up(db=self.db, actor=self.actor(), trial_id=trial_id, subject_id=storable(subject_id))
        except NotFound:
            return None

    def enrol(self, request: NewSubject, actor: Actor) -> Enrolment:
        """Two records that were given one id are two people, and must not share an allocation."""
        made = enrol(db=self.db, vault=self.vault, actor=actor, trial_id=self.connection.trial_id, request=request)
        if made.by.startswith(_ACTOR) and made.by != actor.id:
            raise Conflict(
                f"Subject {quoted(request.subject_id)} was randomized from another record or connection. Check the id."
            )
        return made

    def must_be_first(self, record: str, subject_id: str) -> None:
        """A record is one person, even once the id on it has been corrected."""
        named = col(AuditEvent.details)["subject_id"].as_string()
        query = select(named).where(AuditEvent.trial_id == self.connection.trial_id)
        query = query.where(AuditEvent.kind == SubjectRandomized.kind, AuditEvent.actor == self.actor(record=record).id)
        with self.db.transaction() as session:
            earlier = session.exec(query).first()
        if earlier is not None and fold(earlier) != fold(subject_id):
            raise Conflict(f"This record has been randomized already, as subject {quoted(earlier)}. Put that id back.")

    def actor(self, *, record: str = "", user: str = "") -> Actor:
        """It sees what the role `edc` does. `user` is who the other system says is at its keyboard."""
        actor_id, name = f"{_ACTOR}{self.connection.id}", self.connection.name
        return Actor(
            f"{actor_id}/{storable(record)}" if record else actor_id,
            f"{name} ({storable(user)[:100]})" if user else name,
        )

    def log(self, about: str, message: str, *, ok: bool = True) -> None:
        self._run(_LOG, about, message, ok=ok, most=MOST_ENTRIES)

    def solved(self, about: str) -> bool:
        return self._run(_CLOSE, about)

    def failing(self, about: str, message: str) -> bool:
        """Returns whether this is news."""
        return self._run(_OPEN, about, message)

    def refused(self, about: str, message: str) -> None:
        """Somebody may be waiting for this one, so the manager hears at once. A poll that finds the same is silent."""
        if self.failing(about, message):
            self.log(about, message, ok=False)
            if self._run(_MAY_TELL, gap=_BETWEEN_MAILS):
                self.tell_managers()

    def tell_managers(self) -> None:
        name, page = self.connection.name, f"/connections/{self.connection.id}"
        with locked_trial(self.db, self.connection.trial_id) as trial:
            body = f"The connection {name} has a problem. Its page says what, and for which subjects."
            tell(trial, ["manager"], site="", subject=f"{name} needs attention", body=body, page=page)

    def _run(self, statement: str, about: str = "", message: str = "", **others: object) -> bool:
        values = {"id": self.connection.id, "about": storable(about)[:300], "message": storable(message)[:1000]}
        with self.db.transaction() as session:
            return sql(session, statement, values | others).rowcount > 0


def storable(text: str) -> str:
    """Another system's text may hold what PostgreSQL cannot."""
    return text.replace("\0", "\ufffd").encode(errors="replace").decode()
