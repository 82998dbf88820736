"""The rows of uploaded lists."""

from sqlalchemy import UniqueConstraint
from sqlmodel import Field, SQLModel


class ListRow(SQLModel, table=True):
    __tablename__ = "list_rows"
    __table_args__ = (UniqueConstraint("trial_id", "code_key"),)

    trial_id: str = Field(primary_key=True, foreign_key="trials.id")
    stratum_key: str = Field(primary_key=True)
    position: int = Field(primary_key=True)
    """From 0, within the stratum."""
    arm: str
    code: str | None
    code_key: str | None
    rest: str


class ListFile(SQLModel, table=True):
    """Only so that the same rows are known if they come again. No export holds it: it could be guessed from."""

    __tablename__ = "list_files"

    trial_id: str = Field(primary_key=True, foreign_key="trials.id")
    fingerprint: str = Field(primary_key=True)
