"""Placement by coordinates: each edge near a detector gets a cost, and the cheapest wins."""

import numpy as np
import pandas as pd
import shapely

from ingest.arrays import Floats
from ingest.detectors.placement_order import bearings_from_order, between_neighbours, off_the_common_path
from ingest.network.geometry import COMPASS, Shapes, angle_between, bearing, points_along, scale, to_plane
from ingest.network.model import Network
from ingest.network.stations import plane_points
from ingest.network.tags import road_key

# How far a detector may be from its edge. The more else agrees, the less its coordinates must.
REACH_M = 30.0
REACH_ON_NAMED_ROAD_M = 120.0
REACH_OF_RAMP_M = 250.0  # agencies give a ramp's detector the place of its cabinet beside the mainline
REACH_ON_OTHER_ROAD_M = 12.0  # two roads may share a carriageway, which has the name of one
REACH_PAST_END_M = 30.0

# Costs are in metres: what a disagreement is worth in distance.
OPPOSITE_DIRECTION_M = 150.0
OTHER_ROAD_M = 60.0
OTHER_KIND_M = 60.0
LINK_FOR_MAINLINE_M = 10.0
LANE_M = 4.0
OFF_PATH_M = 30.0


def place_on_map(detectors: pd.DataFrame, network: Network) -> pd.DataFrame:
    """`edge`, `offset_m` and `reason` for each detector, under the same index."""
    placed = unplaced(detectors.index, "no coordinates")
    edges = network.edges
    located = detectors[(detectors.longitude.abs() <= 180) & (detectors.latitude.abs() <= 90)]
    if edges.geometry.isna().all():
        return placed.assign(reason="no position")
    if located.empty:
        return placed
    tree = shapely.STRtree(shapely.transform(edges.geometry.to_numpy(), to_plane))
    pairs = _judge(_nearby(located, tree, network), located, edges)
    fitting = pairs[pairs.objection == ""]
    fitting["cost"] += OFF_PATH_M * off_the_common_path(fitting, _cheapest(fitting), located, edges)
    best = _cheapest(fitting)
    placed.loc[best.index] = best[["edge", "offset_m"]].assign(reason="")
    lost = located.drop(best.index)
    placed.loc[lost.index, "reason"] = _reasons(lost, pairs, tree)
    between = between_neighbours(detectors.drop(located.index), located.join(best, how="inner"), edges)
    placed.loc[between.index] = between.assign(reason="")
    return placed


def unplaced(index: "pd.Index[int]", reason: "str | list[str] | pd.Series[str]") -> pd.DataFrame:
    return pd.DataFrame({"edge": -1, "offset_m": np.nan, "reason": reason}, index).astype({"reason": "str"})


def spoken_distance(length_m: float) -> str:
    return f"{length_m:.0f} m" if length_m < 999.5 else f"{length_m / 1000:,.1f} km"


def _nearby(detectors: pd.DataFrame, tree: shapely.STRtree, network: Network) -> pd.DataFrame:
    """A row for each detector and edge near it, with the nearest point of the edge and its heading there."""
    points = plane_points(detectors)
    spots: Shapes = np.asarray(shapely.points(points))
    rows, edge = tree.query(spots, predicate="dwithin", distance=REACH_OF_RAMP_M / scale(points))
    lines = tree.geometries[edge]
    along, length = shapely.line_locate_point(lines, spots[rows]), shapely.length(lines)
    entry, exit_ = ~np.isin(edge, network.turns.to_edge), ~np.isin(edge, network.turns.from_edge)
    return pd.DataFrame(
        {
            "row": detectors.index[rows],
            "edge": edge,
            "away_m": shapely.distance(lines, spots[rows]) * scale(points[rows]),
            "offset_m": network.edges.length_m.to_numpy()[edge] * along / np.maximum(length, 1e-9),
            "heading": bearing(points_along(lines, along - 20.0), points_along(lines, along + 20.0)),
            "past_end": (entry & (along <= 0)) | (exit_ & (along >= length)),
        }
    )


