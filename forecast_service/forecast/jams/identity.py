"""A jam keeps its number from one run to the next."""

from dataclasses import replace

import numpy as np
import pandas as pd

from forecast_service.forecast.jams.consensus import BRIDGE_M
from forecast_service.forecast.jams.record import Forecast
from forecast_service.forecast.jams.summaries import longest_tails
from forecast_service.forecast.road.intervals import Timeline, touching
from forecast_service.forecast.road.model import Model
from ingest.arrays import Floats

_NOW_WEIGHT = 1000.0  # a jam that is there now has the first claim on a number


def renumbered(model: Model, forecast: Forecast, earlier: pd.DataFrame, first_free: int) -> Forecast:
    """Give each jam the number of the earlier run's jam that it shares most road and time with, or a new one.

    `earlier` is that run's table of fronts, with `minute` counted from this run's issue time.
    """
    timeline = Timeline(model.pieces)
    earlier = earlier.assign(minute=earlier.minute - earlier.age_min.round())
    new, new_start, new_end = _extents(model, timeline, forecast.fronts)
    old, old_start, old_end = _extents(model, timeline, earlier[earlier.minute >= 0])
    mine, theirs = touching(
        old_start, np.maximum.accumulate(old_end), new_start - BRIDGE_M, new_end + BRIDGE_M
    )
    shared_m = np.minimum(new_end[mine], old_end[theirs]) - np.maximum(new_start[mine], old_start[theirs])
    weight = np.where(new.minute.to_numpy()[mine] == 0, _NOW_WEIGHT, 1) * np.maximum(shared_m + BRIDGE_M, 0)
    claims = pd.Series(weight).groupby([new.jam.to_numpy()[mine], old.jam.to_numpy()[theirs]]).sum()
    number: dict[int, int] = {}
    taken: set[int] = set()
    for jam, known in claims[claims > 0].sort_values(ascending=False, kind="stable").index:
        if jam not in number and known not in taken:
            number[jam] = known
            taken.add(known)
    unknown = [jam for jam in forecast.jams.jam if jam not in number]
    number |= {jam: first_free + rank for rank, jam in enumerate(unknown)}
    return replace(
        forecast,
        jams=forecast.jams.assign(jam=forecast.jams.jam.map(number), joins=forecast.jams.joins.map(number)),
        fronts=forecast.fronts.assign(jam=forecast.fronts.jam.map(number)),
        arrivals=forecast.arrivals.assign(jam=forecast.arrivals.jam.map(number)),
    )


def _extents(model: Model, timeline: Timeline, fronts: pd.DataFrame) -> tuple[pd.DataFrame, Floats, Floats]:
    """The road before each head and after each longest tail, as far as the queue is long, in order."""
    fronts = pd.concat([fronts[fronts.kind == "head"], longest_tails(fronts)])
    place_m = model.sites.edge_start_m[fronts.edge.to_numpy(np.int64)] + fronts.offset_m.to_numpy(np.float64)
    length_m = fronts.queue_length_m.to_numpy(np.float64)
    start = timeline.key(
        fronts.minute.to_numpy(np.int64), place_m - (fronts.kind == "head").to_numpy() * length_m
    )
    order = np.argsort(start, kind="stable")
    return fronts.iloc[order], start[order], (start + length_m)[order]
