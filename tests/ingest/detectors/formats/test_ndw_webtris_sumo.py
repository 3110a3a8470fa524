import json
from math import nan

import pandas as pd
import pytest

from ingest.errors import InputError

NDW = (
    "start_meetperiode;eind_meetperiode;gem_intensiteit;gem_snelheid;naam_meetlocatie_mst;rijstrook_rijbaan;"
    "voertuigcategorie;start_locatie_latitude;start_locatie_longitude\n"
)


def ndw(*rows, period="2022-06-01 08:00:00;2022-06-01 08:01:00"):
    return "".join(f"{period};{row};52.5;5.25\n" for row in rows)


@pytest.mark.parametrize("separator", ";,")
def test_ndw_lanes_are_summed_once_and_the_same_file_lists_the_detector(read, read_list, separator):
    content = NDW + ndw(
        "1500;100;0991hrl0123ra;lane1;anyVehicle",
        "1200;104;0991hrl0123ra;lane1;lessThan 5.6",
        "0;-1;0991hrl0123ra;lane2;anyVehicle",
        "500;60;0991hrl0123rb;lane3;anyVehicle",
    )
    result = read(content.replace(";", separator))
    assert (result.utc, result.vph, result.kmh) == (
        ["2022-06-01T06:00:00"],
        pytest.approx([2000]),
        pytest.approx([90]),
    )
    (site,) = read_list(content.replace(";", separator)).detectors.itertuples(index=False)
    assert site[:7] == ("0991hrl0123ra", "mainline", -12300, 3, 52.5, 5.25, "99")
    assert (result.table.detector[0], result.table.interval_s[0]) == (site.detector, 60)


def test_an_ndw_period_across_a_change_of_the_clocks_keeps_its_length(read):
    spring = ndw("60;99;x;lane1;", period="2022-03-27 01:45:00;2022-03-27 03:00:00")
    autumn = ndw("60;99;x;lane1;", period="2022-10-30 02:45:00;2022-10-30 02:00:00")
    assert read(NDW + spring + autumn).table.interval_s.tolist() == [900, 900]


def test_an_ndw_export_without_its_lanes_is_refused_rather_than_read_as_one_lane(read):
    with pytest.raises(InputError, match="export with rijstrook_rijbaan"):
        read(NDW.replace("rijstrook_rijbaan;", "") + ndw("1500;100;x;", "500;60;x;"))


def test_real_ndw_exports(read, read_list, shared):
    table = read(shared / "formats/ndw/a20-one-minute.csv").table.set_index(["detector", "timestamp"])
    row = table.loc["0201hrr0395ra", pd.Timestamp("2019-11-26 17:00+01:00")]
    assert (row.flow_vps * 3600, row.speed_mps * 3.6) == (pytest.approx(2580), pytest.approx(42.5, abs=0.2))
    sites = read_list(shared / "formats/ndw/a13-full-export.csv").detectors
    assert (len(sites), set(sites.road), set(sites.direction), set(sites.lanes)) == (8, {"A13"}, {"S"}, {3})


WEBTRIS = (
    "MIDAS ID, Legacy MIDAS ID, Site Name\n"
    "AB12,300,MIDAS site at M99/1234K priority 1 on link 5; GPS Ref: 651410;313177; Northbound\n\n"
    "Local Date, Local Time, Day Type ID, Total Carriageway Flow, Speed Value, Quality Index\n"
    "2023-07-01,08:14:00,5,250,99.5,15\n2023-07-01,08:28:00,5,200,,12\n"
)


def test_webtris_counts_belong_to_the_quarter_of_their_last_minute(read):
    result = read(WEBTRIS)
    assert result.utc == ["2023-07-01T07:00:00", "2023-07-01T07:15:00"]
    assert (result.vph, result.kmh) == (pytest.approx([1000, 800]), pytest.approx([99.5, nan], nan_ok=True))
    assert (set(result.table.detector), result.table.observed.tolist()) == ({"AB12"}, [1, 0.8])
    with pytest.raises(InputError, match="several reports"):
        read(WEBTRIS + WEBTRIS.replace("AB12", "CD34"))


