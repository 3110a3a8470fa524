"""One forecast, from readings to jams."""

import numpy as np

from forecast_service.forecast.jams.consensus import agree, by_member
from forecast_service.forecast.jams.fronts import front_table
from forecast_service.forecast.jams.record import Forecast
from forecast_service.forecast.jams.summaries import arrival_table, jam_ends, jam_table
from forecast_service.forecast.jams.tracks import find_jams, steadied
from forecast_service.forecast.members import Reported, run_members
from forecast_service.forecast.outlook.history import History
from forecast_service.forecast.readings.present import Present
from forecast_service.forecast.road.intervals import Timeline
from forecast_service.forecast.road.model import Model
from forecast_service.forecast.road.places import Landmarks, cells
from forecast_service.forecast.road.speeds import Speeds

_FEW_DAYS = 3


def issue_forecast(
    model: Model, history: History, present: Present, horizon_min: int, reported: Reported | None = None
) -> Forecast:
    """Forecast the jams of the next `horizon_min` minutes from the latest readings."""
    edge, offset_m = cells(model.network)
    places_m = model.sites.edge_start_m[edge] + offset_m
    run, incidents_m, _ = run_members(history, present, horizon_min, places_m, reported)
    timeline, landmarks = Timeline(model.pieces), Landmarks(model.sites)
    members = by_member(timeline, run.stretches, run.members)
    agreed = agree(timeline, members)
    agreed, jams = steadied(timeline, agreed, find_jams(model, timeline, agreed, horizon_min))
    fronts = front_table(model, agreed, jams)
    return Forecast(
        present.at_s,
        horizon_min,
        run.members,
        jam_table(model, fronts, jam_ends(timeline, agreed, jams, horizon_min), landmarks, incidents_m),
        fronts.drop(columns="place_m"),
        arrival_table(model, fronts, landmarks, timeline, members, horizon_min),
        Speeds(run.minutes, np.median(run.speed_mps, axis=1), np.median(run.density_vpm, axis=1)),
        what_lacked(model, history, present),
        run.balance_error,
        run.solve_seconds,
    )


def what_lacked(model: Model, history: History, present: Present) -> list[str]:
    served, (days, alike) = history.serves(present), history.days(present.at_s)
    faulty = (model.verdicts.health == "faulty").to_numpy()
    live = ~faulty & np.isfinite(present.overdue_s)
    mainline = (model.detectors.kind == "mainline").to_numpy()
    has_speed = np.isfinite(present.speed_mps[-1])
    notes = {
        "no history for this time of day, so the present inputs are held": not served,
        f"only {days} day{'s' * (days > 1)} of history for this time of day": served and days < _FEW_DAYS,
        "no history of this type of day, weekday or weekend": served and not alike,
        "no detector gives a speed, so no jam is measured": not has_speed.any(),
    }
    detectors = {
        "are faulty": faulty,
        "have no recent measured reading": ~faulty & ~live,
        "are more than five minutes late": live & (present.overdue_s > 0),
        "are on the mainline and give no speed": live & mainline & ~has_speed,
        "have no history for this time of day": served & live & ~history.knows(present.at_s),
    }
    return [note for note, applies in notes.items() if applies] + [
        f"{which.sum():,} of {len(which):,} detectors {what}"
        for what, which in detectors.items()
        if which.any()
    ]
