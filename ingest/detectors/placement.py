"""Detectors put on the edges whose traffic they count."""

import numpy as np
import pandas as pd

from ingest.detectors.placement_corridor import place_on_corridor
from ingest.detectors.placement_map import place_on_map
from ingest.network.corridor import is_corridor
from ingest.network.model import EDGE_KINDS, Network


def place_detectors(detectors: pd.DataFrame, network: Network) -> pd.DataFrame:
    """One row a detector, in the same order: `detector`, `edge`, `offset_m` and `reason`.

    `edge` is a row number of `network.edges`. For an unmatched detector it is −1, `offset_m` is NaN and
    `reason` says why; otherwise `reason` is "".
    """
    detectors = detectors.reset_index(drop=True)
    place = place_on_corridor if is_corridor(network) else place_on_map
    placed = place(detectors[detectors.kind.isin(EDGE_KINDS)], network).reindex(detectors.index)
    partial = pd.Series(np.where(detectors.kind == "hov", "counts an HOV lane, not", "does not count"))
    return pd.DataFrame(
        {
            "detector": detectors.detector,
            "edge": placed.edge.fillna(-1).astype("int64"),
            "offset_m": placed.offset_m.astype("float64"),
            "reason": placed.reason.fillna(partial.astype("str") + " the whole road").astype("str"),
        }
    )
