"""`trialdraw reset-link`: the way back in that needs neither mail nor an admin."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import psycopg

from trialdraw.access.resets import issue_as_operator
from trialdraw.database.connections import Database
from trialdraw.database.data_folder import kept_secret
from trialdraw.database.embedded import embedded_postgres
from trialdraw.database.upgrade import check_is_current
from trialdraw.mail import outbox
from trialdraw.problems import CannotStart
from trialdraw.settings import Settings, read_settings


def print_reset_link(*, email: str, lost_second_factor: bool, data_dir: Path) -> None:
    settings = read_settings()
    with _database_url(settings, data_dir) as url, closing(Database(url)) as db:
        check_is_current(db)
        path = issue_as_operator(db=db, email=email, lost_second_factor=lost_second_factor)
    print("Check who is asking, and give this to nobody else. It works once, and for an hour.")
    print(f"  {outbox.link(path)}" if settings.public_url else f"Put the service's address before it:\n  {path}")


@contextmanager
def _database_url(settings: Settings, data_dir: Path) -> Iterator[str]:
    if settings.database_url:
        yield settings.database_url.get_secret_value()
    elif not (data_dir / "postgres").is_dir():
        raise CannotStart(f"There is no database in {data_dir}. Give --data-dir, or set TRIALDRAW_DATABASE_URL.")
    elif url := _running_in(data_dir):
        yield url
    else:
        with embedded_postgres(data_dir) as url:
            yield url


def _running_in(data_dir: Path) -> str | None:
    """The address of the embedded server, if `serve` has it running."""
    try:
        port, sockets = (data_dir / "postgres/postmaster.pid").read_text().splitlines()[3:5]
    except (FileNotFoundError, ValueError):
        return None
    password = kept_secret(data_dir / "postgres-password")
    url = psycopg.conninfo.make_conninfo(
        host=sockets, port=port, user="trialdraw", password=password, dbname="postgres"
    )
    return url if psycopg.pq.PGconn.ping(url.encode()) == psycopg.pq.Ping.OK else None
