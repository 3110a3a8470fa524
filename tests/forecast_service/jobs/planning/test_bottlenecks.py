"""Queues that stand still, so that their delay can be worked out on paper."""

import json

import numpy as np
import pandas as pd
import pytest

from forecast_service import InputError
from tests.motorway import FREE_KMH, STEP, Motorway, at


def stand(road, start, intervals, *queues):
    """Two hours of 4,000 veh/h. For the first so many intervals, they go at 25 km/h between pairs of km."""
    speed_kmh = np.full((24, len(road.km)), float(FREE_KMH))
    for tail_km, head_km in queues:
        speed_kmh[:intervals, (road.km > tail_km) & (road.km < head_km)] = 25
    road.store(pd.date_range(start, periods=24, freq=STEP), 4000, speed_kmh)


@pytest.fixture(scope="module")
def road(tmp_path_factory):
    road = Motorway(tmp_path_factory.mktemp("ranked"), {12: 3})
    stand(road, at("07:00", 0), 6, (6, 9), (2, 3))
    stand(road, at("07:30", 1), 6, (6, 9))
    stand(road, at("07:30", 2), 6, (6, 9.5))  # the head has wandered by one detector
    stand(road, at("07:00", 3), 3, (1, 5))  # too brief for a bottleneck
    return road


def test_the_daily_queue_comes_first_with_the_delay_of_its_length_and_speed(road, program):
    period = ("--from", "2024-05-06", "--until", "2024-05-11", "--database", road.database)
    daily, once = json.loads(program("bottlenecks", *period, "--json").out)["rows"]
    veh_h_a_km = 4000 * 0.5 * (1 / 25 - 1 / FREE_KMH)
    assert (daily["road"], daily["direction"], daily["starts"]) == ("A 7", "E", "07:30")
    assert (daily["days_active"], daily["days_measured"], once["days_active"]) == (3, 4, 1)
    for row, head_km, length_km, all_km in ((daily, 9, 3, 9.5), (once, 3, 1, 1)):
        assert row["position_km"] == pytest.approx(head_km, abs=0.05)
        assert row["queue_length_m"] == pytest.approx(1000 * length_km, rel=0.02)
        assert row["delay_veh_h"] == pytest.approx(all_km * veh_h_a_km, rel=0.02)
        assert (row["discharge_vph"], row["duration_min"]) == (4000, 30)
    text = program("bottlenecks", *period, "--units", "mi").out
    assert "Active on 3 of 4 days, typically from 07:30 for 30 min" in text
    assert "1.9 mi of queue" in text


def test_a_day_without_a_lasting_queue_has_no_row(road):
    table = road.service.bottlenecks(at("00:00", 3), at("00:00", 4))
    assert table.empty
    assert "discharge_vph" in table


@pytest.mark.parametrize(
    ("days", "why"), [((1, 0), "is not after --from"), ((9, 10), "has no readings"), ((-9, -8), "no reading")]
)
def test_a_period_without_readings_is_refused(road, days, why):
    with pytest.raises(InputError, match=why):
        road.service.bottlenecks(*(at("00:00", day) for day in days))
