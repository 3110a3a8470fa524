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
_FREE_MPS = 100 / 3.6  # what is slower than this, or than the speed limit, counts as delay
# The 10% and 90% quantiles of a drive's error, as shares of the forecast time and of the delay within it.
# They are fitted by quantile regression on training days of six corridors.
_RANGE = ((-0.025, -0.17), (0.03, 0.26))


class Spot(NamedTuple):
    edge: int
    offset_m: float


class Route(NamedTuple):
    """The cells of `places.cells` in driving order, and how much of each is driven."""

    cell: Ints
    length_m: Floats
    speed_limit_mps: Floats

    @property
    def free_s(self) -> float:
        """The time that the route takes with no delay."""
        return float((self.length_m / np.minimum(self.speed_limit_mps, _FREE_MPS)).sum())


class Router:
    """Finds many routes on one network."""

    def __init__(self, network: Network) -> None:
        edges, self._links = network.edges, network_links(network)
        self._length_m, self._limit_mps = edges.length_m.to_numpy(), edges.speed_limit_mps.to_numpy()
        self._cell_edge, self._middle_m = cells(network)
        self._cell_m = self._length_m / np.maximum(np.bincount(self._cell_edge, minlength=len(edges)), 1)

    def path(self, start: Spot, end: Spot) -> list[int]:
        """List the edges of the quickest way on an empty road; none if no turns lead there.

        The search begins at a copy of the first edge, so that a ring can lead back to the edge itself.
        """
        if start.edge == end.edge and start.offset_m <= end.offset_m:
            return [start.edge]
        links, copy, seconds = self._links, len(self._length_m), self._length_m / self._limit_mps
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

    def route(self, path: list[int], start: Spot, end: Spot) -> Route:
        """Give the cells that a path drives through."""
        parts = []
        for rank, edge in enumerate(path):
            cell = np.arange(*np.searchsorted(self._cell_edge, [edge, edge + 1]))
            middle_m, half_m = self._middle_m[cell], self._cell_m[edge] / 2
            low_m = np.maximum(middle_m - half_m, start.offset_m if rank == 0 else 0)
            high_m = np.minimum(middle_m + half_m, end.offset_m if rank == len(path) - 1 else np.inf)
            parts.append((cell, np.maximum(high_m - low_m, 0)))
        cell, length_m = (np.concatenate(part) for part in zip(*parts, strict=True))
        return Route(cell, length_m, self._limit_mps[self._cell_edge[cell]])


def find_route(network: Network, start: Spot, end: Spot) -> Route | None:
    """Find the quickest way on an empty road, or None if no turns lead there."""
    router = Router(network)
    path = router.path(start, end)
    return router.route(path, start, end) if path else None


def travel_seconds(route: Route, speeds: Speeds, departures_s: Floats) -> Floats:
    """Drive the route at each departure, counted from the issue time. Past the horizon, the last speeds stay."""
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


def travel_range_seconds(travel_s: Floats, free_s: float | Floats) -> tuple[Floats, Floats]:
    """Give the bounds between which four in five drives take, given the forecast time and `Route.free_s`."""
    delay_s = np.maximum(travel_s - free_s, 0)
    low, high = (travel_s * (1 + of_time) + of_delay * delay_s for of_time, of_delay in _RANGE)
    return low, high
