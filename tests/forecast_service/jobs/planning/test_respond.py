import json

import lxml.html
import pytest

from forecast_service import InputError, Service
from tests.forecast_service.planned_road import crash
from tests.motorway import at


def test_a_crash_in_busy_traffic_gets_a_diversion_that_whatif_confirms(database, program, tmp_path):
    crash(database, "12:00")
    options = ("--at", "2024-05-08T12:00", "--horizon", 40, "--report", "plans.html", "--units", "mi")
    found = json.loads(program("respond", 1, *options, "--json").out)
    plans, best = found["scenarios"], found["scenarios"][0]
    assert [plan["recommended"] for plan in plans] == [True] + [False] * (len(plans) - 1)
    assert [plan["delay_veh_h"] for plan in plans] == sorted(plan["delay_veh_h"] for plan in plans)
    assert best["name"].startswith("Divert")
    assert "by the Northgate exit" in best["name"]
    assert best["better_share"] > 0.5
    assert 0 < best["delay_veh_h"] < found["baseline"]["delay_veh_h"]
    assert best["max_queue_m"] < found["baseline"]["max_queue_m"]
    assert max(plan["balance_error"] for plan in plans) < 1e-9
    assert any(event["kind"] == "ramp_meter" for plan in plans for event in plan["scenario"]["event"])
    assert {event["duration_min"] for plan in plans for event in plan["scenario"]["event"]} == {20}

    again = Service(database).whatif(best["scenario"], at=at("12:00", 2), workers=1).scenarios[0]
    assert again["delay_veh_h"] == pytest.approx(best["delay_veh_h"])

    page = lxml.html.fromstring((tmp_path / "plans.html").read_bytes())
    assert page.xpath("//main/p")[0].text == f"Recommended: {found['conclusion']}"
    assert [row[0].text for row in page.xpath("//tbody/tr")[1:]] == [str(plan["rank"]) for plan in plans]
    assert "from 12:00 to 12:20" in page.xpath("//section//li")[0].text
    assert "mi" in page.xpath("//thead//small/text()")


def test_at_night_the_lane_that_is_left_is_enough_and_no_plan_is_recommended(database):
    response = Service(database).respond(crash(database, "03:00"), at=at("03:00", 2), horizon_min=20)
    assert response.scenarios
    assert response.recommended is None
    assert "Recommended: Do nothing." in str(response)


def test_an_incident_before_every_ramp_has_no_plan_and_says_why(database):
    incident = crash(database, "12:00", detector="D01.25")
    response = Service(database).respond(incident, at=at("12:00", 2), horizon_min=5)
    assert response.scenarios == []
    assert response.to_frame().empty
    assert "no exit or on-ramp within 15.0 km" in str(response)


@pytest.mark.parametrize(
    ("incident", "options", "why"),
    [
        ("x", {}, "There is no incident 'x'"),
        (1, {"at": at("12:20", 2)}, "Incident 1 ended at 2024-05-08T12:20"),
        (1, {"at": at("03:00", 2)}, "Incident 1 starts at 2024-05-08T12:00"),
        (1, {"horizon_min": 0}, "--horizon is 0"),
        (1, {"report": "plans.toml"}, "must end in .html"),
    ],
)
def test_a_plan_that_cannot_be_made_is_refused(database, incident, options, why):
    crash(database, "12:00")
    with pytest.raises(InputError, match=why):
        Service(database).respond(incident, **options)
