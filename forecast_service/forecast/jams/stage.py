"""The stage as a whole: from the members' runs, and the jams of earlier runs, to the tables of jams."""

from typing import NamedTuple

import pandas as pd

from forecast_service.forecast.ensemble.run import Trajectory
from forecast_service.forecast.jams.consensus import agree, by_member
from forecast_service.forecast.jams.fronts import front_table
from forecast_service.forecast.jams.summaries import arrival_table, jam_ends, jam_table
from forecast_service.forecast.jams.tracks import find_jams, steadied
from forecast_service.forecast.road.intervals import Timeline
from forecast_service.forecast.road.model import Model
from forecast_service.forecast.road.places import Landmarks
from ingest.arrays import Floats


class JamTables(NamedTuple):
    """The tables of a `Forecast`, in its order."""

    jams: pd.DataFrame
    fronts: pd.DataFrame
    arrivals: pd.DataFrame


def track_jams(
    model: Model,
    run: Trajectory,
    incidents_m: Floats,
    earlier: pd.DataFrame | None = None,
    reported_m: Floats | None = None,
) -> JamTables:
    """Find the jams in the members' runs, and follow each one from minute to minute.

    `incidents_m` are the heads of the queues that are taken for incidents, and `reported_m` the places of
    those that have been reported. `earlier` holds the fronts that the last run had at its own issue time.
    """
    timeline, landmarks, horizon_min = Timeline(model.pieces), Landmarks(model.sites), int(run.minutes[-1])
    members = by_member(timeline, run.stretches, run.members)
    agreed = agree(timeline, members)
    agreed, jams = steadied(timeline, agreed, find_jams(model, timeline, agreed, horizon_min))
    fronts = front_table(model, agreed, jams)
    return JamTables(
        jam_table(model, fronts, jam_ends(timeline, agreed, jams, horizon_min), landmarks, incidents_m),
        fronts.drop(columns="place_m"),
        arrival_table(model, fronts, landmarks, timeline, members, horizon_min),
    )
