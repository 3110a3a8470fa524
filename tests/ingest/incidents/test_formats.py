"""What each format's records say of lanes, times and places."""

import gzip
from contextlib import suppress
from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ingest.errors import InputError
from ingest.incidents import is_incident_file, read_incidents
from tests.ingest.incidents.feeds import caltrans, datex, lanes, line, point, record, tags, wzdx
from tests.ingest.network.maps import degrees

MANAGEMENT = "RoadOrCarriagewayOrLaneManagement"


def only(path, timezone=None):
    (publication,) = read_incidents([path], timezone)
    (incident,) = publication.incidents
    return incident


def seconds(text):
    return datetime.fromisoformat(text).timestamp()


def measure(name):
    return tags(roadOrCarriagewayOrLaneManagementType=name)


@pytest.mark.parametrize(
    ("kind", "more", "named", "expected"),
    [
        ("Accident", "", "", (None, None)),
        ("Accident", lanes(2), "", (2, 1)),
        ("Accident", "", tags(lane="hardShoulder"), (0, None)),
        ("AbnormalTraffic", lanes(1), "", (0, None)),
        ("SpeedManagement", "", tags(lane="lane1"), (0, None)),
        ("MaintenanceWorks", tags(numberOfLanesRestricted=2, numberOfOperationalLanes=0), "", (2, 0)),
        (MANAGEMENT, measure("laneClosures"), "", (1, None)),
        (MANAGEMENT, measure("laneClosures") + lanes(0), "", (0, None)),
        (MANAGEMENT, measure("laneClosures"), tags(lane="lane1") + tags(lane="lane2"), (2, None)),
        (MANAGEMENT, measure("narrowLanes") + lanes(2), "", (0, None)),
        (MANAGEMENT, measure("carriagewayClosures"), "", (None, 0)),
        (
            MANAGEMENT,
            measure("roadClosed") + tags(forVehiclesWithCharacteristicsOf=tags(vehicleType="lorry")),
            "",
            (0, None),
        ),
    ],
)
def test_a_situation_closes_only_the_traffic_lanes_that_it_says(tmp_path, kind, more, named, expected):
    path = datex(tmp_path / "feed.xml", record(kind=kind, more=more, place=point(0) + named))
    assert only(path).lanes == expected


def test_nightly_works_keep_their_local_hours_when_the_clocks_change(tmp_path):
    nightly = tags(recurringTimePeriodOfDay=tags(startTimeOfPeriod="22:00:00", endTimeOfPeriod="05:00:00"))
    works = record(start="2024-03-29T12:00Z", end="2024-03-31T12:00Z", validity=tags(validPeriod=nightly))
    (publication,) = read_incidents([datex(tmp_path / "feed.xml", works)], "Europe/Rome")
    assert publication.incidents[0].periods == (
        (seconds("2024-03-29T22:00+01:00"), seconds("2024-03-30T05:00+01:00")),
        (seconds("2024-03-30T22:00+01:00"), seconds("2024-03-31T05:00+02:00")),
    )
    assert publication.assumed == ["times with no offset are in Europe/Rome"]


def test_a_cancelled_record_never_begins_and_an_ended_one_ends_at_its_version(tmp_path):
    def managed(flag):
        more = tags(situationRecordVersionTime="2024-05-08T10:20:00Z", management=tags(**{flag: "true"}))
        return only(datex(tmp_path / "feed.xml", record(more=more), published="2024-05-08T10:30:00Z"))

    assert managed("cancel").ends_at == managed("cancel").starts_at
    assert managed("end").ends_at == seconds("2024-05-08T10:20Z")


def test_a_line_is_read_in_its_own_order_of_axes_and_projection(tmp_path):
    ends = degrees(0, 0), degrees(900, 0)
    swapped = tags(posList=" ".join(f"{east} {north}" for east, north in ends)) + point(0)
    for place in (line((0, 0), (900, 0)), swapped):
        assert only(datex(tmp_path / "feed.xml", record(place=place))).location.points == ends
    # The middle meridian of UTM zone 32 is 9° east, and its origin is on the equator.
    utm = (
        '<gmlLineString srsName="urn:ogc:def:crs:epsg:6.9:25832"><posList>500000 0</posList></gmlLineString>'
    )
    assert only(datex(tmp_path / "feed.xml", record(place=utm))).location.points == ((9, 0),)


def test_a_stretch_runs_from_its_from_to_its_to_and_a_diversion_is_not_its_place(tmp_path):
    stretch = tags(tpegLinearLocation=tags(to=point(900), **{"from": point(0)})).replace("pointBy", "at")
    diverted = record(place=stretch, more=tags(alternativeRoute=line((0, 500), (900, 500))))
    assert only(datex(tmp_path / "feed.xml", diverted)).location.points == (degrees(0, 0), degrees(900, 0))


