"""Readings in the database. They are many, so rows go to and from the driver without SQLAlchemy's objects."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import sqlalchemy as sa
from sqlalchemy import Connection

from forecast_service.store import tables
from forecast_service.store.detectors import load_register, save_intervals
from forecast_service.store.values import storable
from forecast_service.store.worker_tables import live_times
from ingest.arrays import Floats, Ints
from ingest.detectors import ReadingBatch
from ingest.detectors.columns import READING_COLUMNS
from ingest.detectors.grid import STEP_S, epoch_seconds

_VALUES = ("flow_vps", "speed_mps", "occupancy", "observed")
_CHUNK_ROWS = 200_000
_WRITTEN_ROWS = 5_000  # at a time, as Python objects
_FEW_ROWS, _MANY_ROWS = 12, 50_000
_READINGS = tables.readings.c
_LIVE = {True: "TRUE", False: "NULL"}
_Columns = dict[str, Ints | Floats]


def save_readings(connection: Connection, batch: ReadingBatch, live: bool = False) -> int:
    """Store new readings and corrections, and count them. Of repeats, the last wins.

    A file with both flow and speed replaces a reading whole. Any other only sets the columns that it has.
    `live` readings are those of a feed. One that was ever imported by hand is not live, and is never pruned.
    """
    readings = batch.readings
    if readings.empty:
        return 0
    spelling, spellings = pd.factorize(readings.detector)
    number, names = pd.factorize(spellings.map(storable))
    code = number[spelling]
    interval_s = _intervals_s(connection, batch, code, names)
    detector_id = load_register(connection).id.loc[names].to_numpy()[code]
    timestamp = epoch_seconds(readings.timestamp)
    order = np.lexsort((detector_id, timestamp))
    order = order[np.r_[(np.diff(timestamp[order]) != 0) | (np.diff(detector_id[order]) != 0), True]]
    partial = not batch.absent.isdisjoint({"flow_vps", "speed_mps"})
    given = [name for name in _VALUES if not (partial and name in batch.absent)]
    columns = {"timestamp": timestamp, "detector_id": detector_id, "interval_s": interval_s}
    columns |= {name: readings[name].to_numpy(np.float64) for name in given}
    changed = given if batch.spaced else ["interval_s", *given]
    merge = _merge_by_copy if connection.dialect.name == "postgresql" else _merge_by_row
    columns = {name: values[order] for name, values in columns.items()}
    stored = merge(connection, columns, changed, live)
    if live:
        _note_live_times(connection, timestamp)
    else:
        _take_over(connection, timestamp[order], detector_id[order])
    return stored


def _note_live_times(connection: Connection, timestamp: Ints) -> None:
    statement = sa.text("INSERT INTO live_times VALUES (:time_s) ON CONFLICT DO NOTHING")
    connection.execute(statement, [{"time_s": time_s} for time_s in np.unique(timestamp).tolist()])


def _take_over(connection: Connection, timestamp: Ints, detector_id: Ints) -> None:
    """Mark those of these readings that a feed had stored as imported by hand. They are sorted by time."""
    within = live_times.c.timestamp.between(int(timestamp[0]), int(timestamp[-1]))
    for time_s in connection.scalars(sa.select(live_times.c.timestamp).where(within)).all():
        first, last = np.searchsorted(timestamp, [time_s, time_s + 1])
        for start in range(first, last, _WRITTEN_ROWS):
            these = _READINGS.detector_id.in_(detector_id[start:last][:_WRITTEN_ROWS].tolist())
            same = tables.readings.update().where(_READINGS.timestamp == time_s, these, _READINGS.live)
            connection.execute(same.values(live=None))


def _merge_by_row(connection: Connection, columns: _Columns, changed: list[str], live: bool) -> int:
    source = f"VALUES ({', '.join('?' * len(columns))}, {_LIVE[live]})"  # SQLite stores NaN as NULL
    statement, stored = _merging(columns, source, changed, "IS NOT"), 0
    for start in range(0, len(columns["timestamp"]), _WRITTEN_ROWS):
        part = (values[start : start + _WRITTEN_ROWS].tolist() for values in columns.values())
        stored += connection.exec_driver_sql(statement, list(zip(*part, strict=True))).rowcount
    return stored


def _merge_by_copy(connection: Connection, columns: _Columns, changed: list[str], live: bool) -> int:
    """COPY cannot replace a row, so the rows go through a table of the session's own."""
    from forecast_service.store.postgres import copy_numbers

    numbers = ", ".join(f"{name} float8" for name in ("interval_s", *_VALUES))
    connection.exec_driver_sql(
        f"CREATE TEMPORARY TABLE arriving (timestamp int8, detector_id int8, {numbers})"
    )
    copy_numbers(connection, "arriving", columns)
    values = ", ".join(f"NULLIF({name}, 'NaN')" if name in _VALUES else name for name in columns)
    statement = _merging(
        columns, f"SELECT {values}, {_LIVE[live]} FROM arriving", changed, "IS DISTINCT FROM"
    )
    stored = connection.exec_driver_sql(statement, execution_options={"preserve_rowcount": True}).rowcount
    connection.exec_driver_sql("DROP TABLE arriving")
    if stored >= _MANY_ROWS:  # until the planner knows of them, it sorts the table for each chunk read
        connection.exec_driver_sql("ANALYZE (SKIP_LOCKED) readings (timestamp, detector_id)")
    return stored


