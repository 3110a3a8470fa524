"""One now-cast: from the database to a stored run."""

import logging
import time
from collections.abc import Callable
from datetime import datetime

import numpy as np

from forecast_service.forecast.history import WINDOW_S
from forecast_service.forecast.identity import renumbered
from forecast_service.forecast.issue import issue_forecast
from forecast_service.forecast.present import FRESH_S, LOOK_BACK_S, observe
from forecast_service.jobs.bulletin import Run, write_bulletin
from forecast_service.jobs.models import Site, load_site, no_readings, prepare
from forecast_service.jobs.times import in_words, local
from forecast_service.particleclaw import compile_kernel
from forecast_service.store import runs
from forecast_service.store.calibrations import save_calibration
from forecast_service.store.database import Connection, Database
from forecast_service.store.readings import load_readings, span_s
from ingest.errors import InputError

log = logging.getLogger(__name__)

MAX_HORIZON_MIN = 360
_MARGIN_S = 2 * 3600  # for a change of the clocks, and for the minutes before each past moment


class NoRecentReadingsError(InputError):
    """There is nothing to start a forecast from."""


def nowcast(
    database: Database,
    at: str | datetime | None,
    horizon_min: int,
    on_stored: Callable[[Connection, int], None] | None = None,
) -> Run:
    """`on_stored` gets the run's id within the transaction that stores it. If it raises, nothing is kept."""
    if not 1 <= horizon_min <= MAX_HORIZON_MIN:
        raise InputError(f"--horizon is {horizon_min}; it must be from 1 to {MAX_HORIZON_MIN} minutes")
    with database.reading() as connection:
        site = load_site(database, connection)
        at_s = int(time.time()) // 60 * 60 if at is None else site.time(at, "--at")
        _require_recent_readings(database, connection, site, at_s)
        first_s, last_s = at_s - WINDOW_S - _MARGIN_S, at_s + WINDOW_S + 60 * horizon_min + _MARGIN_S
        prepared = prepare(
            connection, site, at_s, {hour % 24 for hour in range(first_s // 3600, last_s // 3600 + 1)}
        )
        log.info("Loading the latest readings")
        present = observe(prepared.model, load_readings(connection, at_s - LOOK_BACK_S, at_s), at_s)
    if not (np.isfinite(present.speed_mps).any() or np.isfinite(present.flow_vps).any()):
        raise NoRecentReadingsError(
            f"{database}: no forecast for {site.text(at_s)}. The readings of the {in_words(FRESH_S)} "
            "before it have no flow or speed, or are imputed or from faulty detectors."
        )
    compile_kernel()
    log.info("Forecasting")
    forecast = issue_forecast(prepared.model, prepared.history, present, horizon_min)
    log.info("Storing the run")
    with database.writing() as connection:
        before = runs.run_before(connection, site.network_id, at_s)
        earlier = runs.load_fronts(connection, before.id if before else 0)
        earlier["minute"] -= round((at_s - before.issued_at) / 60) if before else 0
        forecast = renumbered(prepared.model, forecast, earlier, runs.next_jam(connection))
        calibration_id = prepared.calibration_id or save_calibration(
            connection, site.network_id, prepared.until_s, prepared.model.calibration, None
        )
        run_id = runs.save_run(connection, site.network_id, calibration_id, forecast)
        if on_stored:
            on_stored(connection, run_id)
    issued_at = local(at_s, site.network.timezone)
    return Run(
        run_id,
        issued_at,
        len(forecast.jams),
        len(forecast.fronts),
        forecast.balance_error,
        forecast.solve_seconds,
        tuple(forecast.lacked),
        write_bulletin(run_id, issued_at, forecast),
    )


def _require_recent_readings(database: Database, connection: Connection, site: Site, at_s: int) -> None:
    span = span_s(connection, site.network_id, at_s)
    if span is None:
        raise NoRecentReadingsError(f"{database}: {no_readings(connection, site, at_s)}")
    if at_s - span[1] > FRESH_S:
        raise NoRecentReadingsError(
            f"{database}: no forecast for {site.text(at_s)}. The newest readings before it are "
            f"{in_words(at_s - span[1])} old: they end at {site.text(span[1])}, and must be at most "
            f"{in_words(FRESH_S)} old. Import newer ones, or choose a time with --at."
        )
