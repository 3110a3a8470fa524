"""Reporting and clearing incidents over HTTP."""

import pytest

from forecast_service import Service
from forecast_service.store.database import Database
from tests.forecast_service.web.serving import TOKEN
from tests.motorway import at

ROUTE = "/api/v1/incidents"
CRASH = {"detector": "D04.25", "lanes": 2, "description": "<b>lorry</b>"}


def test_a_posted_incident_is_listed_and_forecast_until_it_is_cleared(client, database):
    def incidents_forecast():
        service = Service(database.path)
        service.nowcast(at=at("08:05"))
        return service.export("jams").incident.sum()

    posted = client.post(ROUTE, json=CRASH)
    incident = posted.json()
    assert (posted.status_code, incident["state"], incident["description"]) == (201, "active", "<b>lorry</b>")
    assert incident["starts_at"] == at("08:06").isoformat()
    assert incident["position_km"] == pytest.approx(4.25, abs=0.01)
    assert client.get(posted.headers["Location"]).json() == incident
    assert client.get(ROUTE).json()["rows"] == [incident]
    point = client.get(ROUTE, params={"format": "geojson"}).json()["features"][0]["geometry"]
    assert point["coordinates"] == [incident["longitude"], incident["latitude"]]
    assert incidents_forecast() == 1

    assert client.delete(posted.headers["Location"]).json()["state"] == "cleared"
    assert [client.get(ROUTE, params=query).json()["total"] for query in ({}, {"all": "true"})] == [0, 1]
    assert incidents_forecast() == 0


def test_the_state_follows_the_clock(client):
    times = {"planned": "09:00", "ended": "07:00"}
    for state, clock in times.items():
        posted = client.post(ROUTE, json=CRASH | {"starts_at": f"2024-05-06T{clock}", "duration_min": 30})
        assert posted.json()["state"] == state
    assert [row["state"] for row in client.get(ROUTE).json()["rows"]] == ["planned"]


def test_a_scenarios_closure_serves_as_a_report(client):
    closure = {"kind": "lane_closure", "detector": "D04.25", "lanes": 2, "start_min": 5, "duration_min": 30}
    incident = client.post(ROUTE, json=closure).json()
    assert [incident["starts_at"], incident["ends_at"]] == [at("08:11").isoformat(), at("08:41").isoformat()]


@pytest.mark.parametrize(
    ("body", "content_type", "message"),
    [
        ('{"lanes": 2', "application/json", "the request body is not valid JSON: Expecting"),
        ('{"lanes": 2}', "text/plain", "the request body must be a JSON object, sent as application/json"),
        ("[]", "application/json", "the request body must be a JSON object"),
        ("", "application/json", "the request body is missing"),
        ('{"lane": 2}', "application/json", "'lane' is not a known key"),
    ],
)
def test_a_body_that_is_no_report_is_refused_in_plain_words(client, body, content_type, message):
    refused = client.post(ROUTE, content=body, headers={"Content-Type": content_type})
    assert (refused.status_code, refused.json()["detail"][: len(message)]) == (422, message)


def test_clearing_makes_no_database(serve, tmp_path):
    client = serve(Database(tmp_path / "absent.db"), token=TOKEN)
    assert client.delete(f"{ROUTE}/1", headers={"Authorization": f"Bearer {TOKEN}"}).status_code == 503
    assert not (tmp_path / "absent.db").exists()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"lanes": 4}, "only 3"),
        ({"detector": "none"}, "no detector"),
        ({"duration_min": -1}, "duration_min"),
        ({"starts_at": "soon"}, "starts_at"),
    ],
)
def test_a_bad_incident_is_refused_with_its_cause(client, change, message):
    refused = client.post(ROUTE, json=CRASH | change)
    assert refused.status_code == 422
    assert message in refused.json()["detail"]
    assert client.get(ROUTE, params={"all": "true"}).json()["total"] == 0


def test_changes_need_the_token_and_an_unknown_incident_is_not_found(client):
    assert client.delete(f"{ROUTE}/7").status_code == 404
    del client.headers["Authorization"]
    assert [client.post(ROUTE, json=CRASH).status_code, client.delete(f"{ROUTE}/1").status_code] == [401, 401]
