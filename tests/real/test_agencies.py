"""Agencies' files as published, to a forecast (Caltrans PeMS; NDW; OpenStreetMap)."""

import numpy as np
import pandas as pd
import pytest

from forecast_service import Service


def at_detectors(service, speeds):
    """The readings of the placed detectors, each with the speed of the nearest point of `speeds`."""
    placed = service.export("detectors").dropna(subset="edge").sort_values("offset_m")
    speeds = speeds[["edge", "offset_m", "speed_kmh"]].rename(columns={"speed_kmh": "forecast_kmh"})
    return pd.merge_asof(
        placed, speeds.sort_values("offset_m"), on="offset_m", by="edge", direction="nearest"
    )


def test_i405_north_cut_out_of_district_12_has_its_evening_queue(shared, tmp_path):
    service, folder = Service(tmp_path / "f.db"), shared / "formats/pems"
    service.import_corridor(
        folder / "d12_text_meta.txt", timezone="America/Los_Angeles", road="405", direction="N"
    )
    summary = service.import_readings(folder / "d12_text_station_5min_2019_10_08.txt.gz")
    assert (summary["stored"], summary["rejected"]) == (695_520, 0)
    assert set(service.export("network").query("not assumed").kind) == {"mainline", "on_ramp", "off_ramp"}
    service.calibrate(until="2019-10-08T17:00")
    run = service.nowcast(at="2019-10-08T17:00")
    assert run.balance_error < 1e-9

    readings = service.export("readings").query("observed >= 0.75").set_index("timestamp")
    speeds = service.export("speeds").set_index("valid_at")
    for clock, least in (("17:00", 0.95), ("17:30", 0.75)):
        end = pd.Timestamp(f"2019-10-08T{clock}-07:00")
        both = at_detectors(service, speeds.loc[end]).query("kind == 'mainline' and health == 'ok'")
        both = both.merge(readings.loc[end - pd.Timedelta(minutes=5)], on="detector")
        assert (both.speed_kmh < 50).sum() >= 3
        assert (both.forecast_kmh[both.speed_kmh < 50] < 64).mean() >= least
        assert (both.forecast_kmh[both.speed_kmh > 80] > 64).mean() >= least
    assert service.export("jams").length_m[0] > 3000


def test_netherlands_is_forecast_from_one_snapshot(shared, tmp_path):
    service, folder = Service(tmp_path / "f.db"), shared / "formats/datex2"
    service.import_network(shared / "maps/netherlands.osm.gz", timezone="Europe/Amsterdam")
    assert service.import_detectors(folder / "netherlands-sites.xml.gz")["matched"] >= 7000
    service.import_readings(folder / "netherlands-measurements.xml.gz")
    calibration_id = service.calibrate()["calibration_id"]
    assert service.nowcast(at="2016-09-09T13:59Z").balance_error < 1e-9
    assert service.export("runs").calibration_id.item() == calibration_id

    speeds = service.export("speeds")
    speeds = speeds[speeds.edge.isin(service.export("network").query("kind == 'mainline'").edge)]
    now = at_detectors(service, speeds[speeds.valid_at == speeds.valid_at.min()])
    now = now.merge(service.export("readings"), on="detector").dropna(subset="forecast_kmh")
    assert np.mean(now.forecast_kmh[now.speed_kmh < 50] < 64) > 0.85
    assert np.mean(now.forecast_kmh[now.speed_kmh > 80] > 64) > 0.99
    jammed = (speeds.speed_kmh < 50).groupby(speeds.valid_at).sum()
    assert jammed.to_numpy() == pytest.approx(jammed.iloc[0], rel=0.5)
