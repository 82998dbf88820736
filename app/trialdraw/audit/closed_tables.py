"""The half of the audit trail that holds arms."""

from typing import Any

from sqlalchemy import ForeignKeyConstraint
from sqlmodel import Field, SQLModel

from trialdraw.database.tables import json_column


class ClosedEvent(SQLModel, table=True):
    __tablename__ = "closed_events"
    __table_args__ = (
        ForeignKeyConstraint(["trial_id", "position"], ["audit_events.trial_id", "audit_events.position"]),
    )

    trial_id: str = Field(primary_key=True)
    position: int = Field(primary_key=True)
    closed: dict[str, Any] = json_column()
