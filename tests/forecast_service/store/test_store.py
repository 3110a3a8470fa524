import gzip

import numpy as np
import pandas as pd
import pytest
import sqlalchemy as sa

from forecast_service import InputError, Service
from forecast_service.store import readings, runs, tables
from forecast_service.store.database import Database
from forecast_service.store.frames import insert_frame, insert_row
from tests.forecast_service.store.contents import dump
from tests.ingest.network.maps import junction
from tests.motorway import ZONE, Motorway, at

HEADER = "timestamp,detector,flow_vph,speed_kmh\n"


def store(service, folder, rows, header=HEADER):
    (folder / "r.csv").write_text(header + rows)
    summary = service.import_readings(folder / "r.csv", timezone="UTC")
    return summary["stored"], summary["duplicates"], summary["rejected"]


@pytest.fixture
def jammed(tmp_path, database_url):
    road = Motorway(tmp_path, {3: 3, 4: 2}, database=database_url)
    road.store_queue(at("08:00"), 2, 3, 4000, 4000)
    road.service.calibrate()
    return road


def test_repeats_are_stored_once_and_a_correction_wins(tmp_path, database_url):
    service = Service(database_url)
    rows = "".join(f"2024-05-06T08:{minute:02},A,1200,90\n" for minute in range(0, 30, 5))
    assert store(service, tmp_path, rows + rows + "2024-05-06T08:30,A,many,90\n") == (6, 6, 1)
    before = dump(database_url)
    assert store(service, tmp_path, rows) == (0, 6, 0)
    assert dump(database_url) == before
    assert store(service, tmp_path, "2024-05-06T08:05,A,600,45\n2024-05-06T08:25,A,1200,90\n") == (1, 1, 0)
    readings = service.export("readings")
    assert readings.flow_vph.tolist() == [1200, 600, 1200, 1200, 1200, 1200]
    assert (readings.interval_s == 300).all()


def test_flows_and_speeds_in_separate_files_make_one_reading(tmp_path, database_url):
    service = Service(database_url)
    store(service, tmp_path, "2024-05-06T08:00,A,1200\n", "timestamp,detector,flow_vph\n")
    store(service, tmp_path, "2024-05-06T08:00,A,90\n", "timestamp,detector,speed_kmh\n")
    assert service.export("readings")[["flow_vph", "speed_kmh"]].to_numpy().tolist() == [[1200, 90]]


def test_truncated_second_file_stores_nothing_of_the_first(jammed, tmp_path):
    (tmp_path / "good.csv").write_text(HEADER + "2024-05-06T09:00,New,1200,90\n")
    rows = "".join(f"2024-05-06T09:00,N{number},{number},90\n" for number in range(2000))
    (tmp_path / "cut.csv.gz").write_bytes(gzip.compress((HEADER + rows).encode())[:-300])
    before = dump(jammed.database)
    with pytest.raises(InputError, match=r"cut\.csv\.gz"):
        jammed.service.import_readings(tmp_path / "good.csv", tmp_path / "cut.csv.gz")
    assert dump(jammed.database) == before


def test_run_that_fails_while_it_is_stored_leaves_nothing(jammed, monkeypatch):
    def full_disk(**_):
        raise OSError("No space left on device")

    before = dump(jammed.database)
    monkeypatch.setattr(runs, "pack", full_disk)  # the speeds are the last part of a run
    with pytest.raises(OSError, match="No space"):
        jammed.service.nowcast(at=at("08:00"))
    assert dump(jammed.database) == before


def test_reader_sees_one_state_while_a_run_is_stored(jammed):
    with Database(jammed.database).reading() as connection:
        assert runs.find_run(connection) is None
        jammed.service.nowcast(at=at("08:00"))
        assert runs.find_run(connection) is None
    assert len(jammed.service.export("runs")) == 1


def test_old_run_keeps_its_network_and_calibration_when_a_new_map_comes(jammed, tmp_path):
    service = jammed.service
    run = service.nowcast(at=at("08:00")).run_id
    before = {what: service.export(what) for what in ("fronts", "network", "speeds", "readings")}
    assert service.import_network(junction(tmp_path).json(), timezone=ZONE)["matched"] == 6
    service.calibrate()
    service.nowcast(at=at("08:00"))
    assert service.export("runs")[["network_id", "calibration_id"]].to_numpy().tolist() == [[1, 1], [2, 2]]
    for what, table in before.items():
        pd.testing.assert_frame_equal(service.export(what, run=run), table)


def test_importing_the_same_map_again_keeps_its_calibration(jammed, tmp_path):
    before = dump(jammed.database)
    jammed.service.import_network(tmp_path / "map.osm", timezone=ZONE)
    assert dump(jammed.database) == before


def test_scattered_corrections_change_no_interval_but_a_stated_one_does(tmp_path, database_url):
    road = Motorway(tmp_path, {1: 3}, database=database_url)
    road.store(pd.date_range(at("02:00"), at("07:55"), freq="5min"), 4000, 100)
    assert road.store(pd.date_range(at("02:00"), at("07:55"), freq="20min"), 4000, 100)["stored"] == 0
    road.store([at("08:00")], 4000, 100)
    assert set(road.service.export("readings").interval_s) == {300}
    road.store([at("08:15")], 4000, 100, interval_s=900)
    assert road.service.export("readings").interval_s.iloc[-1] == 900


