"""Many tests set up the same SQLite database. That work is done once, and its result is copied after that.

A step, such as an import or a calibration, is known by its arguments and by the database's bytes before it,
so a database that was changed in any other way is never mistaken for one that was seen before. Only set-up
is shared: what fixtures do, and what is marked `as_setup`. What a test itself asks of a service always runs.
"""

import hashlib
import shutil
from contextlib import contextmanager
from contextvars import ContextVar
from copy import deepcopy
from pathlib import Path

from forecast_service import Service

folder = None  # conftest.py gives one; without it, every step is really done
_setting_up = ContextVar("setting_up", default=False)
_results = {}  # by snapshot


@contextmanager
def as_setup():
    """Mark a block or a function as set-up, whose steps may be copied from an earlier test."""
    token = _setting_up.set(True)
    try:
        yield
    finally:
        _setting_up.reset(token)


class SnapshotService(Service):
    """A service that shares the imports and calibrations of set-up with other tests."""

    def __init__(self, database, **options):
        super().__init__(database, **options)
        self._file = self._database.path  # None on a server

    def import_network(self, *files, **options):
        if self._file and not self._file.exists() and _setting_up.get():
            self._step(self._create_tables, (), {})  # the same for every road
        return self._step(super().import_network, files, options)

    def import_detectors(self, *files, **options):
        return self._step(super().import_detectors, files, options)

    def import_readings(self, *files, **options):
        return self._step(super().import_readings, files, options)

    def calibrate(self, **options):
        return self._step(super().calibrate, (), options)

    def _create_tables(self):
        with self._database.writing():
            pass

    def _step(self, method, files, options):
        if not (folder and _setting_up.get() and self._is_idle()):
            return method(*files, **options)
        digests = [_digest(Path(file)) for file in (self._file, *files)]
        snapshot = folder / hashlib.sha256(repr((method.__name__, digests, options)).encode()).hexdigest()
        if snapshot in _results:
            shutil.copyfile(snapshot, self._file)
            return deepcopy(_results[snapshot])
        result = method(*files, **options)
        if self._is_idle():
            shutil.copyfile(self._file, snapshot)
            _results[snapshot] = deepcopy(result)
        return result

    def _is_idle(self):
        """SQLite keeps a log beside its file for as long as a connection is open."""
        return self._file is not None and not Path(f"{self._file}-wal").exists()


def _digest(path):
    return hashlib.sha256(path.read_bytes()).hexdigest() if path.exists() else None
