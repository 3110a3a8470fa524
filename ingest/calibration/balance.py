"""The flow on every link that best fits some detectors: sparse, bounded, weighted least squares.

Four kinds of equation are weighed against each other, each by the error that it may have:

- a detector's flow is its edge's;
- an edge's inflow less its outflow is what it stores;
- turning shares and entry flows are near a prior's;
- more loosely, so is the flow of every edge.

The matrix is factorized once, and serves every period or ensemble member. The bounds are met by the
alternating direction method of multipliers, which needs no other factorization.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ingest.arrays import Floats, Ints
from ingest.calibration.links import OUTSIDE, Links

CONSERVATION_VPS = 2 / 3600
TOLERANCE_VPS = 1 / 3600
_BOUND_STIFFNESS = 6.0  # over that of a link's prior
_RELAXATION = 1.6


class Gauges(NamedTuple):
    """Where flows are measured: an edge, and the fraction of its length before the detector."""

    edge: Ints
    fraction: Floats
    error_vps: Floats


class Leeway(NamedTuple):
    """How far the flows may be from the prior's, by link and by edge, and from conservation, by edge."""

    link_vps: Floats
    level_vps: Floats
    storage_vps: Floats | float = CONSERVATION_VPS


def gauge_matrix(links: Links, edge: Ints, fraction: Floats) -> sparse.csr_array:
    """Times link flows, this gives the flow at each detector."""
    return sparse.csr_array(
        sparse.diags_array(1 - fraction) @ links.into[edge]
        + sparse.diags_array(fraction) @ links.out_of[edge]
    )


class Balance:
    """Balances flows over one graph with one set of detectors. `share` is the prior's, by turn."""

    def __init__(self, links: Links, gauges: Gauges, share: Floats, leeway: Leeway) -> None:
        count = len(links.source)
        choices = sparse.csr_array(
            (share, (np.arange(links.turns), links.turn_from)), shape=(count, links.edges)
        )
        strays = sparse.diags_array((links.target != OUTSIDE) * 1.0) - choices @ links.out_of
        measured = gauge_matrix(links, gauges.edge, gauges.fraction)
        stored = links.into - links.out_of
        self._from_measured = _weighted_transpose(measured, gauges.error_vps)
        self._from_stored = _weighted_transpose(stored, leeway.storage_vps)
        self._from_prior = (
            _weighted_transpose(strays, leeway.link_vps) @ strays
            + _weighted_transpose(links.into, leeway.level_vps) @ links.into
        )
        # Flow along a plain road follows from that at the junctions, and needs no bound of its own.
        bounded = np.zeros(count)
        bounded[: links.turns] = links.diverges | links.merges
        self._stiffness = (bounded * _BOUND_STIFFNESS / leeway.link_vps**2)[:, None]
        normal = self._from_measured @ measured + self._from_stored @ stored + self._from_prior
        self._factors = splu(
            sparse.csc_array(normal + sparse.diags_array(self._stiffness[:, 0])),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
        )

    def solve(
        self,
        measured_vps: Floats,
        stored_vps: Floats,
        prior_vps: Floats,
        *,
        most_vps: Floats | float = np.inf,
        rounds: int = 200,
    ) -> Floats:
        """Link flows from 0 to `most_vps`, given flows by detector, storage by edge and a prior by link."""
        pull = (
            self._from_measured @ measured_vps + self._from_stored @ stored_vps + self._from_prior @ prior_vps
        )
        feasible = np.minimum(prior_vps, most_vps) + np.zeros_like(pull)
        excess = np.zeros_like(pull)
        for _ in range(rounds):
            flows = self._factors.solve(pull + self._stiffness * (feasible - excess))
            step = flows - feasible
            wanted = feasible + _RELAXATION * step + excess
            feasible = np.minimum(np.maximum(wanted, 0), most_vps)
            excess = wanted - feasible
            if np.abs(step * (self._stiffness > 0)).max() < TOLERANCE_VPS:
                break
        return np.asarray(np.minimum(np.maximum(flows, 0), most_vps))


def _weighted_transpose(rows: sparse.csr_array, error: Floats | float) -> sparse.csr_array:
    weight = np.broadcast_to(1 / np.square(error), rows.shape[0])
    return sparse.csr_array(rows.T @ sparse.diags_array(weight))
