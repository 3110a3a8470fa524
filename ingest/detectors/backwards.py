"""Finding a road that was built against its traffic, by the way that its queues grow."""

import numpy as np
import pandas as pd

from ingest.arrays import Bools
from ingest.detectors.grid import STEP_S, Grid
from ingest.detectors.health_neighbours import JAM_MPS, REACH_M
from ingest.network.corridor import is_corridor
from ingest.network.model import Network

FREE_ROWS, QUEUED_ROWS = 6, 3  # before a queue arrives at a station, and from then on
LEAST_STEPS = 4
LEAST_RATIO = 1.5
_SHOWN = 5


def queue_growth(grid: Grid, detectors: pd.DataFrame, network: Network) -> pd.DataFrame:
    """Count, by carriageway, how often a queue spread to the next station `upstream` or `downstream`.

    `detectors` has a row for each column of `grid`. The table also has the `first` and `last` station's name.
    """
    edges = network.edges.iloc[detectors.edge.to_numpy()]
    stations = pd.DataFrame(
        {
            "detector": detectors.detector.to_numpy(),
            "carriageway": edges.carriageway.to_numpy(),
            "position_m": edges.position_m.to_numpy() + detectors.offset_m.to_numpy(),
        }
    )
    # A station that is never free, or never measures, would part its neighbours.
    usable = (edges.kind == "mainline").to_numpy() & (grid.speed_mps >= JAM_MPS).any(axis=0)
    stations = stations[usable].sort_values(["carriageway", "position_m"])
    step_m = stations.groupby("carriageway").position_m.diff(-1).abs()
    paired = step_m.between(1, REACH_M).to_numpy()
    before, after = stations.index.to_numpy()[paired], np.roll(stations.index.to_numpy(), -1)[paired]

    queued, free = grid.speed_mps < JAM_MPS, grid.speed_mps >= JAM_MPS
    follows = (np.diff(grid.ends_s) == STEP_S)[:, None]
    # Stop-and-go waves cross the threshold both ways, so only a queue's first and lasting arrival counts.
    arrives = queued & ~_any_row(queued, range(-FREE_ROWS, 0)) & ~_any_row(free, range(QUEUED_ROWS))
    reached, stays = free[:-1] & arrives[1:] & follows, queued[:-1] & queued[1:]
    steps = pd.DataFrame(
        {
            "upstream": (reached[:, before] & stays[:, after]).sum(axis=0),
            "downstream": (reached[:, after] & stays[:, before]).sum(axis=0),
        }
    )
    counts = steps.groupby(stations.carriageway.to_numpy()[paired]).sum()
    return counts.join(stations.groupby("carriageway").detector.agg(["first", "last"]))


def _any_row(cells: Bools, offsets: range) -> Bools:
    """Whether a cell is set in any of the rows that lie so far ahead."""
    margin = max(map(abs, offsets))
    padded, found = np.pad(cells, ((margin, margin), (0, 0))), np.zeros_like(cells)
    for offset in offsets:
        found |= padded[margin + offset :][: len(cells)]
    return found


def backwards_roads(roads: pd.DataFrame, detectors: pd.DataFrame, network: Network) -> list[str]:
    """Warn of each carriageway of `queue_growth` whose queues grow downstream more than chance allows."""
    clear = roads.downstream - roads.upstream >= 2 * np.sqrt(roads.downstream + roads.upstream)
    roads = roads[clear & (roads.downstream >= np.maximum(LEAST_STEPS, LEAST_RATIO * roads.upstream))]
    advice = _advice(detectors, network)
    return [
        f"The road from {road.first} to {road.last} seems to be backwards: its queues grew downstream "
        f"{road.downstream:,} times and upstream {road.upstream:,} times, and real queues grow upstream. "
        f"{advice}."
        for road in roads.sort_values("downstream", ascending=False).head(_SHOWN).itertuples()
    ]


def _advice(detectors: pd.DataFrame, network: Network) -> str:
    if not is_corridor(network) or detectors.position_m.isna().all():
        return "Correct these detectors' direction or bearing, import them again, and calibrate"
    if detectors.position_m.max() > 0:
        return "Import the corridor again with --posts falling, and calibrate"
    return (
        "Import the corridor again with --posts rising (falling if the file has minus signs), and calibrate"
    )
