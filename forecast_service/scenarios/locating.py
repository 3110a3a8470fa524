"""From a place as a user names it to the network: a spot, a ramp, an exit or the entries."""

import difflib
import re

import numpy as np

from forecast_service.forecast.road.places import NEAR_M, nearest_spot
from forecast_service.forecast.road.travel import Spot
from forecast_service.scenarios.events import Place
from ingest.arrays import Bools, Ints
from ingest.calibration.sites import Sites
from ingest.errors import InputError

_RAMP_REACH_M, _EXIT_REACH_M = 1000.0, 5000.0
_WAYS = "a detector, an edge and offset_m, a road and position_km, or latitude and longitude"


def is_given(place: Place) -> bool:
    return any(getattr(place, key) is not None for key in Place.model_fields)


def locate(sites: Sites, place: Place) -> Spot:
    """An edge with no offset is taken at its start."""
    given = {key for key in Place.model_fields if getattr(place, key) is not None}
    if given == {"detector"}:
        return _at_detector(sites, str(place.detector))
    if given - {"offset_m"} == {"edge"}:
        return _on_edge(sites, str(place.edge), place.offset_m or 0.0)
    if place.position_km is not None and given <= {"position_km", "road", "direction"}:
        return _at_position(sites, place, place.position_km)
    point = place.latitude, place.longitude
    if (
        point[0] is not None
        and point[1] is not None
        and not given & {"detector", "edge", "offset_m", "position_km"}
    ):
        if found := nearest_spot(sites.network, point[0], point[1], _named(sites, place)):
            return Spot(*found)
        raise InputError(f"no such road is within {NEAR_M:.0f} m of {point[0]}, {point[1]}")
    raise InputError(f"the place must be {_WAYS}; it has {', '.join(sorted(given)) or 'none of them'}")


def _at_detector(sites: Sites, name: str) -> Spot:
    for row in np.flatnonzero(sites.detectors.detector == name):
        return Spot(int(sites.edge[row]), float(sites.fraction[row] * sites.length_m[sites.edge[row]]))
    alike = difflib.get_close_matches(name, sites.detectors.detector.tolist(), 1, 0.8)
    hint = f"; did you mean {alike[0]!r}?" if alike else "; `export detectors` lists them"
    raise InputError(f"no detector {name!r} is placed on the network{hint}")


def _on_edge(sites: Sites, name: str, offset_m: float) -> Spot:
    for edge in np.flatnonzero(sites.network.edges.edge == name):
        if offset_m > sites.length_m[edge] + 1:
            raise InputError(
                f"offset_m is {offset_m:g}, but edge {name!r} is {sites.length_m[edge]:.0f} m long"
            )
        return Spot(int(edge), min(offset_m, float(sites.length_m[edge])))
    raise InputError(f"there is no edge {name!r}; `export network` lists them")


def _at_position(sites: Sites, place: Place, position_km: float) -> Spot:
    edges = sites.network.edges
    road = _named(sites, place) & (edges.kind == "mainline").to_numpy()
    offset_m = 1000 * position_km - edges.position_m.to_numpy()
    found = np.flatnonzero(road & (offset_m >= -0.5) & (offset_m <= sites.length_m + 0.5))
    if not len(found):
        first_km, last_km = edges.position_m[road].min(), (edges.position_m + edges.length_m)[road].max()
        reach = f": it runs from {first_km / 1000:.2f} to {last_km / 1000:.2f}" * bool(road.any())
        raise InputError(f"position_km {position_km:g} is not on the road{reach}")
    if edges.carriageway.iloc[found].nunique() > 1:
        way_out = "add its direction" if edges.direction.iloc[found].nunique() > 1 else "give an edge instead"
        raise InputError(f"several carriageways have position_km {position_km:g}; {way_out}")
    edge = int(found[offset_m[found].argmin()])  # at a node, the edge that starts there
    return Spot(edge, float(np.clip(offset_m[edge], 0, sites.length_m[edge])))


