"""Calibrating from the database, and loading the model that a forecast may use."""

import logging
import time
from collections.abc import Collection
from dataclasses import dataclass, fields
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from forecast_service.forecast.history import History
from forecast_service.forecast.model import Model
from forecast_service.forecast.present import ended_by
from forecast_service.jobs.times import local, to_epoch
from forecast_service.store import calibrations
from forecast_service.store.database import Connection, Database
from forecast_service.store.detectors import load_detectors
from forecast_service.store.networks import current_network_id, kept_network
from forecast_service.store.readings import load_readings, span_s
from ingest.calibration import estimate
from ingest.calibration.model import Calibration
from ingest.calibration.periods import DAY_S
from ingest.detectors.grid import STEP_S, Grid, to_grid
from ingest.errors import InputError
from ingest.network import Network

log = logging.getLogger(__name__)

HISTORY_DAYS = (8, 56)  # the fewer on a network with very many detectors
_HISTORY_VALUES = 30_000_000
_LOADED_AT_ONCE_S = 6 * 3600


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
    for start_s in range(from_s, max(until_s, from_s + 1), _LOADED_AT_ONCE_S):
        log.info("Loading the readings of %s", site.text(start_s)[:10])
        # A long reading fills intervals past its start, so each part looks back for those.
        readings = load_readings(connection, max(start_s - 3600, from_s), start_s + _LOADED_AT_ONCE_S)
        grid = to_grid(ended_by(readings, until_s), names)
        own = (grid.ends_s > start_s) & (grid.ends_s <= start_s + _LOADED_AT_ONCE_S)
        parts.append([getattr(grid, field.name)[own] for field in fields(Grid)])
    return Grid(*map(np.concatenate, zip(*parts, strict=True)))


def load_past(connection: Connection, site: Site, until_s: int | None) -> tuple[Grid, int]:
    """The last weeks of readings up to then, and when the newest of them ends (0 if there is none)."""
    first_s, end_s = span_s(connection, site.network_id, until_s) or (0, 0)
    days = np.clip(_HISTORY_VALUES * STEP_S // DAY_S // max(len(site.detectors), 1), *HISTORY_DAYS)
    from_s = max(first_s, end_s - int(days) * DAY_S) // STEP_S * STEP_S
    return load_grid(connection, site, from_s, end_s), end_s


def calibrate(database: Database, until: str | datetime | None) -> dict[str, Any]:
    with database.reading() as connection:
        site = load_site(database, connection)
        until_s = None if until is None else site.time(until, "--until")
        if until_s is None and _strays_into_the_future(connection, site, now_s := int(time.time())):
            log.warning("Readings that are dated after the present are left out")
            until_s = now_s
        grid, end_s = load_past(connection, site, until_s)
        newest_id = calibrations.newest_calibration_id(connection, site.network_id)
        if end_s and newest_id != calibrations.newest_calibration_id(connection, site.network_id, end_s):
            log.warning(
                "This takes the place of a calibration with later readings; calibrate again to use those"
            )
        if not end_s:
            raise InputError(f"{database}: {no_readings(connection, site, until_s)}")
    calibration, history = estimate.calibrate(site.network, site.detectors, grid)
    log.info("Storing the calibration")
    with database.writing() as connection:
        calibration_id = calibrations.save_calibration(
            connection, site.network_id, end_s, calibration, history
        )
    faulty = calibration.detectors[calibration.detectors.health == "faulty"]
    sources = calibration.edges.capacity_source[~site.network.edges.assumed].value_counts()
    return {
        "calibration_id": calibration_id,
        "until": site.text(end_s),
        "days": len({local(int(end), site.network.timezone).date() for end in grid.ends_s - 1}),
        "detectors": int((calibration.detectors.health == "ok").sum()),
        "faulty": dict(zip(faulty.detector, faulty.reason, strict=True)),
        "capacities": {source: int(sources.get(source, 0)) for source in ("measured", "inferred", "default")},
    }


def _strays_into_the_future(connection: Connection, site: Site, now_s: int) -> bool:
    """One mistyped year would otherwise push all the real readings out of the history."""
    first_s, last_s = span_s(connection, site.network_id) or (0, 0)
    return first_s < now_s - DAY_S and last_s > now_s + DAY_S


def no_readings(connection: Connection, site: Site, until_s: int | None) -> str:
    """Why there are none up to then."""
    if site.detectors.empty:
        return "no detector is placed on the network. Run import-detectors first."
    span = span_s(connection, site.network_id)
    if span is None or until_s is None:
        return "there are no readings of the network's detectors. Run import-readings first."
    return f"no reading has ended by {site.text(until_s)}; the first starts at {site.text(span[0])}."


@dataclass(frozen=True, eq=False)
class Prepared:
    """`calibration_id` is None for one that is not stored, whose newest reading ends at `until_s`."""

    model: Model
    history: History
    calibration_id: int | None
    until_s: int = 0


def prepare(connection: Connection, site: Site, at_s: int, hours: Collection[int]) -> Prepared:
    """The newest calibration that saw nothing after `at_s`, with its history at these hours, in UTC."""
    calibration_id = calibrations.newest_calibration_id(connection, site.network_id, at_s)
    if calibration_id is None:
        log.warning(
            "No calibration ends by %s, so one is made for this run alone. `calibrate --until` keeps one.",
            site.text(at_s),
        )
        grid, end_s = load_past(connection, site, at_s)
        calibration, grid = estimate.calibrate(site.network, site.detectors, grid)
        model = Model(site.network, site.detectors, calibration)
        return Prepared(model, History(model, grid), None, end_s)
    log.info("Loading the calibration")
    model = Model(site.network, site.detectors, calibrations.load_calibration(connection, calibration_id))
    grid = calibrations.load_history(connection, calibration_id, pd.Index(site.detectors.detector), hours)
    return Prepared(model, History(model, grid), calibration_id)


def defaults(connection: Connection, site: Site) -> Calibration:
    """What lanes and road classes alone say."""
    return estimate.calibrate(site.network, site.detectors, load_grid(connection, site, 0, 0))[0]
