"""Measurement sites as NDW and DATEX II describe them, joined into one detector a cross-section."""

import math
import re
from collections import defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import pandas as pd

from ingest.detectors.corridor import compass_point
from ingest.detectors.formats.ndw_names import (
    bearings_from_offsets,
    describe,
    directions_from_sides,
    is_code,
    roads_from_neighbours,
)
from ingest.detectors.sources.text import plain_name

_KINDS = {
    "maincarriageway": "mainline",
    "entrysliproad": "on_ramp",
    "exitsliproad": "off_ramp",
    "connectingcarriageway": "connector",
    "parallelcarriageway": "connector",
    "sliproads": "connector",
    "lefthandfeederroad": "connector",
    "righthandfeederroad": "connector",
    "lefthandparallelcarriageway": "connector",
    "righthandparallelcarriageway": "connector",
    "flyover": "mainline",
    "underpass": "mainline",
}
_DIAGONALS = {"northeastbound": 45, "southeastbound": 135, "southwestbound": 225, "northwestbound": 315}


@dataclass(frozen=True)
class Site:
    """`lanes` are as `lane_label` gives them. `reference` is an ALERT-C location and direction."""

    id: str
    name: str = ""
    lanes: frozenset[str] = frozenset()
    lane_count: float = math.nan
    latitude: float = math.nan
    longitude: float = math.nan
    side: str = ""
    carriageway: str = ""
    road: str = ""
    bearing: float = math.nan
    reference: str = ""
    offset_m: float = math.nan

    @property
    def numbered_lanes(self) -> int:
        return sum(lane[-1:].isdigit() for lane in self.lanes)


@dataclass(frozen=True)
class Section:
    """The lanes of `sites` add up. Each group in `twins` measures the same traffic again."""

    sites: list[Site]
    twins: list[list[Site]]

    @property
    def detector(self) -> str:
        return self.sites[0].id


def lanes_of(sites: Iterable[Site]) -> int:
    """How many numbered lanes the sites measure together."""
    return sum(site.numbered_lanes for site in sites)


def cross_sections(sites: Iterable[Site]) -> list[Section]:
    """Sites are joined where their ids say so, or where they share a place and no lane."""
    places: dict[Hashable, list[list[Site]]] = defaultdict(list)
    named: dict[str, list[Site]] = {}
    for site in sorted(sites, key=lambda site: (-site.numbered_lanes, site.id)):
        groups, stem = places[_place(site)], describe(site.id, site.name).section
        group = named.get(stem) if stem else next((each for each in groups if _completes(site, each)), None)
        if group is None:
            groups.append(group := [])
        if stem:
            named[stem] = group
        group.append(site)
    return [section for groups in places.values() for section in _sections(groups)]


def _place(site: Site) -> Hashable:
    if math.isnan(site.latitude):
        return site.id
    details = (site.side, site.carriageway, site.road, site.reference, str(site.offset_m), str(site.bearing))
    return round(site.latitude, 5), round(site.longitude, 5), *details


def _completes(site: Site, group: list[Site]) -> bool:
    by_lane = all(each.lanes and "" not in each.lanes for each in (site, *group))
    return (
        by_lane
        and not describe(group[0].id, "").section
        and not any(site.lanes & each.lanes for each in group)
    )


def _sections(groups: list[list[Site]]) -> list[Section]:
    """A feed may carry a cross-section both lane by lane and whole. The whole one names the detector."""
    groups = [sorted(group, key=lambda site: site.id) for group in groups]
    whole = [group for group in groups if not _is_lane_by_lane(group)]
    twins = [
        g for g in groups if len(whole) == 1 and _is_lane_by_lane(g) and lanes_of(g) <= lanes_of(whole[0])
    ]
    return [Section(group, twins if group in whole else []) for group in groups if group not in twins]


def _is_lane_by_lane(group: list[Site]) -> bool:
    named = describe(group[0].id, "")
    return bool(named.lane) if named.section else len(group) > 1 and all(len(s.lanes) == 1 for s in group)


def detector_table(sections: list[Section]) -> pd.DataFrame:
    """A row a cross-section."""
    if not sections:
        return pd.DataFrame({"detector": []})
    table = pd.DataFrame([_row(section) for section in sections])
    # Sites that are measured from the same point of the location table lie on the same road.
    known = (
        table[(table.reference != "") & (table.road != "")]
        .drop_duplicates("reference")
        .set_index("reference")
    )
    road = table.road.mask(table.road == "", table.reference.map(known.road))
    road = road.fillna(roads_from_neighbours(table))
    direction = table.direction.mask(table.direction == "", directions_from_sides(table))
    bearing = table.bearing.fillna(bearings_from_offsets(table))
    return table.assign(road=road, direction=direction, bearing=bearing).drop(columns="side")


def _row(section: Section) -> dict[str, object]:
    site, lanes = section.sites[0], lanes_of(section.sites)
    named = describe(site.id, site.name)
    kind = _KINDS.get(site.carriageway.casefold(), "other") if site.carriageway else named.kind
    shoulder_only = not lanes and all(each.lanes and "" not in each.lanes for each in section.sites)
    return {
        "detector": site.id,
        "kind": "other" if shoulder_only else kind,
        "position_m": named.position_m,
        "lanes": lanes or site.lane_count or math.nan,
        "latitude": site.latitude,
        "longitude": site.longitude,
        "road": site.road or named.road,
        "direction": compass_point(site.side),
        "bearing": _DIAGONALS.get(site.side.casefold(), math.nan)
        if math.isnan(site.bearing)
        else site.bearing,
        "reference": site.reference if re.match(r"[A-Z]{3}\d\d_", site.id) else "",  # NDW's ids
        "offset_m": site.offset_m,
        "side": named.side,
        "name": "" if is_code(site.id, site.name) else plain_name(site.name)[:200],
    }
