"""What a person has typed into the guided form and not yet saved. It is theirs alone, and no part of any trial."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from sqlalchemy.dialects.postgresql import insert
from sqlmodel import Field, SQLModel, col, delete, select

from trialdraw.database.connections import Database, sql
from trialdraw.database.tables import json_column

Answers = dict[str, list[str]]
"""By field, as it was typed."""
NO_TRIAL = ""


class TypedStep(SQLModel, table=True):
    __tablename__ = "worksheets"

    owner: str = Field(primary_key=True)
    trial_id: str = Field(primary_key=True)
    step: str = Field(primary_key=True)
    answers: Answers = json_column()
    basis: str
    """A digest of what the trial had for this step when it was first typed over."""


@dataclass(frozen=True)
class Worksheet:
    """A person has one for each trial, and one for a trial that is yet to be made."""

    db: Database
    owner: str
    trial_id: str

    @property
    def _own(self) -> tuple[Any, ...]:
        return TypedStep.owner == self.owner, TypedStep.trial_id == self.trial_id

    def read(self) -> dict[str, TypedStep]:
        query = select(TypedStep).where(*self._own)
        with self.db.transaction() as session:
            return {typed.step: typed for typed in session.exec(query)}

    def write(self, step: str, answers: Answers, *, basis: str) -> None:
        row = insert(TypedStep).values(
            owner=self.owner, trial_id=self.trial_id, step=step, answers=answers, basis=basis
        )
        with self.db.transaction() as session:
            session.exec(
                row.on_conflict_do_update(constraint="worksheets_pkey", set_={"answers": row.excluded.answers})
            )

    @contextmanager
    def held(self) -> Iterator[bool]:
        """Whether it has answers, once any other holder has let go. So a second click waits for the first."""
        with self.db.queue_for(f"worksheet:{self.owner}"), self.db.transaction() as session:
            sql(
                session,
                "SELECT pg_advisory_xact_lock(hashtext('worksheet'), hashtext(%(owner)s))",
                {"owner": self.owner},
            )
            yield bool(session.exec(select(TypedStep.step).where(*self._own)).first())

    def erase(self, step: str | None = None) -> None:
        """One step, or all."""
        rows = delete(TypedStep).where(*self._own)
        with self.db.transaction() as session:
            session.exec(rows.where(col(TypedStep.step) == step) if step else rows)
