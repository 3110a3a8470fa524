"""What the ids and names of Dutch sites say about their place."""

import math
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

# 0201hrr0395ra: road 20, main carriageway on the right, hectometre 395, strip a. Ramps have vw and a letter.
_CARRIAGEWAY = re.compile(r"(?:.*_)?(\d{3})\d(?:hr([lr])|vw([a-z]))(\d{4})r[a-z]")
# One lane, in hexadecimal: the road, hectometres and metres, the carriageway, and the lane.
_LANE = re.compile(r".*MONICA_..D([0-9A-F]{3})([0-9A-F]{6})([0-9A-F]{4})[0-9A-F]{4}")
_ROAD = re.compile(r"(?<![A-Za-z\d])([AN]\d{1,3})(?:([LR]) (\d+\.\d+))?(?![\d])")
_RAMPS = {"a": "off_ramp", "b": "on_ramp", "c": "off_ramp", "d": "on_ramp"}
# Hectometres count up on the right side. Between two motorways, the letter does not tell the side.
_SIGNS = dict.fromkeys("Rabnx", 1.0) | dict.fromkeys("Lcdmy", -1.0) | {"D007": 1.0, "D005": -1.0}
_EARTH_RADIUS_M = 6_371_000


@dataclass(frozen=True)
class Named:
    """Sites with the same `section` lie side by side. An id gives the road's number without A or N."""

    road: str = ""
    position_m: float = math.nan
    kind: str = "mainline"
    section: str = ""
    single_lane: bool = False


def describe(site_id: str, name: str) -> Named:
    """Whatever the id or the name shows."""
    if found := _CARRIAGEWAY.fullmatch(site_id):
        road, side, letter, hectometre = found.groups()
        position_m = _SIGNS.get(letter or side.upper(), math.nan) * int(hectometre) * 100
        kind = _RAMPS.get(letter, "connector") if letter else "mainline"
        return Named(str(int(road)), position_m, kind, site_id[:-1])
    if found := _LANE.fullmatch(site_id):
        hectometre, metres = divmod(int(found[2], 16), 1024)
        position_m = _SIGNS.get(found[3], math.nan) * (hectometre * 100 + metres)
        return Named(str(int(found[1], 16)), position_m, section=site_id[:-4], single_lane=True)
    if found := _ROAD.match(name) or _ROAD.search(site_id):
        return Named(found[1], _SIGNS[found[2]] * float(found[3]) * 1000 if found[2] else math.nan)
    return Named()


def is_code(site_id: str, name: str) -> bool:
    """Whether a site's name only repeats its id, or is another code, and so tells a reader nothing."""
    return name in site_id or re.fullmatch(r"\S*\d{4}\S*", name) is not None


def bearings_from_offsets(sites: pd.DataFrame) -> pd.Series:
    """The course at mainline sites that share a `reference`, from which `offset_m` grows with the traffic."""
    chained = sites[(sites.reference != "") & (sites.kind == "mainline")].sort_values("offset_m")
    steps = chained.groupby("reference")[["latitude", "longitude", "offset_m"]]
    east = north = pd.Series(0.0, chained.index)
    for step in (steps.diff(), -steps.diff(-1)):
        north_m = np.radians(step.latitude) * _EARTH_RADIUS_M
        east_m = np.radians(step.longitude) * _EARTH_RADIUS_M * np.cos(np.radians(chained.latitude))
        straightness = np.hypot(east_m, north_m) / step.offset_m
        fits = step.offset_m.between(100, 2000) & straightness.between(0.85, 1.15)
        east = east + (east_m / step.offset_m).where(fits, 0.0)
        north = north + (north_m / step.offset_m).where(fits, 0.0)
    degrees = pd.Series(np.degrees(np.arctan2(east, north)) % 360, chained.index)
    return degrees.where(np.hypot(east, north) > 0.5).reindex(sites.index)
