"""Graphs saved by osmnx, simplified or not, streamed and turned back into ways."""

import re
from collections.abc import Callable, Iterator
from typing import IO, TYPE_CHECKING, Any

import numpy as np
import shapely

from ingest.network.extract import Extract, Way
from ingest.network.tags import MOTORWAYS, TRUNK_ROADS
from ingest.xml_records import local_name, xml_records

if TYPE_CHECKING:
    from lxml.etree import _Element as Element

_MAX_KEYS = 10_000
_ITEM = re.compile(r"""'([^']*)'|"([^"]*)"|([^\s,]+)""")

_ToDegrees = Callable[[float, float], tuple[float, float]]


def read_graphml(name: str, file: IO[bytes], encoding: str | None, extract: Extract) -> None:
    """Add the nodes and edges of a file. It is read twice, since its coordinate system may come last."""
    to_degrees = _transformer(name, file, encoding)
    for element, data in _items(name, file, encoding):
        try:
            if local_name(element) == "node":
                node = int(element.attrib["id"])
                extract.add_node(node, *to_degrees(float(data["x"]), float(data["y"])))
                extract.add_node_tags(node, _tags(data))
            elif local_name(element) == "edge":
                _add_edge(element, data, to_degrees, extract)
        except KeyError as error:
            raise _not_osmnx(f"line {element.sourceline} lacks {error}") from error
        except (shapely.errors.ShapelyError, ValueError, OverflowError, NotImplementedError) as error:
            raise _not_osmnx(f"line {element.sourceline}: {error}") from error


def _not_osmnx(cause: str) -> ValueError:
    return ValueError(f"is not GraphML as osmnx saves it: {cause}")


def _items(name: str, file: IO[bytes], encoding: str | None) -> Iterator[tuple["Element", dict[str, str]]]:
    """Each node, edge and property of the graph, with its values by name."""
    keys: dict[str | None, str] = {}
    file.seek(0)
    for element in xml_records(name, file, "key", "data", "node", "edge", encoding=encoding):
        if local_name(element) == "key":
            keys[element.get("id")] = element.get("attr.name", "")[:200]
            if len(keys) > _MAX_KEYS or len(element.get("id", "")) > 200:
                raise _not_osmnx(f"it has more than {_MAX_KEYS:,} keys, or too long a one")
        else:
            values = element.iter("{*}data")
            yield element, {keys.get(each.get("key"), ""): each.text or "" for each in values}


def _transformer(name: str, file: IO[bytes], encoding: str | None) -> _ToDegrees:
    import pyproj

    for element, data in _items(name, file, encoding):
        graph = element.getparent()
        if graph is not None and graph.get("edgedefault") == "undirected":
            raise _not_osmnx("the graph is undirected, so it does not show which way traffic runs")
        if local_name(element) == "data" and "crs" in data:
            try:
                if not (system := pyproj.CRS(data["crs"])).is_projected:
                    return lambda x, y: (x, y)
                transform: Any = pyproj.Transformer.from_crs(system, "EPSG:4326", always_xy=True).transform
            except (pyproj.exceptions.ProjError, ValueError) as error:
                raise _not_osmnx(f"its crs {data['crs'][:60]!r} is not known") from error
            return lambda x, y: transform(x, y)
    raise _not_osmnx("'crs' is missing")


def _add_edge(edge: "Element", data: dict[str, str], to_degrees: _ToDegrees, extract: Extract) -> None:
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
    with np.errstate(all="ignore"):  # a number out of range is refused below, with its line
        points = shapely.get_coordinates(shapely.from_wkt(data.get("geometry"))).tolist()
    bends = [extract.add_bend(*to_degrees(x, y)) for x, y in points[1:-1]]
    nodes = [int(edge.attrib["source"]), *bends, int(edge.attrib["target"])]
    way_id = min(int(each) for each in tags["osmid"].split(";"))
    extract.add_way(Way(way_id, nodes, tags), graph_edge=True)


def _tags(data: dict[str, str]) -> dict[str, str]:
    """Values as tags. A simplified edge has a list, as Python prints it, where its ways differed."""
    return {
        key: ";".join(sorted(map("".join, _ITEM.findall(text[1:-1]))))
        if text.startswith("[") and text.endswith("]")
        else text
        for key, text in data.items()
        if key != "geometry"
    }
