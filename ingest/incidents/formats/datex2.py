"""DATEX II situation publications, versions 2 and 3. Each record of a situation is one incident."""

import re
from typing import TYPE_CHECKING

from ingest.detectors.sources.source import Source
from ingest.incidents import values
from ingest.incidents.formats.datex2_locations import LocationReader
from ingest.incidents.formats.datex2_validity import read_validity
from ingest.incidents.formats.elements import first, texts, type_of, within
from ingest.incidents.records import Incident, Kind, Lanes, Publication
from ingest.xml_records import local_name

if TYPE_CHECKING:
    from lxml.etree import _Element as Element

_HEADERS = ("publicationTime", "feedType", "updateMethod", "codedExchangeProtocol", "updateMethodUsed")
_KINDS: dict[Kind, str] = {
    "accident": "accident",
    "obstruction": "obstruction",
    "roadworks": "works|maintenance|construction",
}
_CLOSING_ALL = {
    "roadClosed",
    "carriagewayClosures",
    "closedPermanentlyForTheWinter",
    "roadBlocked",
    "carriagewayBlocked",
}
_CLOSING_SOME = {"laneClosures", "lanesBlocked", "doNotUseSpecifiedLanesOrCarriageways"}
_NO_TRAFFIC = re.compile("shoulder|verge|reservation|emergency|layBy|escape|setDown|cycle|bus", re.IGNORECASE)
_ALL_LANES = "allLanesCompleteCarriageway"


def is_feed(source: Source, head: str) -> bool:
    """Tell situations from DATEX II's other publications. A feed with nothing to report has only its type."""
    return bool(source.tags & {"situationRecord", "elementReference"}) or "SituationPublication" in head


def read(source: Source, zone: values.Zone) -> Publication:
    """Read a publication. It is taken for a snapshot unless it says that it holds updates."""
    publication, locations, number = Publication(source.name, "DATEX II"), LocationReader(), 0
    for element in source.elements("situation", "publicationCreator", "elementReference", *_HEADERS):
        if local_name(element) != "situation":
            _note_header(publication, element, zone)
        for record in within(element, "situationRecord"):
            number, source_id = number + 1, values.text(record.get("id"))
            try:
                if (status := first(element, "informationStatus")) not in ("real", ""):
                    raise ValueError(f"it is not real, but marked as {values.text(status)}")
                incident = _incident(record, element, locations, publication.published_at, zone)
                publication.incidents.append(incident)
            except ValueError as error:
                publication.reject(number, source_id, error)
    publication.ignored = ("speed limits", "diversions", "ALERT-C codes")
    publication.assumed += sorted(locations.assumed)
    return publication


def _note_header(publication: Publication, element: "Element", zone: values.Zone) -> None:
    name, text = local_name(element), (element.text or "").strip()
    if name == "publicationTime":
        publication.published_at = values.moment_if_any(text, zone)
        publication.format = f"DATEX II {3 if '/3/' in str(element.tag) else 2}"
    elif name == "publicationCreator":
        publication.publisher = values.text(first(element, "nationalIdentifier"))
    elif name == "elementReference":
        if first(element, "managementStatus") in ("closed", "cancelled", "outOfRange", "dataChainIssue"):
            publication.withdrawn |= {values.text(own.get("id")) for own in within(element, "reference")}
        publication.snapshot = False
    elif name == "feedType":
        # National Highways sends each change by itself, and calls its snapshots "Event Data - Full Refresh".
        publication.snapshot &= text != "Event Data"
    elif name == "codedExchangeProtocol":
        publication.snapshot &= text != "deltaPull"
    else:
        publication.snapshot &= not text.endswith("Update")


def _incident(
    record: "Element",
    situation: "Element",
    locations: LocationReader,
    published_at: int | None,
    zone: values.Zone,
) -> Incident:
    if not (source_id := values.text(record.get("id"))):
        raise ValueError("it has no id")
    updated_at = values.moment_if_any(first(record, "situationRecordVersionTime"), zone)
    starts_at, ends_at, periods = read_validity(record, updated_at, published_at, zone)
    # A diversion's `alternativeRoute` has locations too, which are not the record's.
    place = next(
        (own for own in record if local_name(own) in ("groupOfLocations", "locationReference")), None
    )
    lanes, percent = _lanes(record, place), values.number(first(record, "capacityRemaining"))
    return Incident(
        source_id,
        _kind(record, situation),
        _description(record),
        starts_at,
        ends_at,
        lanes,
        locations.read(place),
        updated_at,
        periods,
        percent / 100 if lanes.closed and percent is not None and 0 < percent < 100 else None,
        values.text(situation.get("id")),
    )


