"""A list's positions, held against its directions and coordinates."""

import pytest

from ingest.detectors.positions import doubts


def driving_order(found):
    return "".join(found.detectors.sort_values("position_m").detector)


@pytest.mark.parametrize("header", ["Milepost", "Mile Marker (mi)", "MP", "postmile_mi"])
@pytest.mark.parametrize(("direction", "order"), [("West", "cba"), ("EB", "abc")])
def test_mileposts_count_up_to_the_east_however_they_are_headed(read_list, header, direction, order):
    rows = "".join(f"{name},{direction},{post}\n" for name, post in zip("abc", (4, 5, 7), strict=True))
    assert driving_order(read_list(f"id,dir,{header}\n{rows}")) == order


@pytest.mark.parametrize(("header", "step_deg"), [("km", 0.009), ("milepost", 0.0145)])
@pytest.mark.parametrize("posts", [(4, 5, 6), (6, 5, 4)])
@pytest.mark.parametrize(("direction", "order"), [("N", "abc"), ("S", "cba")])
def test_coordinates_and_direction_settle_the_order(read_list, header, step_deg, posts, direction, order):
    rows = "".join(f"{'abc'[at]},{direction},{posts[at]},{50 + at * step_deg},8\n" for at in range(3))
    assert driving_order(read_list(f"id,dir,{header},lat,lon\n{rows}")) == order


def test_a_road_that_is_signed_north_may_run_west(read_list):
    found = read_list("id,dir,km,lat,lon\na,N,1,50,8\nb,N,2,49.999,7.986\nc,N,3,49.998,7.972\n")
    assert driving_order(found) == "abc"


def test_kilometres_on_a_southbound_road_are_warned_of_and_can_be_turned(read_list, caplog):
    content = "id,dir,km\na,S,9\nb,S,8\n"
    assert driving_order(read_list(content)) == "ba"
    assert "--posts falling" in caplog.text
    assert driving_order(read_list(content, posts="falling")) == "ab"


def test_a_detector_at_two_places_is_rejected_with_both(read_list):
    found = read_list("id,position_km\na,1\nb,2\nb,2.01\nc,3\na,7.5\n")
    assert driving_order(found) == "bc"
    [rejection] = found.rejections
    assert all(part in str(rejection) for part in ("detector a", "km 1.00", "km 7.50"))


def test_miles_under_the_name_of_kilometres_show_in_the_coordinates(read_list):
    rows = "".join(f"s{at},{at},{50 + at * 0.0145},8\n" for at in range(4))
    [doubt] = doubts(read_list(f"id,position_km,lat,lon\n{rows}").detectors)
    assert "1.6 times as far apart" in doubt
    assert not doubts(read_list(f"id,position_mi,lat,lon\n{rows}").detectors)


def test_the_name_of_a_road_may_hold_its_direction(read_list):
    assert driving_order(read_list("id,route,milepost\na,I-5 SB,9\nb,I-5 SB,8\n")) == "ab"


def test_opposite_bearings_show_two_carriageways(read_list):
    [doubt] = doubts(read_list("id,km,bearing\na,1,10\nb,1.1,190\nc,2,12\nd,2.1,192\n").detectors)
    assert "two carriageways" in doubt


def test_a_position_beyond_any_road_is_rejected(read_list):
    found = read_list("id,position_km\na,1\nb,1e29\nc,-1e9\n")
    assert (driving_order(found), found.rejected) == ("a", 2)
