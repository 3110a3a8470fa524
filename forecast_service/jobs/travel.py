"""Travel times between two places that a user names."""

import numpy as np
import pandas as pd

from forecast_service.forecast.places import cells, coordinates
from forecast_service.forecast.travel import Spot, find_route, travel_seconds
from forecast_service.jobs.models import Site
from forecast_service.jobs.view import View
from forecast_service.store.runs import load_speeds
from ingest.errors import InputError
from ingest.network.geometry import distance_m, to_plane

_NEAR_M = 500.0


def travel_times(view: View, start: str, end: str) -> pd.DataFrame:
    """A row for a departure every five minutes of the run."""
    site, speeds = view.run_site, load_speeds(view.connection, view.run.id)
    route = find_route(site.network, _spot(site, start, "--from"), _spot(site, end, "--to"))
    if route is None:
        raise InputError(f"No route on the network leads from {start} to {end}")
    seconds = travel_seconds(route, speeds, 60 * speeds.minutes.astype(np.float64))
    return pd.DataFrame(
        {
            "departs_at": view.run_times(speeds.minutes),
            "length_km": round(route.length_m.sum() / 1000, 2),
            "travel_time_min": (seconds / 60).round(2),
            "at_speed_limit_min": round((route.length_m / route.speed_limit_mps).sum() / 60, 2),
            "past_horizon": speeds.minutes + seconds / 60 > speeds.minutes[-1],
        }
    )


def _spot(site: Site, name: str, option: str) -> Spot:
    """A detector; an edge, taken whole; or "latitude,longitude"."""
    detectors, edges = site.detectors, site.network.edges
    for row in np.flatnonzero(detectors.detector == name):
        return Spot(int(detectors.edge[row]), float(detectors.offset_m[row]))
    for row in np.flatnonzero(edges.edge == name):
        return Spot(int(row), float(edges.length_m[row]) if option == "--to" else 0.0)
    try:
        latitude, longitude = map(float, name.split(","))
    except ValueError:
        raise InputError(
            f"{option} {name!r} is not a placed detector, an edge or latitude,longitude"
        ) from None
    edge, middle_m = cells(site.network)
    # Finer than the cells, or the other carriageway's might be nearer.
    edge = np.repeat(edge, 25)
    offset_m = np.clip(
        (middle_m[:, None] + np.arange(-120, 121, 10)).ravel(), 0, edges.length_m.to_numpy()[edge]
    )
    points = to_plane(coordinates(site.network, edge, offset_m)[["longitude", "latitude"]].to_numpy())
    away_m = np.nan_to_num(distance_m(points, to_plane(np.array([[longitude, latitude]]))), nan=np.inf)
    best = int(away_m.argmin())
    if away_m[best] > _NEAR_M:
        raise InputError(f"{option} {name}: no road of the network is within {_NEAR_M:.0f} m")
    return Spot(int(edge[best]), float(offset_m[best]))
