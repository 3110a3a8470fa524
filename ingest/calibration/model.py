"""What calibration finds."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ingest.arrays import Floats, Ints
from ingest.calibration.links import Links
from ingest.network.model import Network

MEASURED, INFERRED, DEFAULT = "measured", "inferred", "default"


@dataclass(frozen=True, eq=False)
class Calibration:
    """The model of a network. Every `source` is measured, inferred or default.

    `edges` has a row for each edge: `free_speed_mps`, `capacity_vps`, `jam_density_vpm`, `wave_speed_mps` and
    `merging` (its share of a congested merge at its end), with `free_speed_source`, `capacity_source`,
    `jam_density_source`, `merging_source`, and `flow_source` (of its entry demand and typical flow) and
    `turning_source` (of the shares in which its traffic turns).

    `detectors` has `detector`, `health`, `reason`, `speed_ok`, and `scale`: the whole road's flow over the
    detector's.

    `flows_vps` holds the typical flow on each link of `network_links`, with a column for each of `periods`.
    Turning shares and entry demand follow from it. The first period is ALL; one with no readings is absent.
    """

    edges: pd.DataFrame
    detectors: pd.DataFrame
    periods: Ints
    flows_vps: Floats

    def typical_flows_vps(self, periods: Ints) -> Floats:
        """Link flows with a column for each given period: its own, or else the mean over all."""
        known = np.isin(periods, self.periods)
        return self.flows_vps[:, np.where(known, np.searchsorted(self.periods, periods), 0)]


def network_links(network: Network) -> Links:
    turns = network.turns
    return Links.of(len(network.edges), turns.from_edge.to_numpy(np.int64), turns.to_edge.to_numpy(np.int64))