def _named(sites: Sites, place: Place) -> Bools:
    """By edge: whether it is of that road and direction. "I-405" is "I 405"."""
    edges = sites.network.edges
    chosen = ~edges.assumed.to_numpy(bool)
    if place.road is not None:
        alike = [
            road
            for road in edges.road.unique()
            if _plain(place.road) in map(_plain, [road, *road.split(";")])
        ]
        if not alike:
            known = sorted(set(edges.road) - {""})
            hint = (
                f"it has {', '.join(known[:8])}{', ...' * (len(known) > 8)}" if known else "leave `road` out"
            )
            raise InputError(f"the network has no road {place.road!r}; {hint}")
        chosen &= edges.road.isin(alike).to_numpy()
    if place.direction is not None:
        chosen &= (edges.direction == place.direction).to_numpy()
        if not chosen.any():
            raise InputError(f"no such carriageway has the direction {place.direction}")
    return chosen


def _plain(road: str) -> str:
    return re.sub(r"[\W_]", "", road).casefold()


def carriageway_of(sites: Sites, edge: int) -> Ints:
    """Its edges, in driving order."""
    carriageway = sites.network.edges.carriageway.to_numpy()
    edges = np.flatnonzero(carriageway == carriageway[edge])
    return edges[np.argsort(sites.edge_start_m[edges])]


def _ramp_of(sites: Sites, edge: int) -> Ints:
    """The unbroken links around a link on its carriageway, which may begin or end as a mainline."""
    edges = carriageway_of(sites, edge)
    link = (sites.network.edges.kind != "mainline").to_numpy()[edges]
    run = np.cumsum(~link)
    return np.asarray(edges[link & (run == run[edges == edge])])


def _side_turns(sites: Sites) -> Bools:
    carriageway = sites.network.edges.carriageway.to_numpy()
    return np.asarray(carriageway[sites.links.turn_from] != carriageway[sites.links.turn_to])


def on_ramp_turn(sites: Sites, spot: Spot) -> int:
    """The turn by which this ramp joins a road, or on a mainline the nearest by which one joins it."""
    links, edges, side = sites.links, sites.network.edges, _side_turns(sites)
    if edges.kind[spot.edge] in ("on_ramp", "connector"):
        for turn in np.flatnonzero(links.turn_from == _ramp_of(sites, spot.edge)[-1]):
            return int(turn)
    away_m = np.abs(sites.edge_start_m[links.turn_to] - sites.edge_start_m[spot.edge] - spot.offset_m)
    near = np.flatnonzero(side & links.merges & (away_m <= _RAMP_REACH_M))
    near = near[edges.kind.to_numpy()[links.turn_from[near]] != "mainline"]
    if not len(near):
        raise InputError(f"no on-ramp joins the road within {_RAMP_REACH_M:.0f} m of that place")
    return int(near[np.lexsort((away_m[near], edges.assumed.to_numpy()[links.turn_from[near]]))[0]])


def exit_turn(sites: Sites, spot: Spot) -> int:
    """The turn onto this ramp, or on a mainline the next turn off it."""
    links, edges, leaves = sites.links, sites.network.edges, _side_turns(sites) & sites.links.diverges
    if edges.kind[spot.edge] in ("off_ramp", "connector"):
        for turn in np.flatnonzero(links.diverges & (links.turn_to == _ramp_of(sites, spot.edge)[0])):
            return int(turn)
    ahead_m = sites.edge_end_m[links.turn_from] - sites.edge_start_m[spot.edge] - spot.offset_m
    near = np.flatnonzero(leaves & (ahead_m >= -1) & (ahead_m <= _EXIT_REACH_M))
    if not len(near):
        raise InputError(f"no exit leaves the road within {_EXIT_REACH_M:.0f} m after that place")
    return int(near[np.lexsort((ahead_m[near], edges.assumed.to_numpy()[links.turn_to[near]]))[0]])


def entries_to(sites: Sites, spot: Spot) -> Ints:
    """The edges at which a ramp's traffic enters the network, or at which a mainline begins."""
    links, on_ramp = sites.links, (sites.network.edges.kind == "on_ramp").to_numpy()
    found = np.isin(np.arange(links.edges), carriageway_of(sites, spot.edge))
    while on_ramp[spot.edge]:
        feeders = links.turn_from[found[links.turn_to] & on_ramp[links.turn_from] & ~found[links.turn_from]]
        if not len(feeders):
            break
        found[feeders] = True
    found[links.turn_to] = False
    if not found.any():
        raise InputError(
            "no traffic enters the network on that road; name an on-ramp or where a mainline begins"
        )
    return np.flatnonzero(found)
