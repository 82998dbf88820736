"""Connections, their logs and their open problems."""

from datetime import datetime
from typing import Any

from sqlalchemy import ARRAY, String
from sqlmodel import Field, SQLModel

from trialdraw.access.tables import new_id
from trialdraw.database.tables import json_column, time_column


class Connection(SQLModel, table=True):
    __tablename__ = "connections"

    id: str = Field(default_factory=new_id, primary_key=True)
    trial_id: str = Field(foreign_key="trials.id", index=True)
    system: str
    name: str
    settings: dict[str, Any] = json_column()
    paused: bool = False
    sealed: bytes | None = None
    """What we prove ourselves with: a webhook's signing keys, or REDCap's token."""
    secret_hash: str | None = Field(default=None, unique=True)
    """What they prove themselves with: REDCap's trigger address, or OpenClinica's password."""

    position: int = 0
    """A webhook has had all that it is due, up to this place in the audit trail."""
    hints: list[str] = Field(default=[], sa_type=ARRAY(String))
    """The records that REDCap's trigger has named since the last turn."""
    record_field: str | None = None
    """What REDCap called its first field, when the settings were last found to fit the project."""
    due_at: datetime = time_column()
    """Of the next retry or poll."""
    failures: int = 0
    """Turns in a row that failed."""
    turn: int = 0
    """Whoever holds an earlier number has been overtaken, by another process or a manager's change, and must stop."""
    busy_until: datetime = time_column()
    logged: int = 0
    told_at: datetime | None = time_column(default=None)

    @property
    def purpose(self) -> str:
        return f"connection:{self.id}"


class LogEntry(SQLModel, table=True):
    __tablename__ = "connection_log"

    connection_id: str = Field(primary_key=True, foreign_key="connections.id", ondelete="CASCADE")
    number: int = Field(primary_key=True)
    at: datetime = time_column()
    about: str
    ok: bool
    message: str


class OpenProblem(SQLModel, table=True):
    __tablename__ = "connection_problems"

    connection_id: str = Field(primary_key=True, foreign_key="connections.id", ondelete="CASCADE")
    about: str = Field(primary_key=True)
    """A record, subject or site, as the other system names it. Empty for the connection as a whole."""
    message: str
    since: datetime = time_column()
