"""Shared set-up gives what the real steps give, and never stands in for what a test itself does."""

import pytest

from forecast_service.jobs import imports
from tests.forecast_service.store.contents import dump, run_sql
from tests.motorway import Motorway, at


@pytest.fixture
def roads(tmp_path):
    roads = [Motorway(tmp_path / name, {3: 3}) for name in "ab"]
    assert roads[0].database.read_bytes() == roads[1].database.read_bytes()
    return roads


def test_other_readings_or_another_database_give_another_result(roads):
    one, other = roads
    assert [road.store([at("08:00")], 4000, 100, interval_s=300)["stored"] for road in roads] == [6, 6]
    assert dump(one.database) == dump(other.database)
    run_sql(f"sqlite:///{other.database}", "DELETE FROM reading_blocks")
    assert [road.store([at("08:00")], 4000, 100, interval_s=300)["stored"] for road in roads] == [0, 6]
    one.store([at("08:00")], 3000, 100, interval_s=300)
    assert one.service.export("readings").flow_vph.tolist() == [3000] * 6


def test_patched_code_runs_in_set_up_too(roads, monkeypatch):
    roads[0].store([at("08:00")], 4000, 100, interval_s=300)
    monkeypatch.setattr(imports, "import_readings", lambda *_, **__: "patched")
    assert roads[1].store([at("08:00")], 4000, 100, interval_s=300) == "patched"


def test_a_tests_own_call_always_runs(roads, caplog):
    for road in roads:
        (road.folder / "own.csv").write_text("timestamp,detector,flow_vph\n2024-05-06T08:00,unknown,900\n")
        road.service.import_readings(road.folder / "own.csv", interval_s=300)
    assert caplog.text.count("has not been imported") == 2
