"""`trialdraw serve` passes in its connection. The `alembic` command uses TRIALDRAW_DATABASE_URL."""

import os

from alembic import context
from sqlalchemy import Connection
from sqlmodel import SQLModel

from trialdraw.database.connections import Database
from trialdraw.database.tables import is_declared_here


def migrate(connection: Connection) -> None:
    context.configure(connection=connection, target_metadata=SQLModel.metadata, include_name=is_declared_here)
    with context.begin_transaction():
        context.run_migrations()


if "connection" in context.config.attributes:
    migrate(context.config.attributes["connection"])
else:
    import trialdraw.server.app  # noqa: F401 (defines every table, for --autogenerate)

    with Database(os.environ["TRIALDRAW_DATABASE_URL"]).transaction() as session:
        migrate(session.connection())
