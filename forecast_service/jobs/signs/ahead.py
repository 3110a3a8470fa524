"""The road ahead of a sign: where it stands, the way to its destination, and the first queue on that way."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pydantic import ValidationError

from forecast_service.forecast.road.travel import Route, Router, Spot
from forecast_service.scenarios.events import Place
from forecast_service.scenarios.locating import junction_spots, locate
from ingest.arrays import Floats
from ingest.calibration.sites import Sites
from ingest.errors import InputError

LOOKS_AHEAD_M = 50_000.0  # or as far as the sign's destination


class Queue(NamedTuple):
    """A jam, with how far its tail and its head are from a sign. The tail is 0 m from a sign within it."""

    jam: int
    tail_m: float
    head_m: float


class Way(NamedTuple):
    """The road that a sign speaks of. `route` leads to its destination, or else `reason` may say why not."""

    spot: Spot
    origin_m: Floats
    """By edge: how far its start is from the sign, or NaN if it is not on the way."""
    route: Route | None
    reason: str

    def first_queue(self, fronts: pd.DataFrame) -> Queue | None:
        """Find the jam that drivers are in or meet next, from the heads and tails of one moment."""
        ahead_m = self.origin_m[fronts.edge.to_numpy()] + fronts.offset_m
        ahead = fronts.assign(ahead_m=ahead_m)[ahead_m > 0].sort_values("ahead_m", kind="stable")
        if ahead.empty:
            return None
        first = ahead.iloc[0]
        heads_m = ahead.ahead_m[(ahead.kind == "head") & (ahead.jam == first.jam)]
        head_m = float(heads_m.iloc[0] if len(heads_m) else first.ahead_m)
        return Queue(int(first.jam), float(first.ahead_m) if first.kind == "tail" else 0.0, head_m)


class Ways:
    """Finds the ways of signs on one network."""

    def __init__(self, sites: Sites) -> None:
        self._sites, self._router = sites, Router(sites.network)
        edges, links = sites.network.edges, sites.links
        carriageway, real = edges.carriageway.to_numpy(), ~edges.assumed.to_numpy(bool)[links.turn_to]
        source, target = links.turn_from[real], links.turn_to[real]
        # Through traffic keeps to its carriageway, and where that ends takes the widest road on.
        rank = np.lexsort((edges.lanes.to_numpy()[target], carriageway[source] == carriageway[target]))
        self._onward = dict(zip(source[rank].tolist(), target[rank].tolist(), strict=True))

    def of(self, sign: Mapping[str, Any]) -> Way:
        """Give a sign's way. A place that is not on the network raises `InputError`."""
        spot = self._locate(sign["place"])
        path, route, reason = [spot.edge], None, ""
        if sign["to"]:
            try:
                path, route = self._to(spot, sign["to"])
            except InputError as error:
                reason = str(error)
        length_m, origin_m = self._sites.length_m, np.full(len(self._sites.length_m), np.nan)
        edge: int | None = spot.edge
        at_m, rest = -spot.offset_m, iter(path[1:])
        reach_m = max(LOOKS_AHEAD_M, length_m[path].sum())
        while edge is not None and at_m < reach_m and np.isnan(origin_m[edge]):
            origin_m[edge], at_m = at_m, at_m + length_m[edge]
            edge = next(rest, self._onward.get(edge))
        return Way(spot, origin_m, route, reason)

    def _locate(self, place: Mapping[str, Any]) -> Spot:
        try:
            return locate(self._sites, Place(**place))
        except ValidationError as error:
            fault = error.errors()[0]
            raise InputError(f"{fault['loc'][0]} is {fault['input']!r:.60}: {fault['msg']}") from None

    def _to(self, start: Spot, name: str) -> tuple[list[int], Route]:
        """Take the shortest of the routes to the places of that name: a junction has one each way."""
        ends = self._named(start, name)
        if not ends:
            raise InputError(f"to is {name!r}, which is no junction, detector, edge or position on the network")
        paths = [(path, end) for end in ends if (path := self._router.path(start, end))]
        if not paths:
            raise InputError(f"no route leads to {name!r}")
        routes = [(path, self._router.route(path, start, end)) for path, end in paths]
        return min(routes, key=lambda own: float(own[1].length_m.sum()))

    def _named(self, start: Spot, name: str) -> list[Spot]:
        sites, edges = self._sites, self._sites.network.edges
        if (sites.detectors.detector == name).any():
            return [locate(sites, Place(detector=name))]
        for edge in np.flatnonzero(edges.edge == name):
            return [Spot(int(edge), float(sites.length_m[edge]))]
        if spots := junction_spots(sites, name):
            return spots
        try:
            numbers = [float(part) for part in name.split(",")]
        except ValueError:
            return []
        keys = {1: ("position_km",), 2: ("latitude", "longitude")}.get(len(numbers), ())
        own_road = {key: edges[key].iloc[start.edge] for key in ("road", "direction") if edges[key].iloc[start.edge]}
        place = dict(zip(keys, numbers, strict=False))
        for road in [own_road, {}] if len(keys) == 2 else [own_road]:
            with suppress(InputError):
                return [self._locate(place | road)]
        return []
