"""A stored network with its placed detectors, and their readings on the five-minute grid."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, fields
from datetime import datetime

import numpy as np
import pandas as pd

from forecast_service.forecast.readings.present import ended_by
from forecast_service.store.database import Connection, Database
from forecast_service.store.days import window_start_s
from forecast_service.store.detectors import load_detectors
from forecast_service.store.networks import current_network_id, kept_network
from forecast_service.store.readings import is_placed, load_readings, next_reading_s, span_s
from ingest.calibration import estimate
from ingest.calibration.model import Calibration
from ingest.calibration.periods import DAY_S
from ingest.detectors.grid import STEP_S, Grid, to_grid
from ingest.errors import InputError
from ingest.network import Network
from ingest.times import local, to_epoch

log = logging.getLogger(__name__)

HISTORY_DAYS = (8, 56)  # the fewer on a network with very many detectors
_HISTORY_VALUES = 30_000_000
_LOADED_AT_ONCE_S = 6 * 3600
_LONGEST_READING_S = 3600


@dataclass(frozen=True, eq=False)
class Site:
    """A network of the database with the detectors that are placed on it."""

    network_id: int
    network: Network
    detectors: pd.DataFrame

    def time(self, given: str | datetime, option: str) -> int:
        return to_epoch(given, self.network.timezone, option)

    def text(self, time_s: int) -> str:
        return local(time_s, self.network.timezone).isoformat(timespec="minutes")


def load_site(database: Database, connection: Connection, network_id: int | None = None) -> Site:
    """By default the current network."""
    network_id = network_id or current_network_id(connection)
    if network_id is None:
        raise InputError(f"{database}: holds no network. Run import-network first.")
    detectors = load_detectors(connection, network_id)
    placed = detectors[detectors.edge >= 0].reset_index(drop=True)
    return Site(network_id, kept_network(connection, network_id), placed)


def load_grid(connection: Connection, site: Site, from_s: int, until_s: int) -> Grid:
    """The readings that start and end within that span."""
    names, parts = pd.Index(site.detectors.detector), []
    for start_s in _part_starts_s(connection, from_s, until_s):
        if until_s > from_s:
            log.info("Loading the readings of %s", site.text(start_s)[:10])
        # A long reading fills intervals past its start, so each part looks back for those.
        earliest_s = max(start_s - _LONGEST_READING_S, from_s)
        readings = load_readings(connection, earliest_s, start_s + _LOADED_AT_ONCE_S)
        grid = to_grid(ended_by(readings, until_s), names)
        own = (grid.ends_s > start_s) & (grid.ends_s <= start_s + _LOADED_AT_ONCE_S)
        parts.append([getattr(grid, field.name)[own] for field in fields(Grid)])
    return Grid(*map(np.concatenate, zip(*parts, strict=True)))


def _part_starts_s(connection: Connection, start_s: int, until_s: int) -> Iterator[int]:
    """Divide the span into at least one part, and leave out those in a gap, which may be years long."""
    yield start_s
    while (start_s := start_s + _LOADED_AT_ONCE_S) < until_s:
        next_s = next_reading_s(connection, start_s - _LONGEST_READING_S)
        if next_s is None or next_s >= until_s:
            return
        start_s += max(next_s - start_s, 0) // _LOADED_AT_ONCE_S * _LOADED_AT_ONCE_S
        yield start_s


def load_past(connection: Connection, site: Site, until_s: int | None) -> tuple[Grid, int]:
    """Load the last days that have readings up to then, and give when the newest ends (0 if none)."""
    first_s, end_s = span_s(connection, site.network_id, until_s) or (0, 0)
    days = np.clip(_HISTORY_VALUES * STEP_S // DAY_S // max(len(site.detectors), 1), *HISTORY_DAYS)
    placed = is_placed(site.network_id)
    start_s = end_s and window_start_s(connection, end_s, int(days), site.network.timezone, placed)
    return load_grid(connection, site, max(first_s, start_s) // STEP_S * STEP_S, end_s), end_s


def no_readings(connection: Connection, site: Site, until_s: int | None) -> str:
    """Why there are none up to then."""
    if site.detectors.empty:
        return "no detector is placed on the network. Run import-detectors first."
    span = span_s(connection, site.network_id)
    if span is None or until_s is None:
        return "there are no readings of the network's detectors. Run import-readings first."
    return f"no reading has ended by {site.text(until_s)}; the first starts at {site.text(span[0])}."


def defaults(connection: Connection, site: Site) -> Calibration:
    """What lanes and road classes alone say."""
    return estimate.calibrate(site.network, site.detectors, load_grid(connection, site, 0, 0))[0]
