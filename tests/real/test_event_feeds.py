"""Agencies' own feeds of incidents and roadworks, with the values that their records are known to have."""

import pandas as pd
import pytest

from forecast_service import Service
from ingest.incidents import read_incidents

KNOWN = {
    "datex2/netherlands-v3.xml.gz": (853, "RWS01_M1146779_CLOSED_LANES_D2_WWA", {"lanes": 0}),
    "datex2/netherlands-v2.xml": (
        48,
        "RWS03_956979_1",
        {"kind": "accident", "starts_at": pd.Timestamp("2020-12-17T15:45:56Z"), "latitude": 52.0410347},
    ),
    "datex2/flanders-v3.xml": (
        4,
        "22334494-M-LS2",
        {"kind": "queue", "lanes": 0, "latitude": pytest.approx(51.2, abs=0.1)},
    ),
    "datex2/spain-v3.xml": (9, "18811074", {"kind": "roadworks", "lanes": 0}),
    "datex2/england-v2.xml": (1, "949883", {"lanes": 0}),
    "wzdx/colorado.geojson.gz": (
        282,
        "c26b8e70-b140-527e-ae46-f59dd9b20367",
        {"lanes": 1, "lanes_open": 1, "ends_at": pd.Timestamp("2025-08-08T01:30Z")},
    ),
    "wzdx/specification-example.geojson": (1, "8fed746d-8f4f-4e0c-8d9b-fa4db7c3c2d8", {"lanes": 2}),
    "caltrans/lane-closures-d12.xml.gz": (
        1053,
        "C5DA-0001-2026-07-06-21:01:00",
        {
            "lanes": 3,
            "starts_at": pd.Timestamp("2026-07-06T21:05:33-07:00"),
            "ends_at": pd.Timestamp("2026-07-07T03:47:57-07:00"),
        },
    ),
}


@pytest.mark.parametrize("name", KNOWN)
def test_every_record_is_read(shared, tmp_path, name):
    service, (count, source_id, expected) = Service(tmp_path / "forecast.db"), KNOWN[name]
    assert service.import_incidents(shared / "formats/events" / name)["rejected"] == 0
    table = service.export("incidents").set_index("source_id")
    assert len(table) == count
    assert table.loc[source_id, list(expected)].to_dict() == expected


def test_caltrans_closures_are_placed_where_their_postmiles_say(shared, tmp_path):
    service = Service(tmp_path / "forecast.db")
    service.import_corridor(shared / "corridors/i405-north/detectors.csv", timezone="America/Los_Angeles")
    service.import_incidents(feed := shared / "formats/events/caltrans/lane-closures-d12.xml.gz")
    placed = service.export("incidents").dropna(subset="edge").set_index("source_id")
    said = [own.location for own in read_incidents([feed])[0].incidents if own.source_id in placed.index]
    # The corridor's detectors name no road, and SR-73 ends on it.
    assert {(own.road, own.signed, own.facility) for own in said} == {
        (road, 0, "mainline") for road in ("I-405", "SR-73")
    }
    # The placing goes by coordinates. This record's postmiles are at km 21.8 and beyond the corridor's end.
    works = placed[placed.index.str.startswith("C405HA-0056")]
    assert works.position_km.tolist() == pytest.approx([21.8] * max(len(works), 1), abs=0.2)
