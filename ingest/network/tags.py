"""What the tags of an OpenStreetMap way say about it."""

import re
from collections.abc import Mapping

Tags = Mapping[str, str]

MOTORWAYS = ("motorway", "motorway_link")
TRUNK_ROADS = ("trunk", "trunk_link")
STREETS = ("trunk", "primary", "secondary", "tertiary", "unclassified", "residential")
NOT_A_MOTORWAY = "not a motorway"

MAX_LANES = 12
UNLIMITED_KMH = 130.0
_SPEED = re.compile(r"(\d+(?:[.,]\d+)?)\s*(mph|km/?h|kph)?")
_SIGNED = re.compile(r"(.*\d\w?)\s+\(?(north|east|south|west)(?:bound)?\)?", re.IGNORECASE)
_COMPASS_WORD = re.compile(r"(north|east|south|west)(bound)?|[nesw]", re.IGNORECASE)


def reason_to_leave_out(tags: Tags, *, trunk: bool) -> str:
    """Why the way is no part of the network, or "" if it is."""
    wanted = MOTORWAYS + TRUNK_ROADS if trunk else MOTORWAYS
    highway = tags.get("highway")
    if highway == "construction" and tags.get("construction", "motorway") in wanted:
        return "under construction"
    if highway not in wanted or tags.get("area") == "yes":
        return NOT_A_MOTORWAY
    if tags.get("oneway") in ("reversible", "alternating"):
        return "reversible"
    # The narrowest class of vehicle that is tagged decides.
    access = next(
        (tags[key] for key in ("motorcar", "motor_vehicle", "vehicle", "access") if key in tags), ""
    )
    return "closed to traffic" if access in ("no", "private", "emergency", "bus", "psv") else ""


def travel_senses(tags: Tags) -> tuple[str, ...]:
    """Whether traffic runs "forward" along the way's nodes, "backward", or both."""
    oneway = tags.get("oneway")
    if oneway in ("-1", "reverse"):
        return ("backward",)
    implied = tags["highway"] in MOTORWAYS or tags.get("junction") in ("roundabout", "circular")
    if oneway in ("yes", "true", "1") or (implied and oneway not in ("no", "false", "0")):
        return ("forward",)
    return ("forward", "backward")


def lanes(tags: Tags, sense: str) -> int:
    """The lanes in one sense of travel, or 0 if the tags do not say."""
    total, own = _count(tags.get("lanes", "")), _count(tags.get(f"lanes:{sense}", ""))
    if own or not total or len(travel_senses(tags)) == 1:
        return own or total
    opposite = _count(tags.get("lanes:backward" if sense == "forward" else "lanes:forward", ""))
    total -= _count(tags.get("lanes:both_ways", ""))
    return max(1, total - opposite if opposite else total // 2)


def _count(text: str) -> int:
    """The least of a list of lane counts, since the narrowest part sets the capacity."""
    counts = [int(float(number)) for number in re.findall(r"-?\d{1,9}(?:\.\d+)?", text)]
    return min((count for count in counts if 1 <= count <= MAX_LANES), default=0)


def speed_limit_mps(tags: Tags, sense: str) -> float:
    """The highest limit that is posted in one sense of travel, or 0 if there is no usable one."""
    text = (tags.get(f"maxspeed:{sense}") or tags.get("maxspeed") or tags.get("maxspeed:lanes", "")).lower()
    unit_kmh = 1.609344 if "mph" in text else 1.0
    matches = (_SPEED.fullmatch(part.strip()) for part in re.split(r"[;|]", text))
    limits = [float(match[1].replace(",", ".")) * unit_kmh for match in matches if match]
    unposted = UNLIMITED_KMH if text in ("none", "de:motorway") and tags["highway"] == "motorway" else 0.0
    return max((limit for limit in limits if 10 <= limit <= 160), default=unposted) / 3.6


def signed_roads(text: str) -> dict[str, str]:
    """The roads of a list such as "I 5 North;US 30", each with its direction or ""."""
    roads = {}
    for part in filter(None, (part.strip() for part in re.split(r"[;|]", text))):
        match = _SIGNED.fullmatch(part)
        roads[match[1] if match else part] = match[2][0].upper() if match else ""
    return roads


def compass_letter(word: str) -> str:
    """N, E, S or W for a word such as "west" or "Northbound", else ""."""
    return word[0].upper() if _COMPASS_WORD.fullmatch(word) else ""


def destination(tags: Tags, sense: str) -> str:
    """Where the signs say that a ramp leads."""
    for key in ("destination:street", "destination", "destination:ref"):
        text = tags.get(f"{key}:{sense}") or tags.get(key)
        if text:
            return " / ".join(part.strip() for part in text.split(";"))
    return ""


def road_key(road: str) -> str:
    """What the spellings of one road share: "I-405", "I 405" and "405" all give "405"."""
    number = re.search(r"\d+", road)
    return number[0].lstrip("0") or "0" if number else "".join(road.casefold().split())
