"""Simulates a `Motorway` of three lanes by cell transmission, with the effects that calibration must find.

Units are km, hours and vehicles. All days run side by side.
"""

import numpy as np
import pandas as pd
from scipy.ndimage import maximum_filter1d

from tests.motorway import FREE_KMH, LANE_VPH, STEP, at

CELL_KM, STEPS = 0.25, 40  # steps in five minutes
CAPACITY = 3 * LANE_VPH


def simulate(road, demand, *, ramps, wave_kmh=18, drop=0.0, passing=None, leave_per_km=0.0, stay_off=0.0):
    """Return flows and speeds by day, interval and detector.

    `demand` is by day and interval. `ramps` maps each on-ramp's km to its flow; the last is a bottleneck that
    loses `drop` of its capacity. `passing` is a km, with the most that passes it by day and interval. Once
    the queue of that is ten minutes old, drivers leave it and stay off its ramps.
    """
    days, cells, hours = len(demand), round(road.length_km / CELL_KM), 1 / 12 / STEPS
    critical, jam = CAPACITY / FREE_KMH, CAPACITY / FREE_KMH + CAPACITY / wave_kmh
    joining, neck = np.zeros(cells), round(max(ramps) / CELL_KM)
    joining[[round(km / CELL_KM) for km in ramps]] = list(ramps.values())
    density = (demand[:, :1] + joining.cumsum()) / FREE_KMH
    flows, densities = np.zeros((2, days, demand.shape[1], cells))
    for interval, _ in np.ndindex(demand.shape[1], STEPS):
        sent = np.minimum(FREE_KMH * density, CAPACITY)
        arriving = np.column_stack([demand[:, interval], sent])
        room = np.column_stack([np.minimum(wave_kmh * (jam - density), CAPACITY), np.full(days, np.inf)])
        avoided = np.zeros(density.shape)
        if passing:
            room[:, round(passing[0] / CELL_KM)] = np.minimum(
                room[:, round(passing[0] / CELL_KM)], passing[1][:, interval]
            )
            avoided = (density > 2 * critical) * np.isfinite(passing[1][:, interval - 2, None])
        broken = arriving[:, neck] + joining[neck] > room[:, neck]
        room[:, neck] = np.minimum(room[:, neck], CAPACITY * (1 - drop * broken))
        joined = np.minimum(joining * (1 - stay_off * avoided), room[:, :-1])
        passed = np.minimum(arriving, room - np.pad(joined, ((0, 0), (0, 1))))
        warned = maximum_filter1d(avoided, 13, origin=-6, mode="constant")  # up to 3 km before the queue
        left = warned * leave_per_km * CELL_KM * (demand[:, interval, None] + joining.cumsum())
        flows[:, interval] += passed[:, 1:] / STEPS
        densities[:, interval] += density / STEPS
        density = density + (passed[:, :-1] + joined - passed[:, 1:] - left) * hours / CELL_KM
    seen = np.round(road.km / CELL_KM).astype(int) - 1
    noise = np.random.default_rng(0).normal(1, 0.003, (2, days, demand.shape[1], len(seen)))
    return noise * [flows[..., seen], (flows / densities)[..., seen]]


def starts(days, intervals):
    """Return the start of each interval, from 06:00 on one weekday after another."""
    weekdays = [day for day in range(2 * days) if day % 7 < 5][:days]
    return [
        time for day in weekdays for time in pd.date_range(at("06:00", day), periods=intervals, freq=STEP)
    ]
