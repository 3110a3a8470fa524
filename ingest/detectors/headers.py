"""What the columns of a plain table mean, by their names."""

import re
import unicodedata
from dataclasses import dataclass

# The names of each field, the best first.
_NAMES = {
    "timestamp": "timestamp datetime starttime timestart intervalstart periodstart startdatetime start begin"
    " time measurementtime ts zeitstempel zeit uhrzeit tijd heure",
    "date": "date day datum",
    "end": "endtime timeend intervalend periodend enddatetime timeperiodending end",
    "interval": "interval period duration",
    "detector": "detector detectorid station stationid sensor sensorid site siteid vds vdsid loop loopid"
    " detid id detektor detectorname stationname sensorname sitename name",
    "lane": "lane laneid lanenumber laneno",
    "flow": "flow flowrate volume vol count vehiclecount vehicles intensity q",
    "speed": "speed velocity spd geschwindigkeit snelheid vitesse v",
    "occupancy": "occupancy occ",
    "observed": "observed",
    "kind": "kind type detectortype stationtype lanetype",
    "position": "position chainage abspm postmile milepost milemarker km",
    "lanes": "lanes numberoflanes lanecount numlanes nlanes",
    "latitude": "latitude lat",
    "longitude": "longitude lon lng long",
    "road": "road route freeway fwy highway motorway roadname",
    "direction": "direction dir",
    "bearing": "bearing heading",
    "description": "description locationtext locationname location label crossstreet",
}
_RANKS = {name: (field, rank) for field, names in _NAMES.items() for rank, name in enumerate(names.split())}
FIELDS = tuple(_NAMES)

_VEHICLES = "(?:veh|vehs|vehicles|kfz)"
_PERCENT = {"percent": "percent|pct|percentage", "fraction": "fraction|0 1"}
_ZONE = {"utc": "utc|gmt", "": "local|iso 8601"}
_DEGREES = {"": "deg|degrees|wgs ?84"}
_UNITS = {
    "timestamp": _ZONE,
    "date": _ZONE,
    "end": _ZONE,
    "interval": {"s": "s|sec|seconds", "min": "min|minutes"},
    "flow": {
        "vph": f"vph|vehh|{_VEHICLES} (?:per )?(?:h|hr|hour)|per hour|hourly",
        "minutes": rf"(?:{_VEHICLES} )?(?:per )?(\d+) ?min(?:utes?|s)?",
        "count": f"count|{_VEHICLES}(?: per interval)?",
    },
    "speed": {
        "kmh": "kmh|kph|kmph|km (?:per )?(?:h|hr|hour)",
        "mph": "mph|mi h|miles per hour",
        "mps": "mps|m s",
    },
    "occupancy": _PERCENT,
    "observed": _PERCENT,
    "position": {"km": "km|kilomet(?:re|er)s?", "mi": "mi|miles?", "m": "m|met(?:re|er)s"},
    "latitude": _DEGREES,
    "longitude": _DEGREES,
    "bearing": _DEGREES,
}
_IMPLIED = {"count": "count", "vehiclecount": "count", "vehicles": "count", "km": "km"} | dict.fromkeys(
    ("abspm", "postmile", "milepost", "milemarker"), "milepost"
)
_FILLERS = re.compile(r"\b(avg|average|mean|total|traffic|in|all lanes)\b")


@dataclass(frozen=True)
class Meaning:
    """`unit` is "" where the name gives none, and a number for vehicles in so many minutes."""

    field: str
    unit: str
    rank: int


def words(cell: object) -> str:
    """A name in lower case, with single spaces for whatever parted its words."""
    text = unicodedata.normalize("NFKC", "" if cell is None else str(cell)[:200]).replace("%", " percent ")
    return " ".join(re.findall(r"[^\W_]+", text.casefold()))


def squeezed(cell: object) -> str:
    """A name as letters and digits alone, to compare."""
    return words(cell).replace(" ", "")


def meaning(cell: object) -> Meaning | None:
    """The field and unit of a name like "Speed (mph)", "avgSpeedKmh" or "flow_vph"."""
    spellings = (words(cell), words(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(cell))))
    return next(filter(None, (_meaning(_FILLERS.sub("", text).strip()) for text in spellings)), None)


def _meaning(text: str) -> Meaning | None:
    if (name := text.replace(" ", "")) in _RANKS:
        field, rank = _RANKS[name]
        return Meaning(field, _IMPLIED.get(name, ""), rank)
    for field, units in _UNITS.items():
        for unit, pattern in units.items():
            if found := re.search(rf"\b(?:{pattern})\b", text):
                rest = text[: found.start()] + text[found.end() :]
                theirs, rank = _RANKS.get(rest.replace(" ", ""), ("", 0))
                if theirs == field:
                    return Meaning(field, found[1] if unit == "minutes" else unit, rank)
    return None


def unit_of(field: str, cell: object) -> str:
    """The unit that ends a name, whatever the rest of it says."""
    for unit, pattern in _UNITS.get(field, {}).items():
        if found := re.search(rf"\b(?:{pattern})$", words(cell)):
            return found[1] if unit == "minutes" else unit
    return ""
