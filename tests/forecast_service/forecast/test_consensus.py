import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from forecast_service.forecast.jams.consensus import agree
from forecast_service.forecast.road.intervals import Timeline, touching
from forecast_service.forecast.road.pieces import Pieces

TIMELINE = Timeline(Pieces(np.zeros(1, int), np.zeros(1), np.array([20_000.0]), None, None))


def agreed(*members):
    """Each member is a list of jammed stretches, in km, at minute 3."""
    keys = [TIMELINE.key(3, 1000.0 * np.reshape(member, (-1, 2))) for member in members]
    return agree(TIMELINE, [tuple(key.T) for key in keys])


def test_tail_is_the_members_median_and_its_range_their_extremes():
    jam = agreed(*([(tail, 10)] for tail in (2, 4, 5, 8, 9)))
    assert (jam.minute, jam.start_m, jam.end_m, jam.probability) == ([3], [5000], [10_000], [1])
    assert jam.start_range_m.tolist() == [[2000, 9000]]


def test_jam_that_few_members_have_gets_their_share_or_is_dropped():
    jams = agreed([(1, 2), (7, 10)], [(8, 10)], [], [], [])
    assert (jams.start_m, jams.probability) == ([8000], [0.4])
    assert jams.start_range_m.tolist() == [[7000, 10_000]]


def test_free_road_has_no_jam():
    assert len(agreed([], [], []).minute) == 0


@given(st.lists(st.integers(0, 40), unique=True), st.lists(st.tuples(st.integers(0, 40), st.integers(0, 9))))
def test_ranges_touch_the_intervals_that_a_full_search_finds(marks, ranges):
    start, end = np.reshape(sorted(marks)[: len(marks) // 2 * 2], (-1, 2)).T
    low, size = np.reshape(ranges, (-1, 2)).T
    expected = np.nonzero((low[:, None] <= end) & (start <= (low + size)[:, None]))
    assert np.array(touching(start, end, low, low + size)) == pytest.approx(np.array(expected))
