"""Which format a database has, and bringing it up to date."""

import importlib
import pkgutil
from pathlib import Path

import sqlalchemy as sa
from sqlalchemy import Connection

from forecast_service.store import tables
from forecast_service.store.views import create_views, detach_views
from ingest.errors import InputError

REVISION = "0005"
_VERSION = "alembic_version"


def all_tables() -> sa.MetaData:
    for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
        if module.name.endswith("_tables"):
            importlib.import_module(f"{__package__}.{module.name}")
    return tables.metadata


def is_started(connection: Connection) -> bool:
    return sa.inspect(connection).has_table(_VERSION)


def is_current(connection: Connection, name: str) -> bool:
    """False if it can be upgraded. A server's database may hold other tables too, if their names differ."""
    present = set(sa.inspect(connection).get_table_names())
    if _VERSION not in present:
        if present and connection.dialect.name == "sqlite":
            raise InputError(f"{name}: this database belongs to another program")
        if taken := sorted(present.intersection(all_tables().tables)):
            raise InputError(f"{name}: this database belongs to another program, with a table `{taken[0]}`")
        return False
    found = str(connection.scalar(sa.text(f"SELECT version_num FROM {_VERSION}")))
    numbered = len(found) == len(REVISION) and found.isdigit()
    if numbered and found > REVISION:
        raise InputError(f"{name}: written by a newer release (format {found}); upgrade to open it")
    if not numbered or tables.calibrations.name not in present:
        raise InputError(f"{name}: this database belongs to another program")
    return found == REVISION


def upgrade(connection: Connection, revision: str = REVISION) -> None:
    from alembic import command  # slow to import, and seldom needed
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", "forecast_service.store:migrations")
    detach_views(connection)
    command.upgrade(config, revision)
    if revision == REVISION:
        create_views(connection)
