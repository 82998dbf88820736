"""Subjects, without their arms."""

from datetime import datetime
from typing import Any

from sqlalchemy import ForeignKeyConstraint, Index, UniqueConstraint
from sqlmodel import Field, SQLModel

from trialdraw.database.tables import json_column, time_column


class EnrolledSubject(SQLModel, table=True):
    __tablename__ = "subjects"
    __table_args__ = (
        UniqueConstraint("trial_id", "code"),
        UniqueConstraint("trial_id", "position"),
        Index(None, "trial_id", "site", "position"),
        ForeignKeyConstraint(["trial_id", "site"], ["sites.trial_id", "sites.code"]),
        ForeignKeyConstraint(["trial_id", "design_version"], ["designs.trial_id", "designs.version"]),
        ForeignKeyConstraint(["trial_id", "position"], ["audit_events.trial_id", "audit_events.position"]),
    )

    trial_id: str = Field(primary_key=True)
    key: str = Field(primary_key=True)
    """The folded id. This primary key is the last defence against a second allocation."""
    subject_id: str
    site: str
    code: str
    factors: dict[str, Any] = json_column()
    design_version: int
    randomized_at: datetime = time_column()
    position: int
    """That of its audit event."""
    receipt: str
    from_paper: bool = False
    imported: bool = False
    kit: str | None = None
    """The first that they were given."""
