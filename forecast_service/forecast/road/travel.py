"""Travel times along a route, through the forecast speeds as they change."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from forecast_service.forecast.road.places import cells
from forecast_service.forecast.road.speeds import Speeds
from ingest.arrays import Floats, Ints
from ingest.calibration.model import network_links
from ingest.network.model import Network

_CRAWL_MPS = 0.25  # past the horizon, where a standing queue would otherwise take for ever


class Spot(NamedTuple):
    edge: int
    offset_m: float


class Route(NamedTuple):
    """The cells of `places.cells` in driving order, and how much of each is driven."""

    cell: Ints
    length_m: Floats
    speed_limit_mps: Floats


def find_route(network: Network, start: Spot, end: Spot) -> Route | None:
    """The quickest way on an empty road, or None if no turns lead there."""
    path = (
        [start.edge]
        if start.edge == end.edge and start.offset_m <= end.offset_m
        else _path(network, start, end)
    )
    if not path:
        return None
    edge, middle_m = cells(network)
    size_m = network.edges.length_m.to_numpy() / np.maximum(
        np.bincount(edge, minlength=len(network.edges)), 1
    )
    parts = []
    for rank, driven in enumerate(path):
        cell = np.arange(*np.searchsorted(edge, [driven, driven + 1]))
        low = np.maximum(middle_m[cell] - size_m[driven] / 2, start.offset_m if rank == 0 else 0)
        high = np.minimum(
            middle_m[cell] + size_m[driven] / 2, end.offset_m if rank == len(path) - 1 else np.inf
        )
        parts.append((cell, np.maximum(high - low, 0)))
    cell, length_m = (np.concatenate(part) for part in zip(*parts, strict=True))
    return Route(cell, length_m, network.edges.speed_limit_mps.to_numpy()[edge[cell]])


def travel_seconds(route: Route, speeds: Speeds, departures_s: Floats) -> Floats:
    """For departures counted from the issue time. Past the horizon, the last speeds stay."""
    driven = route.length_m > 0
    bounds_m = np.r_[0, np.cumsum(route.length_m[driven])]
    # Each stored speed is the mean of the interval that ends at its time.
    speed_mps = speeds.speed_mps[:, route.cell[driven]]
    speed_mps = np.vstack([np.maximum(speed_mps[1:], 1e-3), np.maximum(speed_mps[-1], _CRAWL_MPS)])
    to_reach_s = np.pad(np.cumsum(route.length_m[driven] / speed_mps, axis=1), ((0, 0), (1, 0)))
    clock_s, place_m = departures_s.astype(np.float64), np.zeros(len(departures_s))
    for until_s, reach_s in zip(np.r_[speeds.minutes[1:] * 60.0, np.inf], to_reach_s, strict=True):
        behind_s = np.interp(place_m, bounds_m, reach_s)
        driving_s = np.clip(until_s - clock_s, 0, reach_s[-1] - behind_s)
        clock_s, place_m = clock_s + driving_s, np.interp(behind_s + driving_s, reach_s, bounds_m)
    return np.asarray(clock_s - departures_s)


def _path(network: Network, start: Spot, end: Spot) -> list[int]:
    """The search begins at a copy of the first edge, so that a ring can lead back to the edge itself."""
    links, copy = network_links(network), len(network.edges)
    seconds = (network.edges.length_m / network.edges.speed_limit_mps).to_numpy()
    first = links.turn_to[links.turn_from == start.edge]
    source, target = np.r_[links.turn_from, np.full(len(first), copy)], np.r_[links.turn_to, first]
    graph = sparse.csr_array((seconds[target], (source, target)), shape=(copy + 1, copy + 1))
    before = dijkstra(graph, indices=[copy], return_predecessors=True, min_only=True)[1]
    if before[end.edge] < 0:
        return []
    path = [end.edge]
    while path[-1] != copy:
        path.append(int(before[path[-1]]))
    return [start.edge, *path[-2::-1]]
