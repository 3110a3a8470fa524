"""The closure-windows command: tries a lane closure in each hour of a typical weekday and weekend day."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from forecast_service.jobs.moments import typical_day, typical_history
from forecast_service.jobs.preparation import Prepared
from forecast_service.jobs.whatif.origin import forecast_origin
from forecast_service.scenarios.changes import Change
from forecast_service.scenarios.events import Place
from forecast_service.scenarios.planning import ScenarioError, plan_scenario
from forecast_service.scenarios.pools.choice import open_pool
from forecast_service.store.database import Database
from forecast_service.store.sites import load_site
from ingest.calibration.periods import local_clock
from ingest.calibration.sites import Sites
from ingest.detectors.grid import STEP_S
from ingest.errors import InputError

log = logging.getLogger(__name__)

MAX_QUEUE_M = 1000.0
CLOSED_MIN, RECOVERY_MIN = 60, 30
_WATCHED_M = 10_000.0  # traffic is known this far along a carriageway from a detector
_COVERED = 0.75  # of an hour's intervals, which history must have
_FEW_WAITING = 10.0
_FIGURES = {
    "extra_delay_veh_h": "float64",
    "max_queue_m": "float64",
    "allowed": "boolean",
    "runs_off": "boolean",
}


def closure_windows(
    database: Database,
    place: Mapping[str, Any],
    lanes: int,
    *,
    max_queue_m: float = MAX_QUEUE_M,
    length_m: float | None = None,
    cluster: str | None = None,
    workers: int | None = None,
) -> pd.DataFrame:
    """Return a row for each type of day, hour, and number of closed lanes up to `lanes`.

    `place` has a scenario's keys. Where history lacks the hour, the figures and `allowed` are empty.
    """
    if not 0 <= max_queue_m < np.inf:
        raise InputError(f"--max-queue-m is {max_queue_m}; it must be a length of 0 or more")
    with database.reading() as connection:
        site = load_site(database, connection)
        closures = _closures(Sites(site.network, site.detectors), place, lanes, length_m)
        prepared = typical_history(database, connection, site)
    hours = list(product(("weekday", "weekend"), range(24)))
    known = _known_hours(prepared, closures[0][0].place_m or 0.0)
    found: dict[tuple[str, int], list[dict[str, Any]]] = {}
    with (
        open_pool(cluster, workers) as pool,
        pool.running(_Trial(prepared, closures), known, len(known)) as done,
    ):
        for batch in done:
            found |= {known[number]: figures for number, figures in batch.items()}
            log.info("Trying the hours (%d of %d)", len(found), len(known))
    rows = [
        {"day_type": day, "start": f"{hour:02}:00", "lanes": closed + 1}
        | _judged(found[day, hour][closed] if found.get((day, hour)) else None, max_queue_m)
        for (day, hour), closed in product(hours, range(lanes))
    ]
    return pd.DataFrame(rows).astype(_FIGURES)


def _closures(
    sites: Sites, place: Mapping[str, Any], lanes: int, length_m: float | None
) -> list[list[Change]]:
    """Return the changes of closing one lane, two lanes and so on."""
    if unknown := sorted(place.keys() - Place.model_fields.keys()):
        raise InputError(f"{unknown[0]!r} is not a way to give a place")
    event = {"kind": "lane_closure", **place, "length_m": length_m, "duration_min": CLOSED_MIN}

    def changes(closed: int) -> list[Change]:
        return plan_scenario(sites, {"event": [event | {"lanes": closed}]}).changes

    try:
        most = changes(lanes)
    except ScenarioError as error:
        raise InputError("; ".join(fault.removeprefix("event 1: ") for fault in error.faults)) from None
    return [*map(changes, range(1, lanes)), most]


def _known_hours(prepared: Prepared, place_m: float) -> list[tuple[str, int]]:
    """Return the hours in which a detector near the place has counted traffic, by type of day."""
    model, grid = prepared.model, prepared.history.grid
    counted = np.isfinite(grid.flow_vps[:, np.abs(model.sites.place_m - place_m) <= _WATCHED_M]).any(axis=1)
    clock_s, weekend = local_clock(grid.ends_s[counted] - STEP_S, model.network.timezone)
    intervals = np.unique(np.column_stack([weekend, clock_s]), axis=0)
    hours, counts = np.unique(intervals // [1, 3600], axis=0, return_counts=True)
    enough = hours[counts >= _COVERED * 3600 / STEP_S].tolist()
    return [("weekend" if is_weekend else "weekday", hour) for is_weekend, hour in enough]


@dataclass(frozen=True, eq=False)
class _Trial:
    """Runs every closure on the baseline of one hour. It gives no figures where there is no typical day."""

    prepared: Prepared
    closures: list[list[Change]]

    def __call__(self, when: tuple[str, int]) -> list[dict[str, Any]]:
        if (moment := typical_day(self.prepared, *when)) is None:
            return []
        baseline, lacked = forecast_origin(moment, CLOSED_MIN + RECOVERY_MIN, typical=True)
        tried = [baseline.compare(changes).figures for changes in self.closures]
        return [figures | {"caveats": [*lacked, *figures.get("caveats", [])]} for figures in tried]


def _judged(figures: dict[str, Any] | None, max_queue_m: float) -> dict[str, Any]:
    """A queue that runs off the network is longer than it is shown, so it is never allowed."""
    if figures is None:
        return dict.fromkeys(_FIGURES) | {"verdict": "unknown", "caveats": []}
    # A queue that has come loose from the works can reach further than it is ever long.
    queue_m, waiting = min(figures["reach_m"], figures["max_queue_m"]), figures["added_waiting_veh"]
    runs_off = waiting > _FEW_WAITING
    allowed = queue_m <= max_queue_m and not runs_off
    return {
        "extra_delay_veh_h": figures["extra_delay_veh_h"],
        "max_queue_m": round(queue_m),
        "allowed": allowed,
        "runs_off": runs_off,
        "verdict": "allowed" if allowed else "refused",
        "caveats": figures["caveats"],
    }
