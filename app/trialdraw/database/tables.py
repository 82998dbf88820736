"""What all tables share, and the one table that belongs to no feature."""

from typing import Any

from sqlalchemy import JSON, DateTime
from sqlmodel import Field, SQLModel

SQLModel.metadata.naming_convention = {
    "pk": "%(table_name)s_pkey",
    "fk": "%(table_name)s_%(column_0_N_name)s_fkey",
    "uq": "%(table_name)s_%(column_0_N_name)s_key",
    "ix": "%(table_name)s_%(column_0_N_name)s_index",
}


def json_column(**options: Any) -> Any:
    """`json`, not `jsonb`, which rewrites numbers and would break their hashes."""
    return Field(sa_type=JSON(none_as_null=True), **options)


def time_column(**options: Any) -> Any:
    return Field(sa_type=DateTime(timezone=True), **options)


def is_declared_here(name: str | None, kind: str, parents: object) -> bool:
    """For Alembic's comparisons: the job queue's library declares its own tables."""
    return not (kind == "table" and str(name).startswith("procrastinate_"))


class Installation(SQLModel, table=True):
    """A single row."""

    id: int = Field(default=1, primary_key=True, sa_column_kwargs={"autoincrement": False})
    key_check: bytes
    """Sealed with the secret key, so that a start with another key can be refused."""