def test_correction_replaces_the_whole_reading(tmp_path, database_url):
    service = Service(database_url)
    store(service, tmp_path, "2024-05-06T08:00,A,1200,90,0\n", HEADER.replace("\n", ",observed\n"))
    store(service, tmp_path, "2024-05-06T08:00,A,0,\n")
    reading = service.export("readings").iloc[0]
    assert (reading.flow_vph, pd.isna(reading.speed_kmh), pd.isna(reading["observed"])) == (0, True, True)


def test_second_corridor_does_not_inherit_the_first_ones_detectors(tmp_path, database_url):
    service = Service(database_url)
    for name in "AB":
        (tmp_path / "d.csv").write_text(
            f"detector,position_km,lanes\n{name}1,0,3\n{name}2,1,{ord(name) - 62}\n"
        )
        assert service.import_corridor(tmp_path / "d.csv", timezone=ZONE)["matched"] == 2
    assert service.export("detectors").edge.notna().tolist() == [False, False, True, True]


def test_numpy_integers_serve_as_run_and_horizon(jammed):
    jammed.service.nowcast(at=at("08:00"), horizon_min=np.int64(30))
    runs = jammed.service.export("runs")
    assert runs.horizon_min.tolist() == [30]
    assert len(jammed.service.export("fronts", run=runs.run_id.iloc[0])) == 62


def test_reading_with_a_mistyped_year_does_not_end_the_history(jammed):
    jammed.store([at("08:00").replace(year=2124)], 4000, 100, names=["D00.25"])
    assert jammed.service.calibrate()["until"] == "2024-05-06T08:00+02:00"


def test_failed_import_does_not_keep_a_first_corridor_from_its_detectors(tmp_path, database_url):
    def fail():
        with Database(database_url).writing() as connection:
            insert_row(connection, tables.networks, timezone=ZONE, digest="", imported_at=0)
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fail()
    service = Service(database_url)
    (tmp_path / "d.csv").write_text("detector,position_km,lanes\nX,0.5,3\n")
    service.import_detectors(tmp_path / "d.csv")
    (tmp_path / "d.csv").write_text("detector,position_km,lanes\nA,0,3\nB,1,3\n")
    assert service.import_corridor(tmp_path / "d.csv", timezone=ZONE)["matched"] == 3


def test_readings_come_back_whole_and_in_order_across_chunks(tmp_path, database_url, monkeypatch):
    monkeypatch.setattr(readings.blocks, "BLOCK_ROWS", 7)
    rows = [f"2024-05-06T08:{flow // 3:02},D{flow % 3},{flow},90\n" for flow in range(21)]
    assert store(Service(database_url), tmp_path, "".join(rows[:3] + rows[:2:-1])) == (21, 0, 0)
    with Database(database_url).reading() as connection:
        parts = list(readings.stream_readings(connection))
        minute = readings.load_readings(connection, 1714982460, 1714982520)
    assert max(map(len, parts)) == 6
    assert (pd.concat(parts).flow_vps * 3600).tolist() == pytest.approx(range(21))
    assert (minute.flow_vps * 3600).tolist() == pytest.approx([3, 4, 5])


def test_missing_number_is_null_however_it_is_written(tmp_path, database_url):
    store(
        Service(database_url), tmp_path, f"{pd.Timestamp.now('UTC') + pd.Timedelta(hours=1):%FT%R},A,1200,\n"
    )
    node = pd.DataFrame({"node": ["a"], "name": "", "latitude": np.nan, "longitude": 9.0})
    with Database(database_url).writing() as connection:
        network_id = insert_row(connection, tables.networks, timezone=ZONE, digest="", imported_at=0)
        insert_frame(connection, tables.nodes, node, network_id=network_id)
        connection.execute(tables.detectors.update().values(bearing=float("nan")))
        for column in (tables.readings.c.speed_mps, tables.nodes.c.latitude, tables.detectors.c.bearing):
            assert connection.scalars(sa.select(column.is_(None))).all() == [True]


def test_odd_text_is_kept_and_nul_is_replaced(tmp_path, database_url):
    text = "a\t'b\\N\n%s :c ß\0"
    with Database(database_url).writing() as connection:
        network_id = insert_row(connection, tables.networks, timezone=ZONE, digest=text, imported_at=0)
        node = pd.DataFrame({"node": [""], "name": text, "latitude": 1.0, "longitude": 9.0})
        insert_frame(connection, tables.nodes, node, network_id=network_id)
        for column in (tables.networks.c.digest, tables.nodes.c.name):
            assert connection.scalar(sa.select(column).where(column == text)) == text[:-1] + "\ufffd"


def test_detector_with_nul_in_its_name_keeps_its_readings(tmp_path, database_url):
    reading = '{"timestamp": "2024-05-06T08:00Z", "detector": "A\\u0000%s", "flow_vph": 900, "speed_kmh": 9}'
    (tmp_path / "r.json").write_text(f"[{reading % 1}, {reading % 2}]")
    service = Service(database_url)
    assert [service.import_readings(tmp_path / "r.json")["stored"] for _ in range(2)] == [2, 0]
    assert service.export("readings").detector.tolist() == ["A\ufffd1", "A\ufffd2"]


def test_run_number_too_large_for_its_column_is_simply_absent(database_url):
    with Database(database_url).writing() as connection:
        assert runs.find_run(connection, 2**40) is None


def test_repeated_imports_use_up_no_ids(tmp_path, database_url):
    for name in "AAAB":
        store(Service(database_url), tmp_path, f"2024-05-06T08:00,{name},1200,90\n")
    with Database(database_url).reading() as connection:
        assert sorted(connection.scalars(sa.select(tables.detectors.c.id))) == [1, 2]
