"""Which jams of a run meet a rule, when, and how likely."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from forecast_service.forecast.jams.consensus import BRIDGE_M
from forecast_service.forecast.road.places import Landmarks, on_edges
from forecast_service.worker.settings import Rule
from ingest.arrays import Floats
from ingest.calibration.sites import Sites

_RANGE = (0.1, 0.5, 0.9)  # that the tail gets to the far end of its 80% range, its middle, and the near end


def junction_places_m(sites: Sites, name: str) -> Floats:
    """One for each carriageway that has it."""
    table = Landmarks(sites).table
    return np.asarray(
        table.place_m[table["name"].str.casefold() == name.strip().casefold()], dtype=np.float64
    )


def matches(rule: Rule, sites: Sites, fronts: pd.DataFrame) -> list[dict[Any, Any]]:
    """For each jam that meets the rule, its tail at the first minute at which it does."""
    heads = fronts.loc[fronts.kind == "head", ["jam", "minute", "edge", "offset_m"]]
    tails = fronts[fronts.kind == "tail"].merge(heads, on=["jam", "minute"], suffixes=("", "_head"))
    if rule.junction is None:
        beyond_m = tails.queue_length_m.to_numpy() - 1000 * (rule.length_km or 0)
    else:
        beyond_m = _beyond_junction_m(sites, junction_places_m(sites, rule.junction), tails)
    spread_m = np.maximum(np.where(beyond_m < 0, tails.behind_m, tails.ahead_m), 1)
    chance = np.interp(beyond_m / spread_m, (-1, 0, 1), _RANGE, left=0)
    tails["probability"] = np.minimum(tails.probability, chance)
    met = tails[tails.probability >= rule.probability]
    return (
        met.sort_values(["minute", "probability"], ascending=[True, False])
        .drop_duplicates("jam")
        .to_dict("records")
    )


def _beyond_junction_m(sites: Sites, places_m: Floats, tails: pd.DataFrame) -> Floats:
    """How far each tail has backed past the junction; negative if it is short of it.

    A queue covers the junction if the way from its tail to its head leads through it.
    """
    links, count = sites.links, len(sites.length_m)
    onward = sparse.csr_array(
        (sites.length_m[links.turn_from], (links.turn_from, links.turn_to)), shape=(count, count)
    )
    edge, head_edge = tails.edge.to_numpy(), tails.edge_head.to_numpy()
    beyond_m = np.full(len(tails), -np.inf)
    for junction, offset_m in zip(*on_edges(sites, places_m, ending=True), strict=True):
        after_m, before_m = (dijkstra(graph, indices=junction) for graph in (onward, onward.T))
        from_tail_m = _ahead(before_m[edge] + offset_m - tails.offset_m.to_numpy())
        to_tail_m = _ahead(after_m[edge] - offset_m + tails.offset_m.to_numpy())
        to_head_m = _ahead(after_m[head_edge] - offset_m + tails.offset_m_head.to_numpy())
        covered = from_tail_m + to_head_m <= tails.queue_length_m.to_numpy() + BRIDGE_M
        beyond_m = np.maximum(beyond_m, np.where(covered, from_tail_m, -to_tail_m))
    return beyond_m


def _ahead(distance_m: Floats) -> Floats:
    """A place behind on the same edge cannot be driven to. Offsets are rounded to the metre."""
    return np.where(distance_m < -1, np.inf, np.maximum(distance_m, 0))