def test_a_bad_record_costs_only_itself(tmp_path):
    bad = record("A", start="soon"), record("B", end="2024-05-07T10:00Z"), record("C", more=lanes("-1"))
    (publication,) = read_incidents([datex(tmp_path / "feed.xml", *bad, record("D"))])
    assert [own.source_id for own in publication.incidents] == ["D"]
    assert "feed.xml, record A: overallStartTime is 'soon'" in str(publication.rejections[0])
    assert len(publication.rejections) == 3


@pytest.mark.parametrize(
    ("impact", "listed", "expected"),
    [
        ("some-lanes-closed", ["shoulder closed", "general closed", "general open"], (1, 1)),
        ("some-lanes-closed", ["shoulder closed", "general open", "general shift-left"], (0, 2)),
        ("some-lanes-closed", ["general open", "exit-lane closed"], (0, 1)),
        ("some-lanes-closed", [], (1, None)),
        ("SOME_LANES_CLOSED", ["Shoulder Closed", "General Closed", "General Open"], (1, 1)),
        ("all-lanes-open", [], (0, None)),
        ("all-lanes-closed", ["general closed"] * 2, (2, 0)),
        ("unknown", [], (None, None)),
    ],
)
def test_a_work_zone_counts_no_shoulder_as_a_lane(tmp_path, impact, listed, expected):
    listed = [dict(zip(("type", "status"), lane.split(), strict=True)) for lane in listed]
    assert only(wzdx(tmp_path / "feed.json", vehicle_impact=impact, lanes=listed)).lanes == expected


@pytest.mark.parametrize("name", ["lcs.xml", "lcs.json"])
@pytest.mark.parametrize(
    ("fields", "minutes", "closed"),
    [
        ({"lanesClosed": "HOV, 1, RShoulder"}, (0, 60), (2, 2)),
        ({"lanesClosed": "LShoulder", "isCode1097": "true", "code1097Epoch": "1000000300"}, (5, 60), (0, 4)),
        ({"lanesClosed": "All", "isCode1098": "true", "code1098Epoch": "1000001800"}, (0, 30), (4, 0)),
        ({"isCode1022": "true"}, (0, 0), (1, 3)),
    ],
)
def test_a_caltrans_closure_goes_by_what_the_crew_radioed(tmp_path, name, fields, minutes, closed):
    incident = only(caltrans(tmp_path / name, **fields))
    assert tuple((time - 10**9) / 60 for time in (incident.starts_at, incident.ends_at)) == minutes
    assert incident.lanes == closed


def test_a_feed_is_known_by_its_content_however_it_was_saved(tmp_path):
    for path in (
        datex(tmp_path / "a.xml", record()),
        wzdx(tmp_path / "b.json"),
        caltrans(tmp_path / "c.xml"),
    ):
        for content in (gzip.compress(path.read_bytes()), f"\n{path.read_text()}".encode("utf-16")):
            (saved := tmp_path / "download").write_bytes(content)
            assert is_incident_file(saved)
            assert only(saved) == only(path)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda text: text[:-30], "truncated or invalid"),
        (lambda text: text.replace("10:00:00Z", "10:00:00"), "record R1: .* no offset from UTC"),
        (lambda _: "<html><body>Bad gateway</body></html>", ""),
        (lambda _: '{"type": "FeatureCollection", "features": [{"properties": {}}]}', "is not a DATEX II"),
        (lambda _: "", ""),
    ],
)
def test_a_file_that_cannot_be_used_is_refused_by_name(tmp_path, change, cause):
    path = datex(tmp_path / "feed.xml", record())
    path.write_text(change(path.read_text()))
    with pytest.raises(InputError, match=f"feed.xml.*{cause}"):
        read_incidents([path])


JSON = st.recursive(st.none() | st.floats() | st.integers() | st.text(max_size=8), st.lists, max_leaves=4)
KEYS = ("core_details", "start_date", "lanes", "vehicle_impact", "event_status", "beginning_milepost")


@given(st.dictionaries(st.sampled_from(KEYS), JSON | st.lists(st.fixed_dictionaries({"status": JSON}))))
def test_no_value_in_a_work_zone_crashes_the_reader(tmp_path_factory, properties):
    with suppress(InputError):
        incident = only(wzdx(tmp_path_factory.getbasetemp() / "fuzzed.json", **properties))
        assert incident.starts_at <= incident.ends_at
