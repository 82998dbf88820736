"""Arms, and the state that methods keep about them."""

from sqlalchemy import ARRAY, Column, Double, ForeignKeyConstraint, UniqueConstraint
from sqlmodel import Field, SQLModel

from trialdraw.database.tables import json_column


class Allocation(SQLModel, table=True):
    __tablename__ = "allocations"
    __table_args__ = (
        UniqueConstraint("trial_id", "subject_key"),
        ForeignKeyConstraint(["trial_id", "subject_key"], ["subjects.trial_id", "subjects.key"]),
    )

    trial_id: str = Field(primary_key=True)
    sequence: int = Field(primary_key=True)
    subject_key: str
    arm: str
    slot: int
    weights: dict[str, list[int]] = json_column()
    notes: dict[str, float] = json_column()


class StateEntry(SQLModel, table=True):
    """A cache: replay makes it again, and verification compares the two."""

    __tablename__ = "method_state"

    trial_id: str = Field(primary_key=True, foreign_key="trials.id")
    key: str = Field(primary_key=True)
    entry: list[float] = Field(sa_column=Column(ARRAY(Double), nullable=False))
