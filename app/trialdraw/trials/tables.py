"""Trials, designs and sites."""

from typing import Any

from sqlalchemy import UniqueConstraint
from sqlmodel import Field, SQLModel

from trialdraw.database.tables import json_column
from trialdraw.proof.chain import GENESIS

DRAFT_VERSION = 0
"""The only version of a design that can be changed. Activation copies it to version 1."""


class Trial(SQLModel, table=True):
    __tablename__ = "trials"

    id: str = Field(primary_key=True)
    key: str = Field(unique=True)
    title: str
    blinding: str
    mode: str
    status: str = "draft"
    sealed_seed: bytes
    seed_commitment: str | None = None
    design_version: int = DRAFT_VERSION
    enrolled: int = 0
    events: int = 0
    head: str = GENESIS


class DesignVersion(SQLModel, table=True):
    __tablename__ = "designs"

    trial_id: str = Field(primary_key=True, foreign_key="trials.id")
    version: int = Field(primary_key=True)
    document: dict[str, Any] = json_column()
    parameters: dict[str, Any] = json_column()
    """The method's, kept apart because blinded roles may not read them."""
    dropped: list[str] = json_column(default_factory=list)
    """Arms that were closed after a look. The document has them open, since blinded roles may not know which."""
    method_version: int
    by_statistician: bool = False
    """If so, no blinded role may put parameters that it knows in their place."""
    counted_after: int = 0
    """How many subjects there were when balance was last started afresh."""


class Site(SQLModel, table=True):
    __tablename__ = "sites"
    __table_args__ = (UniqueConstraint("trial_id", "key"),)

    trial_id: str = Field(primary_key=True, foreign_key="trials.id")
    code: str = Field(primary_key=True)
    key: str
    name: str | None
    timezone: str
    open: bool
