"""Response plans, closure windows, bottlenecks and looking back, over HTTP."""

import io

import pandas as pd
import pytest

from tests.motorway import queue_kmh


def test_the_jobs_that_run_the_solver_need_the_write_token(serve, database):
    stranger = serve(database, token="something-else")
    for path in ("incidents/1/plans", "closure-windows"):
        assert stranger.post(f"/api/v1/{path}", json={}).status_code == 401


def test_a_refusal_names_its_cause(client):
    assert client.post("/api/v1/incidents/7/plans").status_code == 404
    refused = client.post("/api/v1/closure-windows", json={"junction": "Southgate"})
    assert refused.status_code == 422
    assert "the nearest names are 'Northgate'" in refused.json()["detail"]
    refused = client.get("/api/v1/bottlenecks", params={"from": "2024-05-07", "until": "2024-05-06"})
    assert refused.json()["detail"].startswith("until 2024-05-06T00:00")


def test_looking_back_sets_a_run_beside_the_readings_that_came_after_it(reader, original, program):
    """Between 08:00 and 08:05 the tail went from km 7 to km 6.5. No later reading is stored."""
    table = pd.DataFrame(reader.get("/api/v1/runs/1/look-back").json()["rows"])
    assert len(table) == 12 * len(original.names)
    assert set(table.minute[table.measured_kmh.notna()]) == {5}
    then = table[table.minute == 5].set_index("detector")
    slow_kmh = queue_kmh(4000, 3)
    assert then.measured_kmh[["D06.25", "D06.75"]].tolist() == pytest.approx([100, slow_kmh], abs=0.1)
    assert then.forecast_kmh[["D01.25", "D08.25"]].tolist() == pytest.approx([100, slow_kmh], abs=8)

    (miss,) = reader.get("/api/v1/runs/1/hindsight").json()["errors"]
    assert miss["speed_error_kmh"] == pytest.approx(
        (then.forecast_kmh - then.measured_kmh).abs().mean(), abs=0.1
    )
    printed = pd.read_csv(io.StringIO(program("look-back", "--run", 1, "--database", original.database).out))
    assert printed.forecast_kmh.tolist() == table.forecast_kmh.tolist()
