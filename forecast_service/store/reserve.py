"""Space that is set aside beside a SQLite file, since on a full disk even deleting rows needs some."""

import os
import shutil
from contextlib import suppress
from pathlib import Path

from forecast_service.store.database import Database

RESERVE_BYTES = 16 * 2**20


def keep_reserve(database: Database) -> None:
    """Make the reserve if it is missing and the disk has plenty of room."""
    with suppress(OSError):
        if (path := _path(database)) and shutil.disk_usage(path.parent).free > 4 * RESERVE_BYTES:
            with path.open("xb") as file:
                file.write(os.urandom(RESERVE_BYTES))  # a file system may store zeros in no space


def release_reserve(database: Database) -> bool:
    """Delete the reserve, and tell whether there was one."""
    with suppress(OSError):
        if path := _path(database):
            path.unlink()
            return True
    return False


def _path(database: Database) -> Path | None:
    return database.path and Path(f"{database.path.resolve()}-reserve")
