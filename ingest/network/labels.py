"""Roads, directions and names, as the signs give them."""

from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd
import shapely

from ingest.network.geometry import bearing, compass_point, distance_m, to_plane
from ingest.network.tags import Tags
from ingest.network.turns import nearest_mainline, neighbours

RING_CHORD = 0.3  # a carriageway whose ends are nearer than this share of its length has no one heading


def label_edges(edges: pd.DataFrame, turns: pd.DataFrame, streets: Mapping[int, str]) -> pd.DataFrame:
    """Add `road` and `direction`, and complete `name`. The edges are in the order of their carriageways."""
    before, after = neighbours(turns, len(edges))
    mainline = (edges.kind == "mainline").to_numpy()
    edges = edges.assign(road=_roads(edges[mainline]).reindex(edges.index, fill_value=""))
    edges["direction"] = _directions(edges, before)
    left, joined = nearest_mainline(mainline.tolist(), after), nearest_mainline(mainline.tolist(), before)
    owner = np.where(edges.kind == "on_ramp", joined, left)
    return edges.assign(
        road=edges.road.to_numpy()[owner],
        direction=edges.direction.to_numpy()[owner],
        name=_ramp_names(edges[~mainline], streets).reindex(edges.index, fill_value=""),
    )


def _spread(text: "pd.Series[str]", groups: "pd.Series[int]") -> "pd.Series[str]":
    """Fill each blank from the nearest value before it in its group, else after it."""
    return text.mask(text == "").groupby(groups).ffill().groupby(groups).bfill().fillna("")


def _roads(mainlines: pd.DataFrame) -> "pd.Series[str]":
    """Of the roads that share an edge, the one that the carriageway follows longest."""
    length_m: Counter[tuple[int, str]] = Counter()
    for carriageway, roads, edge_m in zip(
        mainlines.carriageway, mainlines.roads, mainlines.length_m, strict=True
    ):
        for road in roads:
            length_m[carriageway, road] += edge_m
    chosen = [
        max(roads, key=lambda road: length_m[carriageway, road], default="")
        for carriageway, roads in zip(mainlines.carriageway, mainlines.roads, strict=True)
    ]
    road = _spread(pd.Series(chosen, index=mainlines.index, dtype="str"), mainlines.carriageway)
    return road.mask(road == "", _spread(mainlines.title, mainlines.carriageway))


def _directions(edges: pd.DataFrame, before: list[list[int]]) -> "pd.Series[str]":
    """For each stretch of one road: its own signs, else those on the ramps to it, else its heading."""
    keys = edges[["carriageway", "road", "kind"]]
    stretch = (keys != keys.shift()).any(axis=1).astype("int64").cumsum()
    own = [roads.get(road, "") for roads, road in zip(edges.roads, edges.road, strict=True)]
    direction = _spread(pd.Series(own, dtype="str"), stretch)
    direction = direction.mask(direction == "", stretch.map(_signs_on_ramps(edges, stretch.tolist(), before)))
    return direction.fillna(_headings(edges, stretch))


def _signs_on_ramps(edges: pd.DataFrame, stretch: list[int], before: list[list[int]]) -> dict[int, str]:
    """The direction that most signs of the form "I 5 North" give on the way to each stretch."""
    link, road, leads_to = edges.link.tolist(), edges.road.tolist(), edges.leads_to.tolist()
    votes: dict[int, Counter[str]] = {}
    for edge in np.flatnonzero(edges.road != "").tolist():
        queue = [edge, *(other for other in before[edge] if link[other])]
        for sign in queue:
            if letter := leads_to[sign].get(road[edge]):
                votes.setdefault(stretch[edge], Counter())[letter] += 1
            elif sign != edge and len(queue) < 8:
                queue += [other for other in before[sign] if link[other]]
    return {number: count.most_common(1)[0][0] for number, count in votes.items()}


def _headings(edges: pd.DataFrame, stretch: "pd.Series[int]") -> "pd.Series[str]":
    lines = edges.geometry.to_numpy()
    start, end = (to_plane(shapely.get_coordinates(shapely.get_point(lines, index))) for index in (0, -1))
    rows = edges.index.to_series().groupby(stretch)
    first, last = start[rows.transform("first")], end[rows.transform("last")]
    ring = distance_m(first, last) < RING_CHORD * edges.length_m.groupby(stretch).transform("sum")
    return pd.Series(compass_point(np.where(ring, bearing(start, end), bearing(first, last))), dtype="str")


def _ramp_names(ramps: pd.DataFrame, streets: Mapping[int, str]) -> "pd.Series[str]":
    """The signed destination, else the street at the ramp's far end."""
    signed = _spread(ramps["name"], ramps.carriageway)
    far_end = ramps.u.where(ramps.kind == "on_ramp", ramps.v)
    street = pd.Series([streets.get(node, "") for node in far_end], index=ramps.index, dtype="str")
    return signed.mask(signed == "", _spread(street, ramps.carriageway))


def name_nodes(edges: pd.DataFrame, junctions: Mapping[int, Tags]) -> dict[int, str]:
    """A junction's own name, else where its exit leads, else its exit number."""
    on_mainline = edges.u.isin(edges.v[edges.kind == "mainline"])
    exits = edges[on_mainline & (edges["name"] != "")]
    leads_to = dict(zip(exits.u, exits["name"], strict=True))
    names = {node: f"Exit {tags['ref']}" for node, tags in junctions.items() if tags.get("ref")} | leads_to
    for key in ("exit_to", "name"):
        names |= {node: tags[key].replace(";", " / ") for node, tags in junctions.items() if tags.get(key)}
    return names
