"""Graphs saved by osmnx, simplified or not, turned back into ways."""

from typing import Any
from xml.etree.ElementTree import ParseError

import shapely

from ingest.network.extract import Extract, Way
from ingest.network.tags import MOTORWAYS, TRUNK_ROADS


def read_graphml(content: bytes | str, extract: Extract) -> None:
    """Add the edges of a GraphML file in which no entity is declared."""
    import networkx as nx
    import osmnx as ox

    try:
        # osmnx asks for text, but given bytes its XML parser heeds the declared encoding.
        source: Any = content
        graph = ox.load_graphml(graphml_str=source, edge_dtypes={"oneway": str, "reversed": str})
        if not graph.is_directed():
            raise ValueError("the graph is undirected, so it does not show which way traffic runs")
        if ox.projection.is_projected(graph.graph["crs"]):
            graph = ox.project_graph(graph, to_latlong=True)
        for node, data in graph.nodes(data=True):
            extract.add_node(node, data["x"], data["y"])
            extract.add_node_tags(node, _tags(data))
        for start, end, data in graph.edges(data=True):
            _add_edge(start, end, data, extract)
    except ParseError as error:
        raise ValueError(f"the GraphML is cut short or damaged: {error}") from error
    except KeyError as error:
        raise ValueError(f"is not GraphML as osmnx saves it: {error} is missing") from error
    except (nx.NetworkXError, shapely.errors.ShapelyError, ValueError, TypeError, RuntimeError) as error:
        raise ValueError(f"is not GraphML as osmnx saves it: {error}") from error


def _add_edge(start: int, end: int, data: dict[str, Any], extract: Extract) -> None:
    tags = _tags(data)
    classes = tags.get("highway", "").split(";")
    tags["highway"] = next((each for each in MOTORWAYS + TRUNK_ROADS if each in classes), classes[0])
    if tags.get("oneway") == "False":
        if tags.get("reversed") == "True":
            return
        # osmnx saves a motorway with no oneway tag as if it ran both ways.
        tags["oneway"] = "yes" if tags["highway"] == "motorway" else "no"
    elif tags.get("oneway") in ("True", "-1", "reverse"):
        tags["oneway"] = "yes"  # osmnx has already turned the edge
    bends = data["geometry"].coords[1:-1] if "geometry" in data else []
    nodes = [start, *(extract.add_bend(*bend[:2]) for bend in bends), end]
    way_id = min(int(each) for each in tags["osmid"].split(";"))
    extract.add_way(Way(way_id, nodes, tags), graph_edge=True)


def _tags(data: dict[str, Any]) -> dict[str, str]:
    """Attributes as tags. A simplified edge has a list where its ways differed."""
    return {
        key: ";".join(sorted(map(str, value))) if isinstance(value, list) else str(value)
        for key, value in data.items()
        if key != "geometry"
    }
