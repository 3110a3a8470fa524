import csv
import io
import json
import subprocess
import sys

import pandas as pd
import pytest

from forecast_service import Service
from tests.motorway import ZONE, Motorway, at

COLUMNS = {
    "readings": "timestamp detector flow_vph speed_kmh occupancy observed",
    "detectors": "detector kind position_km lanes latitude longitude road direction edge offset_m health",
    "network": "edge from to kind road length_m lanes free_speed_kmh capacity_vph jam_density_vpkm source",
    "turning": "node from_edge to_edge period share source",
    "demand": "node edge period demand_vph source",
    "runs": "run_id issued_at network_id calibration_id balance_error lacked",
    "jams": "jam road from_junction to_junction probability forms_at clears_at",
    "fronts": "issued_at valid_at jam kind edge offset_m road position_km latitude longitude front_speed_kmh "
    "queue_length_m probability",
    "arrivals": "jam junction probability reached_at earliest_at",
    "speeds": "valid_at edge offset_m speed_kmh density_vpkm",
}
NOW = "2024-05-06T08:00"
HOSTILE = '=HYPERLINK("x") [bold]\x1b[2J'


@pytest.fixture
def road(tmp_path):
    road = Motorway(tmp_path, {6: 3, 7: 2}, exits=[1], junctions={1: "=Hill [/b]"})
    road.store_queue(at("08:00"), 4, 6, 5000, 4000)
    return road


@pytest.fixture
def corridor(tmp_path, program):
    """Free traffic on a corridor with no coordinates."""
    table = pd.DataFrame({"detector": ["007", HOSTILE, "-A3"], "position_km": [-1, 0, 1.5]})
    table.to_csv(tmp_path / "d.csv", index=False)
    table.assign(timestamp="2024-05-06T07:55", flow_vph=1234, speed_kmh=99.9).to_csv(
        tmp_path / "r.csv", index=False
    )
    program("import-network", "--corridor", "d.csv", "--timezone", ZONE)
    program("import-readings", "r.csv")


def test_help_loads_none_of_the_heavy_libraries():
    script = "import sys, atexit; atexit.register(lambda: print(*sys.modules)); "
    script += "from forecast_service.cli import main; main(['--help'])"
    printed = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout
    assert "nowcast" in printed
    assert not {"numpy", "pandas", "numba", "sqlalchemy"} & set(printed.split())


def test_a_run_is_named_by_its_number_or_as_latest(road, program):
    for clock in ("07:55", "08:00"):
        road.service.nowcast(at=at(clock), horizon_min=5)
    for name, clock in (("1", "07:55"), ("latest", "08:00")):
        rows = json.loads(program("export", "speeds", "--run", name, "--json").out)["rows"]
        assert rows[0]["valid_at"] == at(clock).isoformat()
    for name in ("0", "9999999999", "last"):
        assert "run" in program("export", "speeds", "--run", name, status=2).err


def test_every_table_has_its_columns_in_every_format(road, program):
    summary = json.loads(program("--json", "nowcast", "--at", NOW).out)
    assert summary.keys() >= {"run_id", "issued_at", "jams", "fronts", "balance_error", "solve_seconds"}
    assert summary["issued_at"] == "2024-05-06T08:00:00+02:00"
    for what, columns in COLUMNS.items():
        table = pd.read_csv(io.StringIO(program("export", what).out))
        rows = json.loads(program("export", what, "--format", "json").out)
        features = json.loads(program("export", what, "--format", "geojson").out)["features"]
        assert set(table.columns) >= set(columns.split())
        assert len(table) == len(rows) > 0
        assert [feature["properties"] for feature in features] == rows
        assert json.loads(program("export", what, "--json").out) == {"rows": rows}
        assert all(feature["geometry"] for feature in features) == (what != "runs")
    assert summary["fronts"] == len(road.service.export("fronts"))
    assert road.service.export("turning").groupby(
        ["from_edge", "period"]
    ).share.sum().to_numpy() == pytest.approx(1)


def test_run_with_no_jam_and_no_coordinates_exports_too(corridor, program):
    assert "no jams now" in program("nowcast", "--at", NOW).out
    for what in COLUMNS:
        assert program("export", what).out.strip()
        features = json.loads(program("export", what, "--format", "geojson").out)["features"]
        assert bool(features) == (what not in ("jams", "fronts", "arrivals"))
        assert not any(feature["geometry"] for feature in features)


