"""What the ids and names of Dutch sites say about their place."""

import math
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely

from ingest.network.geometry import distance_m
from ingest.network.stations import plane_points

# 0201hrr0395ra: road 20, main carriageway on the right, hectometre 395, strip a. Ramps have vw and a letter.
_CARRIAGEWAY = re.compile(r"(?:.*_)?(\d{3})\d(?:hr([lr])|vw([a-z]))(\d{4})r[a-z]")
# One lane, in hexadecimal: the road, hectometres and metres, the carriageway, and the lane.
_LANE = re.compile(r".*MONICA_..D([0-9A-F]{3})([0-9A-F]{6})([0-9A-F]{4})([0-9A-F]{4})")
_ROAD = re.compile(r"(?<![A-Za-z\d])([AN]\d{1,3})(?:([LR]) (\d{1,4}\.\d+))?(?![\d])")
_RAMPS = {"a": "off_ramp", "b": "on_ramp", "c": "off_ramp", "d": "on_ramp"}
# Hectometres count up on the right side. A carriageway's letter tells the side that it belongs to.
_SIDES = (
    dict.fromkeys("Rabegjmprtvx", 1.0) | dict.fromkeys("Lcdfhknqsuwy", -1.0) | {"D007": 1.0, "D005": -1.0}
)
_ALONGSIDE = "abcdmnxy"  # the others turn away to another motorway, so their hectometres are no position
_NEIGHBOUR_M = 250.0
_EARTH_RADIUS_M = 6_371_000


@dataclass(frozen=True)
class Named:
    """Sites with the same `section` lie side by side. An id gives the road's number without A or N."""

    road: str = ""
    position_m: float = math.nan
    kind: str = "mainline"
    section: str = ""
    side: float = math.nan  # 1 on the right side of the road, and −1 on the left
    lane: str = ""  # of a site that measures one


def describe(site_id: str, name: str) -> Named:
    """Whatever the id or the name shows."""
    if found := _CARRIAGEWAY.fullmatch(site_id):
        road, main, letter, hectometre = found.groups()
        side = _SIDES.get(letter or main.upper(), math.nan)
        position_m = side * int(hectometre) * 100 if main or letter in _ALONGSIDE else math.nan
        kind = _RAMPS.get(letter, "connector") if letter else "mainline"
        return Named(str(int(road)), position_m, kind, site_id[:-1], side)
    if found := _LANE.fullmatch(site_id):
        hectometre, metres = divmod(int(found[2], 16), 1024)
        position_m = _SIDES.get(found[3], math.nan) * (hectometre * 100 + metres)
        side = _SIDES.get(
            found[3] if found[3] in _SIDES else chr(ord("a") + (int(found[3], 16) >> 11)), math.nan
        )
        use, rest = divmod(int(found[4], 16), 128)
        lane = "hardshoulder" if use == 3 else str(rest // 4)
        return Named(str(int(found[1], 16)), position_m, section=site_id[:-4], side=side, lane=lane)
    if found := _ROAD.match(name) or _ROAD.search(site_id):
        side = _SIDES.get(found[2], math.nan)
        return Named(found[1], side * float(found[3] or "nan") * 1000, side=side)
    return Named()


def is_code(site_id: str, name: str) -> bool:
    """Whether a site's name only repeats its id, or is another code, and so tells a reader nothing."""
    return name in site_id or re.fullmatch(r"\S*(\d{4}|_)\S*", name) is not None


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


def directions_from_sides(sites: pd.DataFrame) -> pd.Series:
    """N, E, S or W for each site whose `side` is known, from the way that its road's hectometres run.

    It is the course of the whole road, as its signs would give it. A ring has none, and gives "".
    """
    road = sites.road.str.removeprefix("A")
    posts = sites.assign(road=road, post_m=sites.position_m.abs())[sites.kind == "mainline"]
    posts = posts.dropna(subset=["post_m", "side", "latitude", "longitude"]).sort_values("post_m")
    step = posts.groupby(["road", "side"])[["latitude", "longitude", "post_m"]].diff()
    north_m = np.radians(step.latitude) * _EARTH_RADIUS_M
    east_m = np.radians(step.longitude) * _EARTH_RADIUS_M * np.cos(np.radians(posts.latitude))
    steps = pd.DataFrame({"east_m": east_m, "north_m": north_m, "along_m": step.post_m})
    whole = steps[(np.hypot(east_m, north_m) / step.post_m).between(0.7, 1.3)].groupby(posts.road).sum()
    whole = whole[np.hypot(whole.east_m, whole.north_m) > whole.along_m / 2]
    degrees = road.map(np.degrees(np.arctan2(whole.east_m, whole.north_m))).astype(float) + 90 * (
        1 - sites.side
    )
    return ((degrees / 90).round() % 4).map(dict(enumerate("NESW"))).fillna("").astype("str")


def roads_from_neighbours(sites: pd.DataFrame) -> pd.Series:
    """The road of each of Rijkswaterstaat's counting stations: that of a site nearby whose id shows it.

    Their own ids and names are bare numbers, but they all lie on national roads.
    """
    located = sites.dropna(subset=["latitude", "longitude"])
    named = located[(located.road != "") & located.position_m.notna()]
    wanted = located[(located.road == "") & located.detector.str.contains("_RWSTI")]
    if named.empty or wanted.empty:
        return pd.Series("", sites.index, dtype="str")
    points, others = plane_points(wanted), plane_points(named)
    tree = shapely.STRtree(np.asarray(shapely.points(others)))
    _, nearest = tree.query_nearest(np.asarray(shapely.points(points)), all_matches=False)
    roads = pd.Series(named.road.to_numpy()[nearest], wanted.index, dtype="str")
    return roads[distance_m(points, others[nearest]) < _NEIGHBOUR_M].reindex(sites.index, fill_value="")
