"""Opening a database, bringing it up to date, and transactions on it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy import Connection
from sqlalchemy.exc import ArgumentError, DatabaseError, IntegrityError

from ingest.errors import InputError

__all__ = ["Connection", "Database", "UnavailableError"]

REVISION = "0005"
_WAIT_S = 60  # for another writer


class UnavailableError(InputError):
    """The database is absent, down, busy or damaged. The same request may succeed later."""


class Database:
    """A SQLAlchemy URL or the path of a SQLite file. Nothing is made until a transaction needs it."""

    def __init__(self, address: str | os.PathLike[str] | None = None) -> None:
        address = os.fspath(address or os.environ.get("FORECAST_DATABASE") or "forecast.db")
        try:
            url = sa.make_url(address) if "://" in address else sa.URL.create("sqlite", database=address)
        except (ArgumentError, ValueError):
            raise InputError("The database is neither a file's path nor a SQLAlchemy URL") from None
        if url.get_backend_name() != "sqlite":
            raise InputError(f"{url.render_as_string()}: only SQLite databases are supported")
        if not url.database or url.database == ":memory:":
            raise InputError("The database must be a file; give its path")
        self.path = Path(url.database).expanduser().absolute()
        self._engine = sa.create_engine(
            url.set(database=str(self.path)), poolclass=sa.NullPool, connect_args={"timeout": _WAIT_S}
        )
        sa.event.listen(self._engine, "connect", _set_up_sqlite)
        self._current = False

    def __str__(self) -> str:
        return str(self.path)

    @property
    def exists(self) -> bool:
        return self.path.exists()

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        """One consistent view, whatever is written meanwhile."""
        if not self.exists:
            raise UnavailableError(f"{self}: there is no such database. Start one with import-network.")
        with self._transaction("BEGIN") as connection:
            yield connection

    @contextmanager
    def writing(self) -> Iterator[Connection]:
        """All that is written is kept, or none of it."""
        with self._transaction("BEGIN IMMEDIATE") as connection:
            yield connection

    @contextmanager
    def _transaction(self, begin: str) -> Iterator[Connection]:
        try:
            with self._engine.connect() as connection:
                if not self._current:
                    self._migrate(connection)
                with connection.begin():
                    connection.exec_driver_sql(begin)
                    yield connection
        except IntegrityError:
            raise
        except DatabaseError as error:
            raise UnavailableError(f"{self}: the database cannot be used: {error.orig}") from None

    def _migrate(self, connection: Connection) -> None:
        with connection.begin():
            tables = sa.inspect(connection).get_table_names()
            if tables and "alembic_version" not in tables:
                raise InputError(f"{self}: this database belongs to another program")
            found = connection.scalar(sa.text("SELECT version_num FROM alembic_version")) if tables else None
            if found is not None and not (found.isdigit() and found <= REVISION):
                raise InputError(f"{self}: written by a newer release (format {found}); upgrade to open it")
            if found != REVISION:
                connection.exec_driver_sql("PRAGMA journal_mode = WAL")
                connection.exec_driver_sql("BEGIN IMMEDIATE")  # a second process waits, then finds it done
                _upgrade(connection)
        self._current = True


def _upgrade(connection: Connection) -> None:
    from alembic import command  # slow to import, and seldom needed
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", "forecast_service.store:migrations")
    command.upgrade(config, REVISION)


def _set_up_sqlite(driver: Any, _record: object) -> None:
    # The driver would send no BEGIN before a SELECT or DDL, so transactions begin by hand.
    driver.isolation_level = None
    driver.execute("PRAGMA foreign_keys = ON")
