"""A fundamental diagram for every edge: measured on it, inferred from its neighbours, or a default."""

import numpy as np
import pandas as pd

from ingest.arrays import Bools, Floats
from ingest.calibration import priors
from ingest.calibration.bottlenecks import with_bottlenecks
from ingest.calibration.diagrams import SLOW, fit_diagrams, free_speeds_mps, jam_density_vpm
from ingest.calibration.model import DEFAULT, INFERRED, MEASURED
from ingest.calibration.sites import REACH_M, Sites
from ingest.calibration.storage import with_measured_storage
from ingest.detectors.grid import Grid
from ingest.network.along import around, nearest, pick

_LIKE_ROAD_M = 20_000.0  # a carriageway keeps its character this far
_HEADROOM = 1.08  # a road that has never jammed can take somewhat more than it has carried


def detector_free_speeds_mps(sites: Sites, grid: Grid) -> Floats:
    return free_speeds_mps(grid, sites.network.edges.speed_limit_mps.to_numpy(np.float64)[sites.edge])


def edge_fluxes(sites: Sites, grid: Grid, free_speed_mps: Floats, busiest_vps: Floats) -> pd.DataFrame:
    """`grid` has the whole road's flows, and `busiest_vps` is each edge's highest typical flow."""
    edges = sites.network.edges
    queue_upstream = _queue_upstream(sites, grid, free_speed_mps)
    diagrams = fit_diagrams(grid, free_speed_mps, queue_upstream)
    free_speed, free_speed_source = _fill(
        sites, diagrams.free_speed_mps, edges.speed_limit_mps.to_numpy(np.float64)
    )
    capacity, capacity_source = _fill(sites, diagrams.capacity_vps, priors.capacity_vps(edges))
    wave_speed, wave_source = _fill(
        sites, diagrams.wave_speed_mps, np.full(len(edges), priors.WAVE_SPEED_MPS)
    )
    rounding = np.nan_to_num(sites.median_by_edge(diagrams.rounding), nan=priors.ROUNDING)
    least = _HEADROOM * np.fmax(sites.median_by_edge(diagrams.peak_vps), busiest_vps)
    raised = (capacity_source != MEASURED) & (capacity < least) & ~edges.assumed.to_numpy(bool)
    capacity = np.where(raised, least, capacity)
    capacity_source = np.where(raised, INFERRED, capacity_source)
    follows_capacity = np.where(capacity_source == DEFAULT, DEFAULT, INFERRED)
    fitted = pd.DataFrame(
        {
            "free_speed_mps": free_speed,
            "capacity_vps": capacity,
            "jam_density_vpm": jam_density_vpm(capacity, free_speed, wave_speed, rounding),
            "wave_speed_mps": wave_speed,
            "free_speed_source": free_speed_source,
            "capacity_source": capacity_source,
            "jam_density_source": np.where(wave_source == MEASURED, MEASURED, follows_capacity),
        }
    )
    fitted = with_bottlenecks(sites, grid, fitted, free_speed_mps, queue_upstream)
    return with_measured_storage(sites, grid, fitted)


def _fill(sites: Sites, by_detector: Floats, default: Floats) -> tuple[Floats, np.ndarray]:
    """An edge with no measurement departs from its default as the nearest measured one of its road does."""
    measured = sites.median_by_edge(by_detector)
    known = np.isfinite(measured)
    near = nearest(sites.edge_middle_m, sites.edge_middle_m[known], _LIKE_ROAD_M)
    inferred = default * pick((measured / default)[known], near)
    source = np.select([known, near >= 0], [MEASURED, INFERRED], DEFAULT)
    return np.where(known, measured, np.where(near >= 0, inferred, default)), source


def _queue_upstream(sites: Sites, grid: Grid, free_speed_mps: Floats) -> Bools:
    """Where the next detector upstream is slow, and this one stands on the narrowest road between the two."""
    speedy = np.flatnonzero(np.isfinite(free_speed_mps))
    before = around(sites.place_m - 1.0, sites.place_m[speedy], REACH_M)[0]
    slow = pick((grid.speed_mps / free_speed_mps)[:, speedy], before) < SLOW
    order = np.argsort(sites.edge_start_m)
    rank = np.argsort(order)[sites.edge]
    lanes, narrows = sites.network.edges.lanes.to_numpy()[order], sites.narrows[order]
    for detector in np.flatnonzero(slow.any(axis=0)):
        between = slice(rank[speedy[before[detector]]] + 1, rank[detector] + 1)
        if not narrows[between].any() or lanes[between].min() < lanes[rank[detector]]:
            slow[:, detector] = False
    return slow