def test_network_has_defaults_until_it_is_calibrated(road, program):
    network = road.service.export("network")
    assert set(network.source) == {"default"}
    assert (network.capacity_vph / network.lanes).between(1700, 2200).all()


def test_names_stay_text_in_spreadsheets_and_terminals(corridor, program, tmp_path):
    for what in ("detectors", "readings"):
        text = program("export", what).out
        assert {row["detector"] for row in csv.DictReader(io.StringIO(text))} == {
            "007",
            f"'{HOSTILE}",
            "'-A3",
        }
        (tmp_path / f"{what}.csv").write_text(text)
    program("import-network", "--corridor", "detectors.csv", "--timezone", ZONE, "--database", "copy.db")
    program("--database", "copy.db", "import-readings", "readings.csv")
    for what in ("detectors", "readings"):
        pd.testing.assert_frame_equal(Service("copy.db").export(what), Service().export(what))
    assert Service().export("detectors").position_km.tolist() == [-1, 0, 1.5]
    assert "\x1b" not in program("import-readings", "r.csv", "--database", "new.db", "--timezone", ZONE).err


def test_database_comes_from_the_option_then_the_environment(corridor, program, monkeypatch):
    monkeypatch.setenv("FORECAST_DATABASE", "absent.db")
    assert "absent.db: there is no such database" in program("export", "readings", status=2).err
    assert "1234" in program("export", "readings", "--database", "forecast.db").out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("nowcast --at 2024-05-06T11:05", "3 h 5 min old: they end at 2024-05-06T08:00+02:00"),
        ("nowcast", "days"),
        ("nowcast --at 2024-05-01T08:00", "the first starts at 2024-05-06T07:45+02:00"),
        ("nowcast --at tomorrow", "--at is 'tomorrow'"),
        ("nowcast --at 2024-10-27T02:30", "occurs twice"),
        ("nowcast --at 2024-03-31T02:30", "does not exist"),
        (f"nowcast --at {NOW} --horizon 0", "--horizon"),
        ("calibrate --until 2024-01-01", "no reading has ended by"),
        ("export fronts", "no run yet"),
        ("export fronts --run 7", "no run 7"),
        ("export weather", "no table 'weather'"),
        ("export readings --database map.osm", "map.osm: the database cannot be used"),
        ("export readings --database mysql://user:secret@nowhere.invalid/x", "mysql"),
        ("import-readings readings.csv --database nowhere/x.db", "nowhere/x.db"),
        ("import-readings absent.csv", "absent.csv"),
        ("import-readings readings.csv --speed-unit knots", "--speed-unit"),
        ("import-readings readings.csv --column speed", "--column"),
        ("import-detectors map.osm", "map.osm"),
        ("import-network map.osm --timezone Mars/Olympus", "Mars/Olympus"),
        ("import-network --timezone UTC", "one source"),
        ("import-network map.osm --corridor detectors.csv --timezone UTC", "one source"),
        ("import-network --bbox 1,2,3 --timezone UTC", "--bbox"),
        (
            "import-network --corridor detectors.csv --road 9 --timezone UTC",
            "detectors.csv: no detector is on 9",
        ),
        (f"backtest --from {NOW} --until 2024-05-01", "must be later"),
        ("backtest --from 2024-06-01 --until 2024-06-02", "the readings run from"),
        ("backtest --from 2024-05-06 --until 2024-05-07 --hours 7-9", "--hours"),
        ("backtest --from 2024-05-06 --until 2024-05-07 --predictions nowhere/p.csv", "nowhere/p.csv"),
        ("demo --once", "holds data of your own"),
    ],
)
def test_refusal_says_why_and_changes_nothing(road, program, tmp_path, arguments, message):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    printed = program(*arguments.split(), status=2)
    assert message in printed.err
    assert not printed.out
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_travel_time_takes_detectors_edges_and_coordinates_but_not_the_wrong_way(road, program):
    program("nowcast", "--at", NOW)
    last = road.service.export("detectors").iloc[-1]
    for end, length_km in (
        (last.detector, 6.5),
        (f"{last.latitude},{last.longitude}", 6.5),
        (last.edge, 6.75),
    ):
        rows = json.loads(program("travel-time", "--from", "D00.25", "--to", end, "--json").out)["rows"]
        assert rows[0]["length_km"] == pytest.approx(length_km, abs=0.02)
    assert "No route" in program("travel-time", "--from", last.detector, "--to", "D00.25", status=2).err
    assert "within 500 m" in program("travel-time", "--from", "0,0", "--to", "D00.25", status=2).err