def _merging(columns: _Columns, source: str, changed: list[str], differs: str) -> str:
    return (
        f"INSERT INTO readings ({', '.join(columns)}, live) {source} ON CONFLICT (timestamp, detector_id) "
        f"DO UPDATE SET {', '.join(f'{name} = excluded.{name}' for name in changed)} "
        f"WHERE {' OR '.join(f'readings.{name} {differs} excluded.{name}' for name in changed)}"
    )


def _intervals_s(connection: Connection, batch: ReadingBatch, code: Ints, names: pd.Index) -> Floats:
    """Where the file does not show a reading's interval, it is the detector's usual one.

    The spacing of late or corrected readings does not show it: they are few, or lie among stored ones.
    """
    readings, register = batch.readings, load_register(connection).reindex(names)
    known = register.interval_s
    shown = pd.Series(readings.interval_s.groupby(code).last().to_numpy(), names)
    scattered = batch.spaced & ((shown > known) & (shown % known == 0)).to_numpy()
    if scattered.any():
        starts_s = epoch_seconds(readings.timestamp)
        within = _READINGS.timestamp.between(int(starts_s.min()), int(starts_s.max()))
        among = connection.scalars(sa.select(_READINGS.detector_id).where(within).distinct()).all()
        scattered &= (np.bincount(code) < _FEW_ROWS) | register.id.isin(among).to_numpy()
    usual = shown.mask(scattered).fillna(known)
    save_intervals(connection, usual[usual != known])
    unknown = readings.interval_s.isna() | scattered[code]
    return np.where(unknown, usual.fillna(STEP_S).to_numpy()[code], readings.interval_s)


def load_readings(connection: Connection, from_s: int, until_s: int) -> pd.DataFrame:
    """Those whose interval starts in that span, its end excluded."""
    chunks = list(_chunks(connection, from_s, until_s))
    return chunks[0] if len(chunks) == 1 else pd.concat(chunks, ignore_index=True)


def stream_readings(connection: Connection) -> Iterator[pd.DataFrame]:
    """All of them, in the order of time, and at least one table."""
    return _chunks(connection, -(2**62), 2**62)


def _chunks(connection: Connection, from_s: int, until_s: int) -> Iterator[pd.DataFrame]:
    """Each is a query of its own that goes on from the last, so neither side holds more than one."""
    register = load_register(connection).id
    key = (_READINGS.timestamp, _READINGS.detector_id)
    names = ["timestamp", "detector_id", "interval_s", *_VALUES]
    query = sa.select(*(_READINGS[name] for name in names))
    query = query.where(_READINGS.timestamp < until_s).order_by(*key).limit(_CHUNK_ROWS)
    last = (from_s, 0)
    while True:
        with connection.execute(query.where(sa.tuple_(*key) > last)) as result:
            rows = result.cursor.fetchall() if result.cursor else []
        values = np.array(rows, dtype=np.float64).reshape(-1, len(names))
        frame = pd.DataFrame(values, columns=names)
        frame["timestamp"] = pd.DatetimeIndex(values[:, 0].astype("datetime64[s]"), tz="UTC")
        frame["detector"] = register.index.take(np.searchsorted(register, values[:, 1]))
        yield frame[list(READING_COLUMNS)]
        if len(rows) < _CHUNK_ROWS:
            return
        last = rows[-1][:2]


def span_s(connection: Connection, network_id: int, until_s: int | None = None) -> tuple[int, int] | None:
    """When the first reading of a placed detector starts, and the newest ends that has ended by `until_s`."""
    if (
        connection.scalar(_placed(network_id).limit(1)) is None
    ):  # or every reading would be looked at, in vain
        return None
    end = _READINGS.timestamp + _READINGS.interval_s
    query = sa.select(_READINGS.timestamp).where(is_placed(network_id))
    if until_s is not None:
        query = query.where(_READINGS.timestamp < until_s, end <= until_s)
    last = connection.scalar(query.order_by(_READINGS.timestamp.desc()).limit(1))
    if last is None:
        return None
    first = connection.scalar(query.order_by(_READINGS.timestamp).limit(1))
    if until_s is None:  # the last to start, for a few long readings may have yet to end
        recent = query.with_only_columns(sa.func.min(end)).where(_READINGS.timestamp == last)
    else:
        recent = query.with_only_columns(sa.func.max(end)).where(_READINGS.timestamp >= last - 3600)
    return int(first), int(connection.scalar(recent))


def next_reading_s(connection: Connection, from_s: int) -> int | None:
    """Find when the first reading starts that does not start before `from_s`."""
    query = sa.select(sa.func.min(_READINGS.timestamp)).where(_READINGS.timestamp >= from_s)
    found: int | None = connection.scalar(query)
    return found


def is_placed(network_id: int) -> sa.ColumnElement[bool]:
    """Give the condition that a reading's detector lies on that network."""
    # As a bare IN, PostgreSQL makes it a join, and may then search the readings once for each detector.
    return _READINGS.detector_id.in_(_placed(network_id)).is_(True)


def _placed(network_id: int) -> sa.Select[tuple[int]]:
    placements = tables.placements.c
    return sa.select(placements.detector_id).where(
        placements.network_id == network_id, placements.edge.is_not(None)
    )
