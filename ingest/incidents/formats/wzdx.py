"""The Work Zone Data Exchange's GeoJSON, versions 2 to 4. Before version 4, `core_details` were inline."""

import re
from collections.abc import Mapping
from typing import Any

from ingest.incidents import values
from ingest.incidents.records import Facility, Incident, Kind, Lanes, Location, Publication

_NO_TRAFFIC = re.compile("shoulder|sidewalk|bike|parking|median|turn|outside|inside")
_RAMP = re.compile("exit|entrance|ramp")
_CLOSED = ("closed", "merge-left", "merge-right")
_IGNORED = ("speed limits", "limits on vehicles")
_KINDS: dict[str, Kind] = {"detour": "other", "restriction": "other", "incident": "obstruction"}


def is_feed(document: Mapping[str, Any]) -> bool:
    """Tell a feed of road events from other GeoJSON, and from WZDx's feed of field devices."""
    features = document.get("features")
    if not isinstance(features, list):
        return False
    return any("start_date" in _properties(each) for each in features) if features else bool(_info(document))


def read(name: str, document: Mapping[str, Any], zone: values.Zone) -> Publication:
    """Read a feed, which is always a snapshot."""
    info = _info(document)
    form = f"WZDx {values.text(info.get('version'))}".strip()
    publication = Publication(name, form, values.text(info.get("publisher")), ignored=_IGNORED)
    publication.published_at = values.moment_if_any(
        info.get("update_date") or info.get("feed_update_date"), zone
    )
    for number, feature in enumerate(map(_object, document["features"]), 1):
        source_id = values.text(feature.get("id")) or values.text(_properties(feature).get("road_event_id"))
        try:
            publication.incidents.append(_incident(source_id, feature, publication.published_at, zone))
        except ValueError as error:
            publication.reject(number, source_id, error)
    return publication


def _incident(
    source_id: str, feature: Mapping[str, Any], published_at: int | None, zone: values.Zone
) -> Incident:
    if not source_id:
        raise ValueError("it has no id")
    event = _properties(feature)
    starts_at, ends_at = values.span(
        *(values.moment(event.get(key), key, zone) for key in ("start_date", "end_date"))
    )
    updated_at = values.moment_if_any(event.get("update_date"), zone)
    status = _word(event.get("event_status"))
    if status in ("cancelled", "canceled"):
        ends_at = starts_at
    elif status == "completed":
        ends_at = values.ended(starts_at, ends_at, published_at or updated_at)
    lanes = [_lane(each) for each in map(_object, _list(event.get("lanes")))]
    lanes = [(kind, closed) for kind, closed in lanes if not _NO_TRAFFIC.search(kind)]
    event_type = _word(event.get("event_type"))
    roads = _list(event.get("road_names")) or [event.get("road_number") or event.get("road_name")]
    location = Location(
        _points(_object(feature.get("geometry"))),
        signed=values.compass(event.get("direction")),
        road=values.text(*roads),
        facility=_facility([kind for kind, _ in lanes], values.text(*roads)),
        posts_m=values.posts_m(event.get("beginning_milepost"), event.get("ending_milepost")),
    )
    return Incident(
        source_id,
        _KINDS.get(event_type, "roadworks"),
        values.text(event.get("description") or event.get("name")),
        starts_at,
        ends_at,
        Lanes(0) if event_type == "detour" else _closed(_word(event.get("vehicle_impact")), lanes),
        location,
        updated_at,
    )


def _lane(lane: Mapping[str, Any]) -> tuple[str, bool]:
    """Give a lane's type, and whether it is closed."""
    kind, status = (_word(lane.get(key, lane.get(f"lane_{key}"))) for key in ("type", "status"))
    return kind, status in _CLOSED


def _word(written: object) -> str:
    """Spell a value of an enumeration as the specification does, such as "some-lanes-closed"."""
    return re.sub("[ _]", "-", values.text(written).casefold())


def _closed(impact: str, lanes: list[tuple[str, bool]]) -> Lanes:
    """Count the through lanes. Those that lead to or from a ramp count only where there is no other."""
    through = [closed for kind, closed in lanes if not _RAMP.search(kind)] or [closed for _, closed in lanes]
    if impact.startswith("all-lanes-open"):
        return Lanes(0, len(through) or None)
    if impact == "all-lanes-closed":
        return Lanes(len(through) or None, 0)
    some = impact.startswith("some-lanes-closed")
    if not through:
        return Lanes(1 if some else None)
    left_open = through.count(False) or sum(not closed for _, closed in lanes)
    return Lanes(sum(through), left_open or (None if some else 0))


def _facility(lane_types: list[str], road: str) -> Facility:
    if lane_types and all("exit" in kind for kind in lane_types):
        return "off_ramp"
    if lane_types and all("entrance" in kind for kind in lane_types):
        return "on_ramp"
    return "ramp" if re.search(r"\bramp\b", road, re.IGNORECASE) else "mainline"


def _points(geometry: Mapping[str, Any]) -> tuple[tuple[float, float], ...]:
    listed = _list(geometry.get("coordinates"))
    if geometry.get("type") == "Point":
        listed = [listed]
    elif geometry.get("type") == "MultiLineString":
        listed = [point for line in listed for point in _list(line)]
    return values.points((point[0], point[1]) for point in map(_list, listed) if len(point) > 1)


def _info(document: Mapping[str, Any]) -> Mapping[str, Any]:
    return _object(document.get("feed_info") or document.get("road_event_feed_info"))


def _properties(feature: object) -> Mapping[str, Any]:
    properties = _object(_object(feature).get("properties"))
    return {**properties, **_object(properties.get("core_details"))}


def _object(value: object) -> Mapping[str, Any]:
    return value if isinstance(value, dict) else {}


def _list(value: object) -> list[Any]:
    return value if isinstance(value, list) else []
