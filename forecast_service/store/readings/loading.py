"""Reading readings back in the order of time, packed or not."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from sqlalchemy import Connection

from forecast_service.store.detectors import load_register
from forecast_service.store.readings import blocks, loose
from forecast_service.store.readings.rows import EARLIEST_S, LATEST_S, combined, no_rows, within
from ingest.detectors.columns import READING_COLUMNS


def load_readings(connection: Connection, from_s: int, until_s: int) -> pd.DataFrame:
    """Load those whose interval starts in that span, its end excluded."""
    return _named(combined(list(scan(connection, from_s, until_s))), load_register(connection).id)


def stream_readings(connection: Connection) -> Iterator[pd.DataFrame]:
    """Give all of them, in the order of time, and at least one table."""
    ids, parts = load_register(connection).id, scan(connection, EARLIEST_S, LATEST_S)
    yield _named(next(parts, no_rows()), ids)
    for rows in parts:
        yield _named(rows, ids)


def scan(connection: Connection, from_s: int, until_s: int) -> Iterator[pd.DataFrame]:
    """Give the rows that start in that span, about a block at a time. No part is empty."""
    from_s, until_s = int(from_s), int(until_s)
    loose_s = loose.start_s(connection, from_s, until_s)
    for block in blocks.find(connection, from_s, until_s):
        if loose_s is not None and loose_s < block.first_s:
            yield from loose.scan(connection, loose_s, block.first_s)
            loose_s = loose.start_s(connection, block.last_s, until_s)
        if len(rows := within(blocks.load(connection, block), from_s, until_s)):
            yield rows
    if loose_s is not None:
        yield from loose.scan(connection, loose_s, until_s)


def as_readings(rows: pd.DataFrame, detector: pd.Index) -> pd.DataFrame:
    """Give rows the columns of the readers' table."""
    times = pd.DatetimeIndex(rows.timestamp.to_numpy().astype("datetime64[s]"), tz="UTC")
    return rows.assign(timestamp=times, detector=detector)[list(READING_COLUMNS)].reset_index(drop=True)


def _named(rows: pd.DataFrame, ids: "pd.Series[int]") -> pd.DataFrame:
    return as_readings(rows, ids.index.take(np.searchsorted(ids, rows.detector_id)))