def _kind(record: "Element", situation: "Element") -> Kind:
    """Go by the record's own type, then by its cause, and then by the other records of its situation."""
    if type_of(record) == "AbnormalTraffic":
        return "queue"
    clues = [type_of(record), *texts(record, "causeType")]
    if type_of(record) == "RoadOrCarriagewayOrLaneManagement":
        clues += map(type_of, within(situation, "situationRecord"))
    if first(record, "vehicleType") == "constructionOrMaintenanceVehicle":
        return "roadworks"
    found = (kind for clue in clues for kind, pattern in _KINDS.items() if re.search(pattern, clue.lower()))
    return next(found, "other")


def _description(record: "Element") -> str:
    """Put the record's type into words, and add its public comments."""
    types = [(own.text or "").strip() for own in record if local_name(own).endswith("Type")]
    named = next((name for name in types if name not in ("", "other", "_extended")), type_of(record))
    comments = (first(comment, "value") for comment in within(record, "generalPublicComment"))
    return values.text(re.sub("(?<=[a-z])(?=[A-Z])", " ", named).capitalize(), *comments)


def _lanes(record: "Element", place: "Element | None") -> Lanes:
    """Trust counts of lanes before named lanes, and those before the kind of measure."""
    if _closes_nothing(record):
        return Lanes(0)
    measures = set(texts(record, "roadOrCarriagewayOrLaneManagementType", "trafficConstrictionType"))
    restricted, operational, original = (
        values.lane_count(first(record, name), name)
        for name in ("numberOfLanesRestricted", "numberOfOperationalLanes", "originalNumberOfLanes")
    )
    if measures & _CLOSING_ALL and not operational:
        return Lanes(restricted or original or None, 0)
    is_measure = type_of(record).endswith("Management")
    may_close = bool(measures & (_CLOSING_ALL | _CLOSING_SOME)) or not is_measure
    if original and operational is not None and (operational or restricted or may_close):
        # A restricted lane may be only narrowed, or be the hard shoulder.
        lost = max(original - operational, 0)
        closed = lost if restricted is None else min(lost, restricted)
        return Lanes(closed, operational or (0 if closed else None))
    if not may_close:
        return Lanes(0)
    closed_by_name = _named_lanes(place, measures)
    if restricted is None and closed_by_name.open == 0:
        return closed_by_name
    count = closed_by_name.closed if restricted is None else restricted
    if not count:
        return Lanes(count, operational or None)
    return Lanes(count, max(original - count, 0) if original else operational)


def _closes_nothing(record: "Element") -> bool:
    """A queue is an effect, a risk may never come about, and a ban on some vehicles lets the rest pass."""
    vehicles = {(own.text or "").strip() for own in record.iterfind("{*}forVehiclesWithCharacteristicsOf//*")}
    return (
        type_of(record) == "AbnormalTraffic"
        or first(record, "probabilityOfOccurrence") == "riskOf"
        or bool(vehicles - {"", "anyVehicle"} and "car" not in vehicles)
    )


def _named_lanes(place: "Element | None", measures: set[str]) -> Lanes:
    """Count the lanes that the location names. A closure of lanes that names none is taken to close one."""
    named = {" ".join(texts(lane, "lane", "laneUsage", "laneNumber")) for lane in within(place, "lane")}
    named -= {""}
    if _ALL_LANES in named and "doNotUseSpecifiedLanesOrCarriageways" in measures:
        return Lanes(None, 0)
    named -= {_ALL_LANES}  # some agencies write it wherever they know no better
    if named:
        return Lanes(sum(not _NO_TRAFFIC.search(name) for name in named))
    return Lanes(1 if measures & _CLOSING_SOME else None)
