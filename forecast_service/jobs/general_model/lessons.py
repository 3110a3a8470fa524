"""A corridor's examples for the general model, under all the conditions that a new road may bring.

A lesson is a few hours of one day. It is shown with weeks of history, with a few days, with the history of
the wrong type of day, or with none.
"""

import logging
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from forecast_service.forecast.inputs.unsteered import unsteered_speeds_mps
from forecast_service.forecast.outlook.examples import Examples, draw_examples, joined, past_moments
from forecast_service.forecast.outlook.history import History
from forecast_service.forecast.readings.present import ROWS, Present
from forecast_service.forecast.road.model import JAM_MPS, Model
from forecast_service.forecast.state.estimate import estimate_state
from forecast_service.jobs.general_model.corridors import Corridor, read_corridor
from forecast_service.jobs.general_model.variations import as_another_road, with_faults
from ingest.arrays import Bools, Floats, Ints
from ingest.calibration import estimate
from ingest.calibration.periods import DAY_S, is_day_off, local_clock, local_seconds
from ingest.detectors.grid import STEP_S, Grid

log = logging.getLogger(__name__)

_SEASON_S = 56 * DAY_S  # as much history as `calibrate` takes
_LESSONS = 6.5  # gives 150 to 350 lessons a corridor
_REACH = 36  # intervals each way from a lesson's middle
_MOMENTS, _EXAMPLES = 10, 400  # of a lesson
_HISTORIES = {"weeks": 0.42, "days": 0.1, "wrong type": 0.03, "none": 0.45}  # shares of the lessons
_SURPRISE_MPS = 12.0  # a jam this much slower than most days is unusual
# The solver's runs take most of the time, so only these shares of unusual and ordinary moments have them.
_SOLVED_SHARES = 0.5, 0.04


def folder_examples(folder: Path) -> Examples:
    """Return the examples of one corridor's training days. Its name seeds the draws."""
    log.info("Drawing examples from %s", folder.name)
    corridor, rng = read_corridor(folder), np.random.default_rng(list(folder.name.encode()))
    grid = corridor.grid
    jammed = grid.speed_mps < JAM_MPS
    # More detectors and more jams earn more lessons, but a year of one road must not drown a week of another.
    lessons = round(_LESSONS * jammed.any(axis=0).sum() ** 0.5 * jammed.sum() ** 0.2)
    seasons = max(round((grid.ends_s[-1] - grid.ends_s[0]) / _SEASON_S), 1)
    return joined(
        examples
        for rows in np.array_split(np.arange(len(grid.ends_s)), seasons)
        for examples in _lessons(corridor, _rows_of(grid, rows), lessons // seasons, rng)
    )


def _lessons(corridor: Corridor, grid: Grid, count: int, rng: np.random.Generator) -> Iterator[Examples]:
    """Calibrate on one season's readings, and draw lessons from it: most of them around jams."""
    network, detectors, _ = corridor
    calibration, grid = estimate.calibrate(network, detectors, grid)
    model = Model(network, detectors, calibration)
    weeks, none = History(model, grid), History(model, _rows_of(grid, np.zeros(0, np.int64)))
    unusual = _surprise_mps(grid, network.timezone) > _SURPRISE_MPS
    odds = 0.2 + (grid.speed_mps < JAM_MPS).any(axis=1) + 4 * unusual
    day = local_seconds(grid.ends_s, network.timezone) // DAY_S
    off = is_day_off(day, network.timezone)
    for row in rng.choice(len(odds), count, p=odds / odds.sum()):
        shown = rng.choice(list(_HISTORIES), p=list(_HISTORIES.values()))
        near = np.abs(grid.ends_s - grid.ends_s[row]) <= _REACH * STEP_S
        history, truth, surprising = weeks, _rows_of(grid, near), unusual[near]
        if shown == "days":
            days = rng.choice(np.unique(day[off == off[row]]), rng.integers(1, 6))
            history = History(model, _rows_of(grid, np.isin(day, days)))
        elif shown == "wrong type" and (off != off[row]).any():
            truth = replace(
                truth, ends_s=truth.ends_s + DAY_S * (rng.choice(day[off != off[row]]) - day[row])
            )
        elif shown == "none":
            history, truth = none, as_another_road(grid, int(grid.ends_s[row]), _REACH, rng)
            surprising = np.zeros(len(truth.ends_s), bool)
        yield _lesson(history, truth, surprising, rng)


def _lesson(history: History, truth: Grid, unusual: Bools, rng: np.random.Generator) -> Examples:
    odds = (1 + 4.0 * unusual) * (np.isfinite(truth.speed_mps).any(axis=1) + 1e-9)
    odds[:ROWS] *= 0.1  # these lack part of their last hour
    rows = np.sort(rng.choice(len(odds), min(_MOMENTS, len(odds)), replace=False, p=odds / odds.sum()))
    moments, model = past_moments(with_faults(truth, rng), truth.ends_s[rows]), history.model
    ones = np.ones(len(model.detectors))
    for i in np.flatnonzero(rng.random(len(rows)) < np.where(unusual[rows], *_SOLVED_SHARES)):
        present = Present(int(moments.at_s[i]), moments.speed_mps[i], moments.flow_vps[i], ones, 0 * ones)
        moments.unsteered_mps[i] = unsteered_speeds_mps(model, estimate_state(model, present))
    return draw_examples(history, moments, truth, _EXAMPLES, rng)


def _rows_of(grid: Grid, rows: Ints | Bools) -> Grid:
    occupancy = None if grid.occupancy is None else grid.occupancy[rows]
    return Grid(grid.ends_s[rows], grid.flow_vps[rows], grid.speed_mps[rows], grid.observed[rows], occupancy)


def _surprise_mps(grid: Grid, timezone: str) -> Floats:
    """Return, by interval, how far its most unusual jam is below all but the slowest days at that time."""
    clock_s, weekend = local_clock(grid.ends_s, timezone)
    low = pd.DataFrame(grid.speed_mps).groupby([clock_s, weekend]).transform("quantile", 0.15).to_numpy()
    return np.asarray(np.fmax.reduce(np.where(grid.speed_mps < JAM_MPS, low - grid.speed_mps, 0), axis=1))
