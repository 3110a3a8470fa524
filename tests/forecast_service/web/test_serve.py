"""Real servers beside real writers."""

import json
import socket
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import httpx
import pytest

from forecast_service import Service
from forecast_service.store.database import Database
from tests.forecast_service.web.serving import PATIENCE_S, READ_TOKEN, TOKEN, jammed_motorway, serve_process
from tests.motorway import at

FRONTS = "/api/v1/runs/latest/fronts"
CSV = "timestamp,detector,flow_vph,speed_kmh\n2024-05-06T08:05,D00.25,4000,90\n"


def test_readers_never_see_a_mix_of_two_runs(database_url, serve, tmp_path):
    jammed_motorway(tmp_path, database_url)
    client, service, done = serve(Database(database_url)), Service(database_url), Event()

    def poll():
        seen, last = [], False
        while not last:
            last, link, pages = done.is_set(), f"{FRONTS}?limit=25", []
            while link:
                pages.append(client.get(link).raise_for_status().json())
                link = pages[-1]["next"]
            seen.append(pages)
            done.wait(0.02)
        return seen

    # Each run has its own issue time and number of rows, so a row of another would show.
    horizons_min = {2: 60} | {run_id: 10 * run_id for run_id in range(3, 8)}
    with ThreadPoolExecutor() as pool:
        readers = [pool.submit(poll) for _ in range(3)]
        try:
            for run_id in range(3, 8):
                service.nowcast(at=at(f"08:{3 + run_id:02}"), horizon_min=horizons_min[run_id])
        finally:
            done.set()
    for reader in readers:
        run_ids = [pages[0]["run"]["run_id"] for pages in reader.result()]
        assert (run_ids, run_ids[-1]) == (sorted(run_ids), 7)
        for run_id, pages in zip(run_ids, reader.result(), strict=True):
            rows = [row for page in pages for row in page["rows"]]
            assert {row["issued_at"] for row in rows} == {at(f"08:{3 + run_id:02}").isoformat()}
            assert len({row["valid_at"] for row in rows}) == horizons_min[run_id] + 1
            assert {page["total"] for page in pages} == {len(rows)}


def test_serve_outlasts_a_restart_of_postgresql_and_logs_no_password(postgres, postgres_url, tmp_path):
    road, log = jammed_motorway(tmp_path, postgres_url), tmp_path / "log"
    with (
        serve_process(postgres_url, log, "--stale-after", "1e9", FORECAST_TOKEN=TOKEN) as url,
        httpx.Client(
            base_url=url, headers={"Authorization": f"Bearer {TOKEN}"}, timeout=PATIENCE_S
        ) as client,
    ):
        before = client.get(FRONTS).json()
        assert client.post("/api/v1/readings", content=CSV).json()["stored"] == 1
        postgres.stop("immediate")
        for answer in (
            client.get(FRONTS),
            client.get("/readyz"),
            client.post("/api/v1/readings", content=CSV),
        ):
            assert (answer.status_code, answer.json()) == (503, {"detail": "the database cannot be used"})
        assert client.get("/healthz").status_code == 200
        assert "forecast_database_up 0.0" in client.get("/metrics").text
        postgres.start()
        assert client.get(FRONTS).json() == before
        assert client.post("/api/v1/readings", content=CSV).json()["duplicates"] == 1
        postgres.restart()
        assert client.get("/readyz").status_code == 200
    assert road.service.export("readings").timestamp.max() == at("08:05")
    assert "cannot be used" in log.read_text()
    assert postgres.password not in log.read_text()


def test_each_request_is_one_json_line_without_tokens(database, tmp_path):
    log, tokens = tmp_path / "log", {"FORECAST_TOKEN": f"{TOKEN}\n", "FORECAST_READ_TOKEN": READ_TOKEN}
    with (
        serve_process(database, log, **tokens) as url,
        httpx.Client(base_url=url, timeout=PATIENCE_S) as client,
    ):
        client.get(FRONTS, headers={"Authorization": f"Bearer {READ_TOKEN}"})
        client.get(FRONTS, params={"token": READ_TOKEN})
        client.get(f"/{TOKEN}/%0A%1B")
        client.post("/api/v1/readings", content=CSV, headers={"Authorization": "Bearer mistyped"})
        rejected = f"{CSV}{TOKEN},D00.75,4000,90\n"
        client.post("/api/v1/readings", content=rejected, headers={"Authorization": f"Bearer {TOKEN}"})
    lines = [json.loads(line) for line in log.read_text().splitlines()]
    assert [line["status"] for line in lines if line["message"] == "request"] == [200, 401, 404, 401, 200]
    assert not any(secret in log.read_text() for secret in (TOKEN, READ_TOKEN, "mistyped"))


@pytest.mark.parametrize(
    ("options", "read_token", "cause"),
    [
        (["--host", "0.0.0.0"], "", "Set FORECAST_READ_TOKEN, or give --public"),
        (["--host", ""], "", "Set FORECAST_READ_TOKEN, or give --public"),
        (["--public"], READ_TOKEN, "choose one"),
        ([], "two words", "FORECAST_READ_TOKEN must be"),
        (["--stale-after", "nan"], "", "--stale-after"),
        (["--tiles", "https://tiles.example; script-src */{z}/{x}/{y}"], "", "--tiles"),
        ([], "", "Address already in use. Choose another --port"),
    ],
)
def test_serve_refuses_to_start_with_the_cause(options, read_token, cause, program, monkeypatch):
    monkeypatch.setenv("FORECAST_READ_TOKEN", read_token)
    with socket.create_server(("127.0.0.1", 0)) as busy:
        assert cause in program("serve", "--port", busy.getsockname()[1], *options, status=2).err
