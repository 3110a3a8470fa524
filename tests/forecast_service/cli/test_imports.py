"""What an import says of its files, its dry run, and whether the advice in its messages works."""

import csv
import io
import json
import logging
import re
import shlex
from pathlib import Path

import pytest

from forecast_service import Service

CORRIDOR = "detector,position_km,lanes\nA,1,3\nB,2,3\n"
COUNTS = (
    "Site,Time,Volume,Speed (mph),Weather\nA,2024-03-20 08:00,300,60,dry\nA,2024-03-20 08:05,350,50,wet\n"
)
WAY = (
    '<osm><node id="1" lat="50" lon="8"/><node id="2" lat="50" lon="8.02"/>'
    '<way id="1"><nd ref="1"/><nd ref="2"/><tag k="highway" v="{}"/>'
    '<tag k="oneway" v="yes"/><tag k="lit" v="no"/><tag k="name" v="{}"/></way></osm>'
)
BUILD = ("import-network", "--timezone", "UTC", "--corridor")


def saved(text, name="file.csv"):
    Path(name).write_text(text)
    return name


def rows_of(program, table):
    return list(csv.DictReader(io.StringIO(program("export", table).out, newline="")))


@pytest.fixture
def road(program):
    program(*BUILD, saved(CORRIDOR, "corridor.csv"))


def test_an_import_says_how_it_read_the_file(program, road):
    command = ("import-readings", saved(COUNTS), "--flow-unit", "count")
    text = " ".join(program(*command).out.split())
    for part in (
        "Volume as flow (vehicles an interval), Speed (mph) as speed (mph) Ignored Weather Interval 300 s",
        "times with no offset are in UTC",
        "flow 3,600 to 4,200 veh/h",
    ):
        assert part in text
    [account] = json.loads(program(*command, "--json").out)["read"]
    assert {"column": "Speed (mph)", "read_as": "speed", "unit": "mph"} in account["columns"]
    assert (account["ignored"], account["interval_s"]) == (["Weather"], [300])


def test_a_dry_run_makes_no_database(program):
    for command in (
        (*BUILD, saved(CORRIDOR, "corridor.csv")),
        ("import-network", saved(WAY.format("motorway", "Ring"), "map.osm"), "--timezone", "UTC"),
        ("import-detectors", "corridor.csv"),
        ("import-readings", saved(COUNTS), "--flow-unit", "count", "--timezone", "UTC"),
    ):
        text = program(*command, "--dry-run").out
        assert text.startswith("Read ")
        assert text.endswith("nothing was stored.\n")
        assert ("Ignored   lit" in text) == ("map.osm" in command)
    assert not list(Path().glob("forecast.db*"))


def test_a_dry_run_gives_the_summary_of_the_real_one_and_changes_nothing(program, database_url):
    service = Service(database_url)
    service.import_corridor(saved(CORRIDOR, "corridor.csv"), timezone="UTC")
    before = {table: service.export(table) for table in ("network", "detectors", "readings")}
    service.import_corridor(saved(CORRIDOR + "C,3,2\n"), timezone="UTC", dry_run=True)
    service.import_detectors("file.csv", dry_run=True)
    dry = service.import_readings(saved(COUNTS), flow_unit="count", dry_run=True)
    assert all(old.equals(service.export(table)) for table, old in before.items())
    assert dry == service.import_readings("file.csv", flow_unit="count") | {"dry_run": True}


# The file, the advice that its refusal must give, and the words to put for the advice's placeholders.
REFUSED_READINGS = {
    "no id": ("time,flow_vph\n2024-03-20 08:00,1200\n", r"--detector ID", {"ID": "A"}),
    "named columns": (
        "time,A,B\n2024-03-20 08:00,1200,\n",
        r"--flow-unit",
        {"--flow-unit": "--flow-unit vph"},
    ),
    "lanes": (
        "time,site,rij strook,flow_vph\n2024-03-20 08:00,A,1,700\n2024-03-20 08:00,A,2,500\n",
        r"--column lane='.*?'",
        {},
    ),
    "corrections": (
        "time,site,source,flow_vph\n2024-03-20 08:00,A,x,700\n2024-03-20 08:00,A,y,1200\n",
        r"--column ignore=\w+",
        {},
    ),
    "two flows": ("time,site,flow_vph,flow_vph\n2024-03-20 08:00,A,1200,7\n", r"--column flow=\d", {}),
    "odd name": (
        "time,site,speed_kmh,smoothed flow (veh/h)\n2024-03-20 08:00,A,90,1200\n",
        r"--column flow=NAME",
        {"NAME": "'smoothed flow (veh/h)'"},
    ),
    "a class of an unknown name": (
        "time,site,flow_vph_car,flow_vph_bus,flow tram (vph)\n2024-03-20 08:00,A,1000,150,50\n",
        r"--column flow=[\d,]+",
        {},
    ),
    "raw rows": ("03/20/2024 08:00:00,A,6,.08,65,4,.07,63,,,\n", r"--column timestamp=1 .* mdy", {}),
    "seconds": (
        "time,site,flow_vph\n0,A,1200\n300,A,1200\n",
        r"--start",
        {"--start": "--start 2024-03-20T08:00"},
    ),
}


def advice_in(message, pattern, words):
    advice = re.search(pattern, " ".join(message.split()))[0]
    for placeholder, word in words.items():
        advice = advice.replace(placeholder, word)
    return shlex.split(advice)


