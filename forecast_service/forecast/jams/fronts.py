"""The table of fronts: each jam's head and tails at every minute."""

import numpy as np
import pandas as pd

from forecast_service.forecast.jams.consensus import Agreed
from forecast_service.forecast.jams.tracks import Jams
from forecast_service.forecast.road.model import Model
from forecast_service.forecast.road.places import coordinates, on_edges
from ingest.arrays import Floats
from ingest.calibration.sites import REACH_M
from ingest.network.along import GAP_M, around, pick

_UNSEEN = 0.05  # of the distance between detectors: a front's place in it is not measured
_SPEED_SPAN_MIN = 2  # each way


def front_table(model: Model, agreed: Agreed, jams: Jams) -> pd.DataFrame:
    """`minute`, `jam`, `kind`, `edge`, `offset_m`, `latitude`, `longitude`, `speed_mps`, `queue_length_m`,
    `probability`, and the 80% range: `behind_m` upstream and `ahead_m` downstream of the front.
    """
    tails, heads = (np.flatnonzero(jams.has_tail), np.flatnonzero(jams.has_head))
    stretch = np.r_[tails, heads]
    is_head = np.arange(len(stretch)) >= len(tails)
    place_m = np.r_[agreed.start_m[tails], agreed.end_m[heads]]
    range_m = with_margin(model, np.vstack([agreed.start_range_m[tails], agreed.end_range_m[heads]]), place_m)
    edge, offset_m = np.where(
        is_head, on_edges(model.sites, place_m, ending=True), on_edges(model.sites, place_m)
    )
    edge = edge.astype(np.int64)
    whole = pd.DataFrame({"queue_m": jams.queue_m, "probability": agreed.probability})
    whole = whole.groupby([jams.jam, agreed.minute]).transform("max").take(stretch)
    fronts = pd.DataFrame(
        {
            "minute": agreed.minute[stretch],
            "jam": jams.jam[stretch],
            "kind": np.where(is_head, "head", "tail"),
            "edge": edge,
            "offset_m": np.minimum(np.round(offset_m), np.floor(model.sites.length_m[edge])),
            "queue_length_m": np.round(np.where(is_head, whole.queue_m, jams.queue_m[stretch])),
            "probability": whole.probability.to_numpy().round(2),
            "behind_m": np.round(place_m - range_m[:, 0]),
            "ahead_m": np.round(range_m[:, 1] - place_m),
            "place_m": place_m,
        }
    ).join(coordinates(model.network, edge, offset_m))
    fronts["speed_mps"] = _speeds_mps(fronts, model.network.edges.carriageway.to_numpy()[edge])
    by = ["minute", "jam", "kind", "queue_length_m"]
    return fronts.sort_values(by, ascending=[True, True, True, False], ignore_index=True)


def with_margin(model: Model, range_m: Floats, place_m: Floats) -> Floats:
    """The members' range, and what the detectors cannot resolve; but not beyond the carriageway."""
    pieces, marks_m = model.pieces, model.sites.place_m
    before, after = around(place_m, marks_m, REACH_M)
    spacing_m = np.fmin(pick(marks_m, after) - pick(marks_m, before), REACH_M)
    first_m, last_m = pieces.start_m[~np.roll(pieces.continues, 1)], pieces.end_m[~pieces.continues]
    carriageway = np.searchsorted(first_m, place_m + GAP_M / 2) - 1
    margin_m = _UNSEEN * spacing_m[:, None] * [-1, 1]
    return np.asarray(np.clip(range_m + margin_m, first_m[carriageway, None], last_m[carriageway, None]))


def _speeds_mps(fronts: pd.DataFrame, carriageway: np.ndarray) -> Floats:
    """Over a few minutes around each; 0 for a front that is seen only once."""
    front = fronts.groupby(["jam", "kind", carriageway]).ngroup()
    rank = fronts.place_m.groupby([front, fronts.minute]).rank(method="first")
    track = fronts[["place_m", "minute"]].groupby([front, rank])
    ends = []
    for direction in (1, -1):
        end = fronts[["place_m", "minute"]].astype(np.float64)
        for span in range(1, _SPEED_SPAN_MIN + 1):
            end = track.shift(direction * span).fillna(end)
        ends.append(end)
    moved = ends[1] - ends[0]
    return np.asarray((moved.place_m / (60 * moved.minute)).fillna(0).round(2), dtype=np.float64)
