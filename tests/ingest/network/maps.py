"""Small made-up maps and detector tables, drawn in metres east and north of one point."""

import json
import math
from xml.sax.saxutils import quoteattr

import numpy as np
import pandas as pd

from ingest.detectors.columns import DETECTOR_COLUMNS
from ingest.network import read_osm

METRES_A_DEGREE = 111_195.08


def degrees(east_m, north_m):
    longitude = 10 + east_m / METRES_A_DEGREE / math.cos(math.radians(45))
    return round(longitude, 7), round(45 + north_m / METRES_A_DEGREE, 7)


class Map:
    """Points at one place are one node."""

    def __init__(self, folder):
        self.folder = folder
        self.nodes, self.node_tags, self.ways, self.relations = {}, {}, [], []

    def node(self, point, **tags):
        node = self.nodes.setdefault(point, len(self.nodes) + 1)
        self.node_tags.setdefault(node, {}).update(tags)
        return node

    def way(self, *points, highway="motorway", **tags):
        tags = {key.replace("__", ":"): str(value) for key, value in tags.items() if value is not None}
        tags |= {"highway": highway} if highway else {}
        nodes = [self.node(point) for point in points]
        self.ways.append({"type": "way", "id": 100 + len(self.ways), "nodes": nodes, "tags": tags})
        return self.ways[-1]["id"]

    def link(self, *points, **tags):
        return self.way(*points, highway="motorway_link", **tags)

    def elements(self):
        nodes = [
            {"type": "node", "id": node, "tags": self.node_tags[node]}
            | dict(zip(("lon", "lat"), degrees(*point), strict=True))
            for point, node in self.nodes.items()
        ]
        return nodes + self.ways + self.relations

    def json(self, name="map.json", elements=None):
        path = self.folder / name
        path.write_text(json.dumps({"elements": elements or self.elements()}, ensure_ascii=False), "utf-8")
        return path

    def xml(self, name="map.osm", elements=None):
        lines = ['<?xml version="1.0" encoding="UTF-8"?>', '<osm version="0.6">']
        for element in elements or self.elements():
            own = [f'{key}="{element[key]}"' for key in ("id", "lat", "lon", "action") if key in element]
            lines.append(f"<{element['type']} {' '.join(own)}>")
            lines += [f'<nd ref="{node}"/>' for node in element.get("nodes", ())]
            lines += [
                f'<member type="way" ref="{member["ref"]}" role="{member["role"]}"/>'
                for member in element.get("members", ())
            ]
            lines += [f'<tag k="{key}" v={quoteattr(value)}/>' for key, value in element["tags"].items()]
            lines.append(f"</{element['type']}>")
        path = self.folder / name
        path.write_text("\n".join([*lines, "</osm>"]), "utf-8")
        return path

    def network(self, **options):
        return read(self.json(), **options)


def read(*paths, **options):
    return read_osm(paths, timezone="Europe/Rome", **options)


def junction(folder):
    """A 3 km road in both directions, 30 m apart, with an exit and an entry on the eastbound side."""
    drawn = Map(folder)
    road = {"oneway": "yes", "lanes": 3, "maxspeed": 100, "ref": "A 7"}
    drawn.way((0, 0), (500, 0), (1000, 0), (2000, 0), (2500, 0), (3000, 0), **road)
    drawn.way((3000, 30), (1500, 30), (0, 30), **road)
    drawn.link((1000, 0), (1200, -20), (1400, -60), oneway="yes", lanes=1, maxspeed=60)
    drawn.link((1600, -60), (1800, -20), (2000, 0), oneway="yes", lanes=1, maxspeed=60)
    drawn.node((1000, 0), highway="motorway_junction", ref="12")
    return drawn


def detectors(*rows):
    """A table from dicts, in which `at` is a point of the map."""
    records = [
        {"detector": f"d{number}", "kind": "mainline", "road": "", "direction": ""}
        | (dict(zip(("longitude", "latitude"), degrees(*row["at"]), strict=True)) if "at" in row else {})
        | row
        for number, row in enumerate(rows)
    ]
    return pd.DataFrame(records).reindex(columns=list(DETECTOR_COLUMNS)).astype(DETECTOR_COLUMNS)


def shared_detectors(shared, corridor):
    table = pd.read_csv(shared / "corridors" / corridor / "detectors.csv", dtype={"detector": "str"})
    return detectors(*table.assign(position_m=table.position_km * 1000).to_dict("records"))


def turn_kinds(network):
    kind = network.edges.kind
    return sorted(zip(kind[network.turns.from_edge], kind[network.turns.to_edge], strict=True))


def assert_same(network, other):
    pd.testing.assert_frame_equal(
        network.edges.drop(columns="geometry"), other.edges.drop(columns="geometry")
    )
    pd.testing.assert_frame_equal(network.nodes, other.nodes)
    pd.testing.assert_frame_equal(network.turns, other.turns)


def assert_sound(network):
    """All that the docstring of `Network` promises."""
    edges, turns = network.edges, network.turns
    assert edges.index.equals(pd.RangeIndex(len(edges)))
    assert edges.edge.is_unique
    assert network.nodes.node.is_unique
    assert set(network.nodes.node) == set(edges.from_node) | set(edges.to_node)
    assert edges.drop(columns="geometry").notna().all(axis=None)
    assert (edges[["length_m", "lanes", "speed_limit_mps"]] > 0).all(axis=None)
    assert edges.direction.isin(["N", "E", "S", "W", ""]).all()
    pairs = list(zip(turns.from_edge, turns.to_edge, strict=True))
    assert pairs == sorted(set(pairs))
    assert edges.to_node[turns.from_edge].tolist() == edges.from_node[turns.to_edge].tolist()
    ordered = edges.sort_values(["carriageway", "position_m"])
    follows = np.flatnonzero(np.diff(ordered.carriageway) == 0)
    assert set(zip(ordered.index[follows], ordered.index[follows + 1], strict=True)) <= set(pairs)
    np.testing.assert_allclose(
        np.diff(ordered.position_m)[follows], ordered.length_m.iloc[follows], atol=1e-6
    )
