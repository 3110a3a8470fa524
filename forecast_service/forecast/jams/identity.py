"""A jam keeps its number from one run to the next."""

from dataclasses import replace

import numpy as np
import pandas as pd

from forecast_service.forecast.jams.fronts import extents
from forecast_service.forecast.jams.record import Forecast
from forecast_service.forecast.jams.settings import JOIN_M, LULL_MIN
from forecast_service.forecast.jams.tracks import roads_of
from forecast_service.forecast.road.intervals import Timeline
from forecast_service.forecast.road.model import Model
from ingest.arrays import Floats, Ints

_STANDING_WEIGHT = 100.0  # road that a jam stands on counts this much more than road that it is forecast on


def renumbered(model: Model, forecast: Forecast, recent: pd.DataFrame, first_free: int) -> Forecast:
    """Return the forecast with the numbers of `jam_numbers`."""
    number = jam_numbers(model, forecast.jams, forecast.fronts, recent, first_free)
    return replace(
        forecast,
        jams=forecast.jams.assign(jam=forecast.jams.jam.map(number), joins=forecast.jams.joins.map(number)),
        fronts=forecast.fronts.assign(jam=forecast.fronts.jam.map(number)),
        arrivals=forecast.arrivals.assign(jam=forecast.arrivals.jam.map(number)),
    )


def jam_numbers(
    model: Model, jams: pd.DataFrame, fronts: pd.DataFrame, recent: pd.DataFrame, first_free: int
) -> dict[int, int]:
    """Give each jam the number of the recent jam that it shares most road with, or else a new one.

    `recent` holds the fronts of each recent jam from the last run that had it, which is `age_min` old. The
    older that run is, the weaker is the jam's claim.
    """
    new, new_start_m, new_end_m, new_weight = _claimed_road(model, fronts)
    old, old_start_m, old_end_m, old_weight = _claimed_road(model, recent)
    age_min = dict(zip(recent.jam.tolist(), recent.age_min.tolist(), strict=True))
    shared_m = (
        JOIN_M + np.minimum(new_end_m[:, None], old_end_m) - np.maximum(new_start_m[:, None], old_start_m)
    )
    claims: dict[tuple[int, int], float] = {}
    for mine, theirs in np.argwhere(shared_m > 0):
        pair = int(new[mine]), int(old[theirs])
        weight = new_weight[mine] * old_weight[theirs] * 0.5 ** (age_min[pair[1]] / LULL_MIN)
        claims[pair] = claims.get(pair, 0.0) + weight * shared_m[mine, theirs]
    number: dict[int, int] = {}
    for jam, known in sorted(claims, key=lambda pair: -claims[pair]):
        if jam not in number and known not in number.values():
            number[jam] = known
    unknown = [jam for jam in jams.jam.tolist() if jam not in number]
    return number | {jam: first_free + rank for rank, jam in enumerate(unknown)}


def _claimed_road(model: Model, fronts: pd.DataFrame) -> tuple[Ints, Floats, Floats, Floats]:
    """Return the road that each jam stands on, and that it ever covers: jams, starts, ends, weights."""
    timeline, extent = Timeline(model.pieces), extents(model, fronts)
    numbers, rank = np.unique(extent.jam, return_inverse=True)
    now = extent.minute == 0
    standing = roads_of(timeline, rank[now], extent.start_m[now], extent.end_m[now])
    ever = roads_of(timeline, rank, extent.start_m, extent.end_m)
    rank, start_m, end_m = (np.concatenate(part) for part in zip(standing, ever, strict=True))
    return numbers[rank], start_m, end_m, np.repeat([_STANDING_WEIGHT, 1.0], [len(standing[0]), len(ever[0])])
