"""The measurement site table of DATEX II, versions 2 and 3."""

import json
import math
from collections import Counter
from collections.abc import Iterator
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from ingest.detectors.formats.cross_sections import Section, Site, cross_sections, detector_table, lanes_of
from ingest.detectors.formats.ndw_names import describe
from ingest.detectors.job import Job
from ingest.detectors.options import MAX_INTERVAL_S
from ingest.detectors.parsing.numbers import to_number
from ingest.detectors.parsing.series import lane_label
from ingest.detectors.results import Rejection
from ingest.detectors.sources.source import Source
from ingest.detectors.sources.text import printable

if TYPE_CHECKING:
    from lxml.etree import _Element as Element

FLOW, SPEED, OCCUPANCY = range(3)
SITE_TAGS = ("measurementSiteRecord", "measurementSite")
_QUANTITIES = {"trafficFlow": FLOW, "trafficSpeed": SPEED, "trafficConcentration": OCCUPANCY}
_CHARACTERISTICS = "{*}measurementSpecificCharacteristics"
_PLACE_TAGS = [
    f"{{*}}{tag}"
    for tag in (
        *(
            "latitude",
            "longitude",
            "bearing",
            "openlrBearing",
            "carriageway",
            "roadNumber",
            "measurementSide",
        ),
        *("directionBoundAtPoint", "directionAtPoint", "measurementSiteNumberOfLanes"),
        *("alertCDirectionCoded", "specificLocation", "offsetDistance"),
    )
]

Channels = dict[str, tuple[int, str, str]]


class Layout(NamedTuple):
    """What a site's values mean. Databases keep it as JSON, so fields may be added but not changed.

    The sites of a `group` add up to `lanes` lanes of `detector`; a group of another name only stands in for
    it, and a site without `detector` is not used. `channels` has each index's quantity, lane and vehicles.
    """

    detector: str
    group: str
    lanes: int
    period_s: float | None
    channels: Channels


def local_name(element: "Element") -> str:
    """The tag without its namespace, which differs between versions."""
    return _without_namespace(element.tag)


@lru_cache(maxsize=1024)
def _without_namespace(tag: str) -> str:
    return tag.rpartition("}")[2]


def read_sites(source: Source, job: Job) -> pd.DataFrame:
    """The detectors of a site table. Their layouts go to the job."""
    sites: dict[str, Site] = {}
    meanings: dict[str, tuple[float | None, Channels]] = {}
    for record in source.elements(*SITE_TAGS):
        try:
            period_s, channels, measures_other = _channels(record)
            if channels or not measures_other:  # travel times and weather are not for us
                site = _site(record, channels)
                sites[site.id], meanings[site.id] = site, (period_s, channels)
        except ValueError as error:
            place = f"line {record.sourceline}, site {printable(record.get('id', ''))}"
            job.reject(1, [Rejection(source.name, place, str(error))])
    sections = cross_sections(sites.values())
    for section in sections:
        for name, detector, group in _members(section):
            layout = Layout(detector, group[0].id, lanes_of(group), *meanings[name])
            job.layouts[name] = json.dumps(layout, separators=(",", ":"))
    return detector_table(sections)


def _members(section: Section) -> Iterator[tuple[str, str, list[Site]]]:
    for group in (section.sites, *section.twins):
        detector = section.detector if lanes_of(group) == lanes_of(section.sites) else ""
        for site in group:
            yield site.id, detector, group


def _channels(record: "Element") -> tuple[float | None, Channels, bool]:
    """The period, what each index measures for us, and whether others measure something else."""
    described = [_channel(each) for each in record.iterchildren(_CHARACTERISTICS)]
    ours = [each for each in described if each]
    channels: Channels = {}
    classes = {"": ""}
    for index, quantity, lane, vehicles, _ in ours:
        # A repeated index says nothing, but its lane still counts.
        key = f"{index}/{len(channels)}" if index in channels else index
        channels[key] = quantity, lane, classes.setdefault(vehicles, str(len(classes)))
    period_s = _number("period", next((period for *_, period in ours if period), None), 0, MAX_INTERVAL_S)
    return period_s if period_s > 0 else None, channels, len(ours) < len(described)


