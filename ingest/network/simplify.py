"""Pieces joined by osmnx into edges, which end only where the road branches or changes."""

from typing import Any

import numpy as np
import pandas as pd
import shapely

from ingest.network.extract import Places


def join_pieces(
    pieces: pd.DataFrame, turns: pd.DataFrame, places: Places
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The edges, with the columns of the pieces, and the turns between them."""
    paths = _simplified_paths(pieces, turns, places)
    records = pieces.to_dict("records")
    edges = pd.DataFrame([_joined([records[piece] for piece in path]) for path in paths])
    ending = {path[-1]: edge for edge, path in enumerate(paths)}
    starting = {path[0]: edge for edge, path in enumerate(paths)}
    between = pd.DataFrame({"from_edge": turns.from_edge.map(ending), "to_edge": turns.to_edge.map(starting)})
    return edges, between.dropna().astype("int64")


def _simplified_paths(pieces: pd.DataFrame, turns: pd.DataFrame, places: Places) -> list[tuple[int, ...]]:
    import geopandas as gpd
    import networkx as nx
    import osmnx as ox

    ids = np.union1d(pieces.u, pieces.v)
    nodes = gpd.GeoDataFrame(
        [places[node] for node in ids], index=pd.Index(ids, name="osmid"), columns=["x", "y"]
    )
    # A ramp's limit steps down every few metres; it gets the mean, since short edges slow the solver.
    character = [
        (piece.link, piece.lanes) if piece.link else (piece.lanes, piece.speed_limit_mps, str(piece.roads))
        for piece in pieces.itertuples()
    ]
    keys = pieces[["u", "v"]].assign(key=pieces.groupby(["u", "v"]).cumcount())
    attributes = {"piece": pieces.index, "character": [str(each) for each in character]}
    links = gpd.GeoDataFrame(attributes, index=pd.MultiIndex.from_frame(keys))
    graph = ox.graph_from_gdfs(nodes, links, graph_attrs={"crs": "epsg:4326"})

    kept = _junctions(pieces, turns)
    for component in nx.weakly_connected_components(graph):
        if kept.isdisjoint(component):  # a ring, which osmnx would leave in pieces
            kept.add(min(component))
    nx.set_node_attributes(graph, dict.fromkeys(kept, True), "kept")
    graph = ox.simplify_graph(
        graph,
        node_attrs_include=["kept"],
        edge_attrs_differ=["character"],
        remove_rings=False,
        edge_attr_aggs={"piece": tuple},
    )
    paths = [data["piece"] for _, _, data in graph.edges(data=True)]
    return sorted(path if isinstance(path, tuple) else (path,) for path in paths)


def _junctions(pieces: pd.DataFrame, turns: pd.DataFrame) -> set[int]:
    """The nodes at which some piece has not exactly one way on, or one way in."""
    ways_on = np.bincount(turns.from_edge, minlength=len(pieces))
    ways_in = np.bincount(turns.to_edge, minlength=len(pieces))
    return set(pieces.v[ways_on != 1].tolist()) | set(pieces.u[ways_in != 1].tolist())


def _joined(pieces: list[dict[Any, Any]]) -> dict[Any, Any]:
    if len(pieces) == 1:
        return pieces[0]
    lines = [shapely.get_coordinates(piece["geometry"]) for piece in pieces]
    limited = [piece for piece in pieces if piece["speed_limit_mps"]]
    time_s = sum(piece["length_m"] / piece["speed_limit_mps"] for piece in limited)
    return pieces[0] | {
        "v": pieces[-1]["v"],
        "length_m": sum(piece["length_m"] for piece in pieces),
        "speed_limit_mps": round(sum(piece["length_m"] for piece in limited) / time_s, 9) if limited else 0.0,
        "posted": any(piece["posted"] for piece in pieces),
        "roads": {road: letter for piece in pieces for road, letter in piece["roads"].items()},
        "leads_to": {road: letter for piece in pieces for road, letter in piece["leads_to"].items()},
        "name": next((piece["name"] for piece in pieces if piece["name"]), ""),
        "geometry": shapely.linestrings(np.vstack([lines[0], *(line[1:] for line in lines[1:])])),
    }
