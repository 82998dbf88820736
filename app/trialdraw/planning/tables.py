"""Simulations."""

from datetime import datetime
from typing import Any

from sqlmodel import Field, SQLModel

from trialdraw.access.tables import new_id
from trialdraw.database.tables import json_column, time_column


class Simulation(SQLModel, table=True):
    __tablename__ = "simulations"

    id: str = Field(default_factory=new_id, primary_key=True)
    owner: str = Field(index=True)
    trial_id: str | None = None
    """The trial that it tries a candidate method for, if any."""
    started_at: datetime = time_column()
    plan: dict[str, Any] = json_column()
    batches: int
    waiting: list[int] = json_column()
    """The batches that have a job. Each that finishes makes way for one more."""
    done: int = 0
    status: str = "queued"
    seconds: float = 0
    totals: dict[str, Any] | None = json_column(default=None)
    error: str | None = None