def with_lanes(channels: Channels, lane_count: float = math.nan) -> Channels:
    """Number the lanes of a site that names none, but lists the same measurements several times over.

    NDW's version 3 tables do so. The nth total of a quantity is then lane n's, and a class of vehicles
    belongs to the lane of the total that closes its list. One list more than the site has lanes is their total.
    """
    if len(set(channels.values())) == len(channels) or any(lane for _, lane, _ in channels.values()):
        return channels
    ends_with = {quantity: vehicles for quantity, _, vehicles in channels.values()}
    seen: Counter[tuple[int, str]] = Counter()
    numbered: Channels = {}
    for index, (quantity, _, vehicles) in channels.items():
        closed = seen[quantity, ""] if ends_with[quantity] == "" else 0
        seen[quantity, vehicles] = lane = max(seen[quantity, vehicles], closed) + 1
        numbered[index] = quantity, str(lane), vehicles
    if max(seen.values()) != lane_count + 1:
        return numbered
    total = str(max(seen.values()))
    return {
        index: (each[0], "" if each[1] == total else each[1], each[2]) for index, each in numbered.items()
    }


def _channel(indexed: "Element") -> tuple[str, int, str, str, str | None] | None:
    """Index, quantity, lane, vehicles and period, unless it measures something else."""
    quantity, period, lanes, vehicles = None, None, [], ""
    for child in indexed[0] if len(indexed) == 1 and len(indexed[0]) else indexed:
        match local_name(child):
            case "specificMeasurementValueType":
                quantity = _QUANTITIES.get((child.text or "").strip())
            case "period":
                period = child.text
            case "specificLane":
                lanes.append(_lane(child))
            case "specificVehicleCharacteristics":
                vehicles = _all_text(child).replace("anyVehicle", "")
    if quantity is None:
        return None
    return indexed.get("index", "").strip(), quantity, "+".join(lanes), vehicles, period


def _lane(element: "Element") -> str:
    number = element.findtext("{*}laneNumber") if len(element) else None
    return lane_label(number or _all_text(element))


def _all_text(element: "Element") -> str:
    return "".join([(each.text or "").strip() for each in element.iter()])


def _number(name: str, text: str | None, low: float, high: float) -> float:
    try:
        number = to_number(text)
    except ValueError:
        number = math.inf
    if number < low or number > high:
        raise ValueError(f"{name} '{printable(text)}' is not a number from {low:g} to {high:g}")
    return number


def _site(record: "Element", channels: Channels) -> Site:
    if not (name := record.get("id", "").strip()):
        raise ValueError("has no id")
    first: dict[str, str] = {}
    for element in record.iter(*_PLACE_TAGS):
        if text := (element.text or "").strip():
            first.setdefault(local_name(element), text)
    lane_count = _number("the number of lanes", first.get("measurementSiteNumberOfLanes"), 0, 50)
    if {lane for _, lane, _ in channels.values()} == {""}:
        location = record.find("{*}measurementSiteLocation")
        named = [] if location is None else [_lane(each) for each in location.iter("{*}lane")]
        # The lane may be part of the site's place or id instead.
        own = named[0] if len(named) == 1 else describe(name, "").lane or "1" * (lane_count == 1)
        numbered = with_lanes(channels, lane_count)
        if numbered == channels:
            numbered = {index: (each[0], own, each[2]) for index, each in channels.items()}
        channels.update(numbered)
    lanes = frozenset(lane for _, lane, _ in channels.values())
    reference = " ".join(filter(None, map(first.get, ("specificLocation", "alertCDirectionCoded"))))
    return Site(
        id=name,
        name=(record.findtext("{*}measurementSiteName//{*}value") or "").strip(),
        lanes=lanes,
        lane_count=lane_count,
        latitude=_number("latitude", first.get("latitude"), -90, 90),
        longitude=_number("longitude", first.get("longitude"), -180, 180),
        side=first.get("measurementSide")
        or first.get("directionBoundAtPoint")
        or first.get("directionAtPoint", ""),
        carriageway=first.get("carriageway", ""),
        road=first.get("roadNumber", ""),
        bearing=_number("bearing", first.get("bearing") or first.get("openlrBearing"), 0, 360) % 360,
        reference=reference,
        offset_m=_number("offsetDistance", first.get("offsetDistance"), 0, math.inf),
    )