def _judge(pairs: pd.DataFrame, detectors: pd.DataFrame, edges: pd.DataFrame) -> pd.DataFrame:
    """Add each pair's `cost`, and the `objection` that rules it out, or ""."""
    detectors = detectors.assign(key=detectors.road.map(road_key), course=bearings_from_order(detectors))
    detector = detectors.loc[pairs.row].reset_index(drop=True)
    edge = edges.assign(key=edges.road.map(road_key)).iloc[pairs.edge].reset_index(drop=True)
    named = (detector.key != "") & (edge.key != "")
    same_road, other_road = named & (detector.key == edge.key), named & (detector.key != edge.key)
    ramp, link = detector.kind != "mainline", edge.kind != "mainline"
    # A connector leaves one road and joins another, and may serve as a ramp of both.
    via_connector = ramp & link & ((edge.kind == "connector") | (detector.kind == "connector"))
    other_kind = ramp & (detector.kind != edge.kind) & ~via_connector
    other_road &= ~via_connector
    against = _against(detector, edge, pairs.heading.to_numpy())

    vouched = same_road | (detector.course.notna() & ~other_road)
    reach_m = np.select(
        [other_road, ramp & ~other_kind & vouched, vouched & (ramp | ~link), ramp | (against < 0.15)],
        [REACH_ON_OTHER_ROAD_M, REACH_OF_RAMP_M, REACH_ON_NAMED_ROAD_M, REACH_M],
        REACH_M,
    )
    too_far = (pairs.away_m > reach_m) | (pairs.past_end & ~link & (pairs.away_m > REACH_PAST_END_M))
    objection = np.select(
        [too_far & other_road & (pairs.away_m <= REACH_M), too_far, against > 0.7, other_kind],
        ["road", "distance", "direction", "kind"],
        "",
    )
    cost = (
        pairs.away_m
        + OPPOSITE_DIRECTION_M * np.nan_to_num(against)
        + OTHER_ROAD_M * other_road
        + LINK_FOR_MAINLINE_M * (~ramp & link) * np.where(vouched, 4, 1)
        + LINK_FOR_MAINLINE_M * (via_connector & (detector.kind != edge.kind))
        + LANE_M * (detector.lanes - edge.lanes).abs().clip(upper=4).fillna(0)
    )
    return pairs.assign(cost=cost, objection=objection)


def _against(detector: pd.DataFrame, edge: pd.DataFrame, heading: Floats) -> Floats:
    """From 0, if all that is known of the detector's direction fits the edge, to 1; NaN if nothing is."""

    def opposition(first: "pd.Series[float]", second: "pd.Series[float] | Floats") -> "pd.Series[float]":
        return pd.Series(np.sin(np.radians(angle_between(first, second)) / 2) ** 2)

    signed = detector.direction.map(COMPASS).astype(float)
    by_sign = opposition(signed, edge.direction.map(COMPASS).astype(float))
    # A ramp may loop, so only the carriageway that it belongs to says anything.
    ramp = (detector.kind != "mainline") & by_sign.notna()
    by_heading, by_order = (
        opposition(signed, heading).mask(ramp),
        opposition(detector.course, heading).mask(ramp),
    )
    soft = pd.concat([by_sign, by_heading, by_order], axis=1).mean(axis=1)
    measured = pd.Series(np.minimum(angle_between(detector.bearing, heading) / 90.0, 1.0))
    return measured.fillna(soft).to_numpy(float)


def _cheapest(pairs: pd.DataFrame) -> pd.DataFrame:
    return pairs.sort_values(["cost", "edge"]).drop_duplicates("row").set_index("row")


def _reasons(lost: pd.DataFrame, pairs: pd.DataFrame, tree: shapely.STRtree) -> list[str]:
    points = plane_points(lost)
    _, away = tree.query_nearest(np.asarray(shapely.points(points)), return_distance=True, all_matches=False)
    objections = _cheapest(pairs[pairs.objection != "distance"]).objection.reindex(lost.index)
    reasons = []
    for objection, away_m, kind, road in zip(
        objections, away * scale(points), lost.kind, lost.road, strict=True
    ):
        wording = {
            "road": f"the road beside it is not {road}",
            "direction": "no road near it runs in its direction",
            "kind": f"no {kind.replace('_', '-')} near it",
        }
        reasons.append(wording.get(objection) or f"{spoken_distance(away_m)} from the nearest road")
    return reasons