def test_the_advice_in_a_refusal_of_readings_works(program, road):
    for case, (content, pattern, words) in REFUSED_READINGS.items():
        command = ("import-readings", saved(content), "--dry-run", "--json")
        advice = advice_in(program(*command, status=2).err, pattern, words)
        extent = json.loads(program(*command, *advice).out)["extent"]
        assert (extent["timestamp"][0], extent["flow_vph"][-1]) == ("2024-03-20T08:00:00+00:00", 1200), case


REFUSED_LISTS = {
    "no header": (
        "11,4.5\n12,5.5\n",
        r"--column detector=N --column position_km=N",
        {"detector=N": "detector=1", "km=N": "km=2"},
    ),
    "no unit": ("id,Position\n11,4.5\n12,5.5\n", r"--column position_km=\w+", {}),
    "kinds": ("id,type,km\n11,radar,4\n12,loop,5\n", r"--column 'ignore=.*?'", {}),
    "two roads": ("id,highwayid,km\n11,3,4\n12,3,5\n21,4,4\n22,4,5\n", r"--road", {"--road": "--road 3"}),
    "two sides": (
        "id,dir,km\n11,inner,4\n12,inner,5\n21,outer,4\n22,outer,5\n",
        r"--direction",
        {"--direction": "--direction inner"},
    ),
    "against its coordinates": (
        "id,dir,position_km,lat,lon\n12,N,4,50.009,8\n11,N,5,50,8\n",
        r"--posts falling",
        {},
    ),
}


@pytest.mark.parametrize(("content", "pattern", "words"), REFUSED_LISTS.values(), ids=REFUSED_LISTS)
def test_the_advice_in_a_refusal_of_a_corridor_works(program, content, pattern, words):
    advice = advice_in(program(*BUILD, saved(content), status=2).err, pattern, words)
    program(*BUILD, "file.csv", *advice)
    assert {row["detector"]: row["edge"] for row in rows_of(program, "detectors")} == {
        "11": "main-0",
        "12": "main-1",
    }


def test_the_advice_in_a_warning_works(program, road):
    lone = ("import-readings", saved("time,site,flow_vph\n2024-03-20 08:00,B,1200\n"))
    program(*lone, *advice_in(program(*lone).err, "--interval", {}), 60)
    hourly = ("import-readings", saved(COUNTS.replace("300", "3000")), "--flow-unit", "count")
    assert (
        "more than the lanes"
        not in program(*hourly, *advice_in(program(*hourly).err, "--flow-unit vph", {})).err
    )
    stored = {(row["detector"], row["flow_vph"], row["interval_s"]) for row in rows_of(program, "readings")}
    assert stored == {("B", "1200", "60"), ("A", "3000", "300"), ("A", "350", "300")}


@pytest.mark.parametrize(("header", "direction"), [("km", "N"), ("milepost", "S")])
def test_calibrate_finds_a_backwards_road_and_its_advice_turns_it(program, header, direction):
    # The queue starts at s5 and reaches s0 last, so traffic runs from s0 to s5.
    posts = range(6) if direction == "S" else range(6, 0, -1)
    listed = f"id,dir,{header}\n" + "".join(f"s{at},{direction},{post}\n" for at, post in enumerate(posts))
    program(*BUILD, saved(listed, "list.csv"))
    rows = (
        f"2024-03-20 08:{5 * t:02},s{at},{30 if t >= 7 - at else 100}\n" for t in range(12) for at in range(6)
    )
    program("import-readings", saved("time,site,speed_kmh\n" + "".join(rows)))
    program(*BUILD, "list.csv", *advice_in(program("calibrate").err, r"--posts \w+", {}))
    assert json.loads(program("calibrate", "--json").out)["warnings"] == []
    assert [
        row["edge"] for row in sorted(rows_of(program, "detectors"), key=lambda row: row["detector"])
    ] == [f"main-{at}" for at in range(6)]


def test_a_trunk_road_is_read_as_advised_and_a_carriage_return_stays_in_its_cell(program):
    command = ("import-network", saved(WAY.format("trunk", "Ring&#13;=2+2"), "map.osm"), "--timezone", "UTC")
    program(*command, *advice_in(program(*command, status=2).err, "--trunk", {}))
    assert [row["road"] for row in rows_of(program, "network")] == ["Ring\r=2+2"]


def test_detectors_without_readings_show_no_date(program, road, caplog):
    with caplog.at_level(logging.INFO, "forecast_service"):
        Service().export("detectors")
    assert "1970" not in caplog.text


def test_loops_that_were_stored_apart_are_named_and_a_later_list_makes_them_detectors_again(program):
    readings = (
        "import-readings",
        saved(
            "time,loop,flow_vph\n"
            + "".join(f"2024-03-20T08:0{t}Z,{loop},600\n" for t in (0, 5) for loop in ("a1", "a2"))
        ),
    )
    program(*readings)
    warning = program("import-detectors", saved("loop,station,km\na1,a,1\na2,a,1\n", "list.csv")).err
    assert "under the ids of single loops: a1, a2" in warning
    assert json.loads(program(*readings, "--json").out)["extent"]["flow_vph"] == [1200, 1200]
    program("import-detectors", saved("detector,km\na1,1\na2,2\n", "list.csv"))
    assert json.loads(program(*readings, "--json").out)["extent"]["flow_vph"] == [600, 600]
