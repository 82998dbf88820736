"""Brings a database up to this release at start."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psycopg
from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import exc
from sqlmodel import Session

from trialdraw.database.connections import Database, setting_of, sql
from trialdraw.database.tables import Installation
from trialdraw.problems import CannotStart, Unavailable
from trialdraw.vault import BrokenSeal, Vault

_START_LOCK = int.from_bytes(b"trialdrw", "big")


def alembic_config() -> Config:
    in_wheel = Path(__file__).with_name("alembic")
    folder = in_wheel if in_wheel.is_dir() else Path(__file__).parents[3] / "alembic"
    config = Config()
    config.set_main_option("script_location", str(folder).replace("%", "%%"))
    return config


def upgrade(db: Database, vault: Vault) -> list[str]:
    """Migrate, all or nothing, and check the secret key. Returns warnings for the operator."""
    with _starting(db) as session:
        if setting_of(session, "server_encoding") != "UTF8":
            raise CannotStart("The database's encoding must be UTF8. Create it with ENCODING 'UTF8'.")
        _migrate(session)
        _check_key(session, vault)
        return [
            f"PostgreSQL has {setting} off, so a crash can lose allocations that were answered."
            for setting in ("fsync", "synchronous_commit", "full_page_writes")
            if setting_of(session, setting) == "off"
        ]


def check_is_current(db: Database) -> None:
    with _starting(db) as session:
        current = MigrationContext.configure(session.connection()).get_current_revision()
    if current != ScriptDirectory.from_config(alembic_config()).get_current_head():
        raise CannotStart("This release has not set that database up. Run trialdraw serve on it first.")


@contextmanager
def _starting(db: Database) -> Iterator[Session]:
    """Processes that start together take turns."""
    try:
        with db.transaction() as session:
            sql(session, "SELECT pg_advisory_xact_lock(%(lock)s)", {"lock": _START_LOCK})
            yield session
    except (Unavailable, exc.DBAPIError, psycopg.Error) as error:
        cause = error.__cause__ if isinstance(error, Unavailable) else error
        raise CannotStart(f"The database cannot be used: {getattr(cause, 'orig', cause)}") from error


def _migrate(session: Session) -> None:
    config = alembic_config()
    config.attributes["connection"] = session.connection()
    current = MigrationContext.configure(session.connection()).get_current_revision()
    known = {script.revision for script in ScriptDirectory.from_config(config).walk_revisions()}
    if current is not None and current not in known:
        raise CannotStart(f"The database is at revision {current}, from a newer release. Upgrade trialdraw.")
    # A migration that queued behind a long read would in turn hold up every enrolment.
    sql(session, "SET LOCAL lock_timeout = '20s'")
    command.upgrade(config, "head")


def _check_key(session: Session, vault: Vault) -> None:
    installation = session.get(Installation, 1)
    if installation is None:
        session.add(Installation(key_check=vault.seal(b"", purpose="key check")))
        return
    try:
        vault.unseal(installation.key_check, purpose="key check")
    except BrokenSeal:
        raise CannotStart(
            "This database was set up with another secret key, and its trials' seeds cannot be read without "
            "it. Set TRIALDRAW_SECRET_KEY to that key, or put its secret-key file back in the data folder."
        ) from None
