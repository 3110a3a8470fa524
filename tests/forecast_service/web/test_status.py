import pytest
from prometheus_client.parser import text_string_to_metric_families

from forecast_service.store.database import Database
from forecast_service.web.routes import runs
from tests.forecast_service.web.serving import NOW_S
from tests.motorway import Motorway, at

LATEST = "/api/v1/runs/latest"


def samples(client):
    families = text_string_to_metric_families(client.get("/metrics").text)
    return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


def test_a_run_ages_without_changing_its_answers_until_it_is_stale(serve, database):
    now = [at("08:06")]
    client = serve(database, clock=lambda: now[0].timestamp())
    young = client.get(f"{LATEST}/jams")
    assert "no history" in young.json()["run"]["lacked"][0]

    now[0] = at("08:20")
    older = client.get(f"{LATEST}/jams")
    assert (older.headers["etag"], older.headers["forecast-age"]) == (young.headers["etag"], "900")
    assert client.get("/readyz").status_code == 200

    now[0] = at("08:21")
    stale = client.get(f"{LATEST}/jams", headers={"If-None-Match": young.headers["etag"]})
    assert (stale.json()["run"]["stale"], stale.headers["forecast-stale"]) == (True, "true")
    assert client.get(LATEST).json().items() >= {"age_s": 960, "stale": True}.items()
    ready = client.get("/readyz")
    assert (ready.status_code, "stale: it was issued 16 min ago" in ready.text) == (503, True)

    now[0] = at("06:00")
    assert "ahead of the clock" in client.get("/readyz").json()["detail"]


def test_a_server_started_before_its_database_says_what_it_waits_for(serve, tmp_path):
    client = serve(Database(tmp_path / "forecast.db"))
    assert client.get("/healthz").status_code == 200
    assert "no such database" in client.get("/readyz").json()["detail"]
    Motorway(tmp_path, {2: 2})
    ready = client.get("/readyz")
    assert (ready.status_code, ready.json()) == (503, {"detail": "There is no run yet"})
    assert client.get(LATEST).status_code == 404
    assert client.get("/api/v1/runs").json()["rows"] == []
    assert client.get("/api/v1/network").json()["total"] == 1


@pytest.mark.parametrize("content", [None, b"not a database" * 100])
def test_an_unusable_database_gives_503_without_its_path(content, serve, tmp_path):
    if content:
        (tmp_path / "forecast.db").write_bytes(content)
    client = serve(Database(tmp_path / "forecast.db"))
    for path in ("/readyz", f"{LATEST}/fronts", "/api/v1/network", "/api/v1/accuracy"):
        answer = client.get(path)
        assert (answer.status_code, "forecast.db" in answer.text) == (503, False)
    assert samples(client)["forecast_database_up",] == 0


def test_metrics_tell_of_the_forecast_and_count_requests_by_template(client):
    for path in ("runs/1/jams", "runs/2/jams", "runs/3/jams", "made-up", "made-up-too"):
        client.get(f"/api/v1/{path}")
    found = samples(client)
    counted = {key[1:]: value for key, value in found.items() if key[0] == "forecast_http_requests_total"}
    assert counted == {
        ("GET", "/api/v1/runs/{run_id}/jams", "200"): 2,
        ("GET", "/api/v1/runs/{run_id}/jams", "404"): 1,
        ("GET", "other", "404"): 2,
    }
    age_s = NOW_S - at("08:05").timestamp()
    assert found["forecast_age_seconds",] == found["forecast_reading_age_seconds",] == age_s
    assert (found["forecast_jams", "now"], found["forecast_stale",]) == (1, 0)


def test_a_fault_of_ours_is_a_plain_500_with_its_cause_in_the_log_only(client, monkeypatch, caplog):
    monkeypatch.setattr(runs, "table_page", lambda *_: 1 / 0)
    answer = client.get(f"{LATEST}/jams")
    assert (answer.status_code, answer.json()) == (500, {"detail": "The server failed; its log says why"})
    assert "ZeroDivisionError" in caplog.text
