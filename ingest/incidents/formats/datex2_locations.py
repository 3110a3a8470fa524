"""Where a DATEX II record applies. Only coordinates are read: ALERT-C codes need a licensed table."""

import math
import re
from functools import lru_cache
from typing import TYPE_CHECKING

from ingest.detectors.sources.text import printable
from ingest.incidents import values
from ingest.incidents.formats.elements import first, has, texts, within
from ingest.incidents.records import Facility, Location

if TYPE_CHECKING:
    from lxml.etree import _Element as Element
    from pyproj import Transformer

Points = tuple[tuple[float, float], ...]

_FACILITIES: dict[str, Facility] = {
    "mainCarriageway": "mainline",
    "entrySlipRoad": "on_ramp",
    "exitSlipRoad": "off_ramp",
    "slipRoads": "ramp",
    "connectingCarriageway": "connector",
    "parallelCarriageway": "connector",
    "leftHandFeederRoad": "connector",
    "rightHandFeederRoad": "connector",
    "serviceRoad": "street",
    "leftHandParallelCarriageway": "connector",
    "rightHandParallelCarriageway": "connector",
    "roundabout": "street",
    "cycleTrack": "street",
    "footpath": "street",
}
_DIRECTIONS = (
    "tpegDirection",
    "tpegDirectionRoad",
    "alertCDirectionCoded",
    "alertCAffectedDirection",
    "directionRelativeAtPoint",
    "directionRelativeOnLinearSection",
    "directionBoundAtPoint",
    "directionBoundOnLinearSection",
    "directionAtPoint",
    "directionOnLinearSection",
)
# The elements that hold the first, the middle and the last points of a stretch.
_ALONG = (
    ("from", "start", "linearCoordinatesStartPoint", "startPointOfLinearElement"),
    ("intermediate", "openlrLocationReferencePoint", "intermediatePointOnLinearElement"),
    ("to", "end", "linearCoordinatesEndPoint", "endPointOfLinearElement", "openlrLastLocationReferencePoint"),
)
_SINGLE = ("pointByCoordinates", "tpegPointLocation")
_JOINED_DEGREES = 0.002
_EPSG = re.compile(r"EPSG.*?\b(\d{4,5})\b", re.IGNORECASE)  # a URN or a URL may have a version before it


class LocationReader:
    """Reads the locations of one file, whose records share their habits.

    Points may be in the projection that only the lines name. Lines may have the longitude first, against the
    standard, which shows only in a record that also has a point.
    """

    def __init__(self) -> None:
        self._projection: Transformer | None = None
        self._longitude_first = False
        self.assumed: set[str] = set()

    def read(self, place: "Element | None") -> Location:
        """Take a line if there is one, then the two ends of a stretch, and then a single point."""
        points = self._line(place) or self._stretch(place)
        if len(points) < 2:
            single = [*within(place, *_SINGLE), place]
            points = next(filter(None, map(self._points, single)), points)[:1]
        directions = texts(place, *_DIRECTIONS)
        signed = next((own for own in map(values.compass, directions) if own is not None), None)
        bearing = values.number(first(place, "bearing"))
        return Location(
            points,
            bearing % 360 if bearing and len(points) == 1 else None,  # 0 is written for "not known"
            signed if len(points) == 1 else None,
            both_ways=bool({"both", "bothWays", "allDirections"} & {*directions}),
            road=values.text(first(place, "roadNumber") or first(place, "roadName")),
            facility=_FACILITIES.get(first(place, "carriageway"), ""),
        )

    def _line(self, place: "Element | None") -> Points:
        """Join the lines for as long as each begins where the one before ends."""
        joined: Points = ()
        beside = self._points(place)[:1]
        for listed in within(place, "posList"):
            line = self._positions(listed, beside)
            if joined and line and math.dist(joined[-1], line[0]) > _JOINED_DEGREES:
                break
            joined += line
        return values.points(joined)

    def _positions(self, listed: "Element", beside: Points) -> Points:
        """Read a GML position list, whose axes come in the order of its reference system."""
        said = {key: value for own in (*listed.iterancestors(), listed) for key, value in own.items()}
        system = str(said.get("srsName") or first(listed.getparent(), "srsName"))
        step = 3 if (said.get("srsDimension") or first(listed.getparent(), "srsDimension")) == "3" else 2
        numbers = [values.number(word) for word in (listed.text or "").replace(",", " ").split()]
        if None in numbers or len(numbers) % step:
            raise ValueError(f"posList is '{printable(listed.text)}', which is not a list of coordinates")
        north, east = numbers[::step], numbers[1::step]
        if "CRS84" in system:
            north, east = east, north
        elif (code := _EPSG.search(system)) and code[1] != "4326":
            self._projection = _transformer(code[1])
            north, east = self._projection.transform(north, east)
        else:
            as_said, swapped = (
                values.points(zip(*axes, strict=True)) for axes in ((east, north), (north, east))
            )
            if beside and as_said and swapped:
                self._longitude_first = math.dist(swapped[0], *beside) < math.dist(as_said[0], *beside)
            if swapped and (self._longitude_first or not as_said):
                self.assumed.add("lines have the longitude first")
                return swapped
        return values.points(zip(east, north, strict=True))

    def _stretch(self, place: "Element | None") -> Points:
        if has(place, *_SINGLE) and has(place, "openlrPointLocationReference", "pointAlongLinearElement"):
            return ()  # the reference points only lead to that point
        parts = [[point for own in within(place, *names) for point in self._points(own)] for names in _ALONG]
        return values.points([*parts[0][:1], *([] if parts[0][1:] else parts[1]), *parts[2][-1:]])

    def _points(self, element: "Element | None") -> Points:
        pairs: list[tuple[object, object]] = []
        for latitude in within(element, "latitude"):
            east = values.number(first(latitude.getparent(), "longitude"))
            north = values.number(latitude.text)
            if self._projection and east and north and abs(north) > 90:
                north, east = self._projection.transform(east, north)
            pairs.append((east, north))
        return values.points(pairs)


@lru_cache(maxsize=8)
def _transformer(code: str) -> "Transformer":
    from pyproj import Transformer  # slow to import, and seldom needed
    from pyproj.exceptions import ProjError

    try:
        return Transformer.from_crs(f"EPSG:{code}", "EPSG:4326")
    except ProjError:
        raise ValueError(f"its coordinates are in EPSG:{code}, which is not a known system") from None
