"""What the order of the detectors along a road says about each of them."""

import numpy as np
import pandas as pd

from ingest.arrays import Floats
from ingest.network.geometry import bearing, distance_m
from ingest.network.stations import plane_points

ROAD = ["road", "direction"]
SHORTEST_STEP_M = 100.0  # over less, the error of the coordinates hides the course
LONGEST_STEP_M = 5_000.0


def _stations(detectors: pd.DataFrame) -> pd.DataFrame:
    ordered = detectors[(detectors.kind == "mainline") & detectors.position_m.notna()]
    return ordered.sort_values("position_m", kind="stable")


def _neighbours(detectors: pd.DataFrame, stations: pd.DataFrame, gap_m: float) -> list[pd.DataFrame]:
    """For each detector, its road's nearest stations that are at least `gap_m` before it and after it."""
    known = stations.assign(at_m=stations.position_m).astype(dict.fromkeys(ROAD, "str"))
    wanted = detectors[ROAD].astype("str")
    return [
        pd.merge_asof(
            wanted.assign(at_m=detectors.position_m + sign * gap_m),
            known,
            on="at_m",
            by=ROAD,
            direction="backward" if sign < 0 else "forward",
            tolerance=int(LONGEST_STEP_M),
        ).set_axis(detectors.index)
        for sign in (-1, 1)
    ]


def bearings_from_order(detectors: pd.DataFrame) -> "pd.Series[float]":
    """The course of traffic at each detector, by its neighbours; NaN if positions and places disagree."""
    ordered = detectors[detectors.position_m.notna()].sort_values("position_m", kind="stable")
    here = plane_points(ordered)
    course = np.zeros_like(here)
    for neighbour in _neighbours(ordered, _stations(detectors), SHORTEST_STEP_M):
        there = plane_points(neighbour)
        step_m = (neighbour.position_m - ordered.position_m).to_numpy()
        straightness = distance_m(here, there) / np.abs(step_m)
        fits = (straightness > 0.7) & (straightness < 1.3)
        course[fits] += (there - here)[fits] / step_m[fits, None]
    degrees = pd.Series(bearing(np.zeros_like(course), course), ordered.index)
    return degrees.where(np.hypot(*course.T) > 0.5).reindex(detectors.index)


def off_the_common_path(
    pairs: pd.DataFrame, chosen: pd.DataFrame, detectors: pd.DataFrame, edges: pd.DataFrame
) -> Floats:
    """For each pair, the share of the detector's neighbouring stations that chose another carriageway."""
    carriageway = edges.carriageway.to_numpy()
    stations = _stations(detectors.loc[chosen.index.sort_values()])
    stations = stations[bearings_from_order(stations).notna()]
    choice = pd.Series(carriageway[chosen.edge[stations.index]], stations.index)
    along = choice.groupby([stations.road, stations.direction])
    around = (
        pd.concat([along.shift(step) for step in (-2, -1, 1, 2)], axis=1).reindex(pairs.row).to_numpy(float)
    )
    others = (around != carriageway[pairs.edge][:, None]) & ~np.isnan(around)
    return np.asarray(others.sum(axis=1) / 4)


def between_neighbours(detectors: pd.DataFrame, matched: pd.DataFrame, edges: pd.DataFrame) -> pd.DataFrame:
    """`edge` and `offset_m` for stations without coordinates whose two neighbours share a carriageway."""
    stations = _stations(matched)
    on = edges.iloc[stations.edge].set_axis(stations.index)
    stations = stations.assign(carriageway=on.carriageway, along_m=on.position_m + stations.offset_m)
    wanted = _stations(detectors)
    before, after = _neighbours(wanted, stations, 0.0)
    share = ((wanted.position_m - before.position_m) / (after.position_m - before.position_m)).fillna(0.0)
    along_m = before.along_m + share * (after.along_m - before.along_m)
    found = pd.DataFrame({"carriageway": before.carriageway, "along_m": along_m})
    found = found[(before.carriageway == after.carriageway) & (before.along_m <= after.along_m)]
    found = found.astype({"carriageway": "int64"}).sort_values("along_m")
    starts = edges[["carriageway", "position_m"]].assign(edge=edges.index).sort_values("position_m")
    hit = pd.merge_asof(found, starts, left_on="along_m", right_on="position_m", by="carriageway")
    return pd.DataFrame({"edge": hit.edge, "offset_m": hit.along_m - hit.position_m}).set_axis(found.index)
