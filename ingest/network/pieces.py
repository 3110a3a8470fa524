"""Ways cut into directed pieces that meet only at their ends."""

from collections import Counter
from collections.abc import Iterator
from itertools import groupby, pairwise
from typing import Any

import numpy as np
import pandas as pd
import shapely

from ingest.network import tags as osm_tags
from ingest.network.extract import Extract, Places, Way

SHORTEST_PIECE_M = 0.1  # two nodes may lie at one place


def cut_pieces(ways: list[Way], places: Places, extract: Extract) -> pd.DataFrame:
    """One row a piece, from node `u` to node `v`, with what its tags say. Unknown numbers are 0."""
    import osmnx as ox

    runs = list(_directed_runs(ways, places))
    if not runs:
        return pd.DataFrame()
    cuts = _meeting_nodes([nodes for _, _, nodes in runs]) | extract.streets_at(places).keys()
    rows, paths = [], []
    for way, sense, nodes in runs:
        described = _describe(way, sense, extract)
        inner = [index for index in range(1, len(nodes) - 1) if nodes[index] in cuts]
        for first, last in pairwise([0, *inner, len(nodes) - 1]):
            paths.append(nodes[first : last + 1])
            ends = {"u": nodes[first], "second": nodes[first + 1], "last_but_one": nodes[last - 1]}
            rows.append(described | ends | {"v": nodes[last]})
    owner = np.repeat(np.arange(len(paths)), [len(path) for path in paths])
    degrees = np.array([places[node] for path in paths for node in path])
    x, y = degrees.T
    steps_m = ox.distance.great_circle(y[:-1], x[:-1], y[1:], x[1:]) * (owner[:-1] == owner[1:])
    return pd.DataFrame(rows).assign(
        length_m=np.maximum(np.bincount(owner[:-1], steps_m), SHORTEST_PIECE_M),
        geometry=np.asarray(shapely.linestrings(degrees, indices=owner)),
    )


def _directed_runs(ways: list[Way], places: Places) -> Iterator[tuple[Way, str, list[int]]]:
    """Each way in each sense of travel, broken where a node is absent or another way has been before."""
    driven: set[tuple[int, int]] = set()
    for way in ways:
        nodes = [node for node, _ in groupby(way.nodes)]
        for sense in osm_tags.travel_senses(way.tags):
            run: list[int] = []
            for step in pairwise(nodes if sense == "forward" else nodes[::-1]):
                if step not in driven and step[0] in places and step[1] in places:
                    driven.add(step)
                    run += step[1:] if run else step
                elif run:
                    yield way, sense, run
                    run = []
            if run:
                yield way, sense, run


def _meeting_nodes(runs: list[list[int]]) -> set[int]:
    """The nodes where a run ends or two runs meet. The two senses of one way do not count as meeting."""
    distinct = {min(tuple(run), tuple(run[::-1])) for run in runs}
    visits = Counter(node for run in distinct for node in run)
    ends = {node for run in distinct for node in (run[0], run[-1])}
    return ends | {node for node, count in visits.items() if count > 1}


def _describe(way: Way, sense: str, extract: Extract) -> dict[str, Any]:
    tags = way.tags
    roads = osm_tags.signed_roads(tags.get("ref", ""))
    if len(osm_tags.travel_senses(tags)) == 1:
        routes = extract.signed.get(way.id, {})
        own = osm_tags.compass_letter(tags.get("direction", ""))
        roads = {
            road: letter or routes.get(road) or routes.get(road.split()[-1]) or own
            for road, letter in roads.items()
        }
    return {
        "way": way.id,
        "link": tags["highway"].endswith("_link"),
        "lanes": osm_tags.lanes(tags, sense),
        "speed_limit_mps": osm_tags.speed_limit_mps(tags, sense),
        "posted": osm_tags.has_posted_speed(tags, sense),
        "roads": roads,
        "leads_to": osm_tags.signed_roads(
            tags.get(f"destination:ref:{sense}") or tags.get("destination:ref", "")
        ),
        "title": tags.get("name", ""),
        "name": osm_tags.destination(tags, sense),
    }