def test_a_webtris_report_places_its_site(read_list):
    site = read_list(WEBTRIS).detectors.iloc[0]
    assert (site.road, site.direction, site.kind) == ("M99", "N", "on_ramp")
    # The grid reference is that of Caister water tower, the Ordnance Survey's worked example.
    assert (site.latitude, site.longitude) == pytest.approx((52.65798, 1.71605), abs=1e-4)


def test_a_real_webtris_month(read, shared):
    result = read(shared / "formats/webtris/m25-site.csv")
    assert (len(result.table), result.table.timestamp[0]) == (31 * 96, pd.Timestamp("2023-01-01 00:00Z"))
    assert (result.vph[0], result.kmh[0]) == pytest.approx((28, 90.02))


def sumo(*loops):
    row = '<interval begin="60.00" end="90.00" id="{}" flow="{}" occupancy="10" speed="{}"/>\n'
    return "<detector>\n" + "".join(row.format(*loop) for loop in loops) + "</detector>"


def test_sumo_loops_need_a_start_time(read):
    content = sumo(("e1_0", 1200, 25), ("e1_1", 0, -1), ("bad", -7, 1))
    with pytest.raises(InputError, match="--start"):
        read(content)
    result = read(content, start="2024-05-01T06:00", timezone="Europe/Berlin")
    assert result.utc == ["2024-05-01T04:01:00"] * 2
    assert (result.vph, result.kmh) == (pytest.approx([1200, 0]), pytest.approx([90, nan], nan_ok=True))
    assert (result.table.occupancy[0], result.table.interval_s[0]) == (0.1, 30)
    assert result.rejections == ["line 4: flow '-7' is negative"]


def test_sumo_loops_numbered_by_lane_are_one_detector_unless_kept_apart(read):
    content = sumo(("bridge_0", 500, 10), ("bridge_1", 1500, 30))
    result = read(content, start="2024-05-01T06:00Z")
    assert (result.table.detector.tolist(), result.vph, result.kmh) == (
        ["bridge"],
        pytest.approx([2000]),
        pytest.approx([90]),
    )
    assert read(content, start="2024-05-01T06:00Z", sumo_lanes="keep").vph == pytest.approx([500, 1500])


def test_a_simulated_sumo_run_keeps_all_its_vehicles(read, shared):
    path = shared / "formats/sumo/induction-loops.xml"
    table = read(path, start="2025-05-18T06:00Z").table
    assert (table.flow_vps * table.interval_s).sum() == pytest.approx(pd.read_xml(path).nVehContrib.sum())


def test_the_webtris_api_names_a_site_alike_in_its_report_and_its_list(read, read_list):
    row = {"Site Name": "M6/7100B", "Report Date": "2024-07-03T00:00:00", "Time Period Ending": "17:29:00"}
    found = read(json.dumps({"Header": {}, "Rows": [row | {"Avg mph": "50", "Total Volume": "900"}]}))
    assert (found.utc, found.vph, found.kmh) == (["2024-07-03T16:15:00"], [3600], pytest.approx([80.4672]))
    name = "MIDAS site at M6/7100B priority 1 on link 1; GPS Ref: 360000;390000; Southbound"
    site = {"Id": "8", "Name": name, "Description": "M6/7100B", "Longitude": -2.6, "Latitude": 53.4}
    listed = read_list(json.dumps({"sites": [site | {"Status": "Active"}]})).detectors
    assert listed[["detector", "road", "direction"]].to_numpy().tolist() == [["M6/7100B", "M6", "S"]]


def test_an_empty_mesoscopic_interval_and_a_table_of_sumo_count_from_the_start(read):
    meso = (
        '<detector><interval begin="0" end="60" id="a" sampledSeconds="0" entered="0"/>'
        '<interval begin="60" end="120" id="a" entered="10" flow="600" speed="20"/></detector>'
    )
    names = ";".join(f"interval_{name}" for name in ("begin", "end", "id", "nVehContrib", "flow", "speed"))
    for content in (meso, f"{names}\n0;60;a;0;0;-1\n60;120;a;10;600;20\n"):
        found = read(content, start="2024-03-20T08:00Z")
        assert found.utc == ["2024-03-20T08:00:00", "2024-03-20T08:01:00"]
        assert (found.vph, found.kmh[1]) == (pytest.approx([0, 600]), pytest.approx(72))
