"""From a network and past readings to its model."""

import logging
from dataclasses import replace

import numpy as np
import pandas as pd

from ingest.calibration.flows import typical_flows
from ingest.calibration.fluxes import detector_free_speeds_mps, edge_fluxes
from ingest.calibration.junctions import flow_sources, merging_shares
from ingest.calibration.model import Calibration
from ingest.calibration.response import fit_response
from ingest.calibration.sites import Sites
from ingest.detectors.grid import Grid
from ingest.detectors.health import assess_health, screen
from ingest.network.model import Network

log = logging.getLogger(__name__)


def calibrate(network: Network, detectors: pd.DataFrame, grid: Grid) -> tuple[Calibration, Grid]:
    """The model, and the readings that it believes. `detectors` are the placed ones, as `grid` has them."""
    sites = Sites(network, detectors)
    log.info("Judging %d detectors", len(detectors))
    health = assess_health(grid, detectors, network).reset_index(drop=True)
    grid = believable(screen(grid, detectors, network), health.assign(scale=1.0))
    log.info("Balancing flows over %d edges", len(network.edges))
    flows = typical_flows(sites, grid)
    grid = replace(grid, flow_vps=grid.flow_vps * flows.scale)
    log.info("Fitting fundamental diagrams")
    free_speed_mps = detector_free_speeds_mps(sites, grid)
    busiest_vps = (sites.links.into @ flows.link_vps).max(axis=1)
    parts = [
        edge_fluxes(sites, grid, free_speed_mps, busiest_vps),
        merging_shares(sites, grid, free_speed_mps, busiest_vps),
        flow_sources(sites, np.asarray(np.isfinite(grid.flow_vps).any(axis=0))),
    ]
    edges = pd.concat(parts, axis=1)
    calibration = Calibration(edges, health.assign(scale=flows.scale), flows.periods, flows.link_vps)
    log.info("Fitting the drivers' response to queues")
    return replace(calibration, response=fit_response(sites, grid, calibration)), grid


def believable(grid: Grid, verdicts: pd.DataFrame) -> Grid:
    """Without what faulty detectors say, and with flows scaled to the whole road.

    `verdicts` has the columns of `Calibration.detectors`, and a row for each column of the grid.
    """
    faulty = (verdicts.health == "faulty").to_numpy()
    flow = np.where(faulty, np.nan, grid.flow_vps * verdicts.scale.to_numpy(np.float64))
    speed = np.where(faulty & ~verdicts.speed_ok.to_numpy(bool), np.nan, grid.speed_mps)
    return replace(grid, flow_vps=flow, speed_mps=speed)
