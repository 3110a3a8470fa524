"""From flows at detectors to flows on links, and from those to the solver's state and inputs."""

import numpy as np

from forecast_service.forecast.ensemble.run import Controls
from forecast_service.forecast.road.model import Model
from forecast_service.particleclaw import Fluxes
from ingest.arrays import Bools, Floats, Ints
from ingest.calibration.balance import Gauges
from ingest.calibration.links import OUTSIDE
from ingest.detectors.grid import STEP_S
from ingest.network.along import around, pick

BELOW_CAPACITY = 0.97  # free traffic is kept under capacity, lest rounding start a queue
COUNT_ERROR = 0.05  # of capacity
WIDTH_RANGE = (0.3, 1.5)
_FREE_LOAD = 0.95
_RIGHT_OF_WAY = 1.5


def heads(model: Model, queued: Bools) -> Bools:
    """The queued pieces, along the last axis, after which the road is free or ends."""
    pieces, links = model.pieces, model.pieces.links
    onward = np.zeros(queued.shape)
    np.add.at(onward.T, links.turn_from, queued.T[links.turn_to])
    return queued & np.where(pieces.continues, ~np.roll(queued, -1, axis=-1), onward == 0)


def gauges(model: Model, used: Bools, queued: Bools, error: Floats | float) -> Gauges:
    """`error` is a share of capacity. A queue's flow counts at the piece's end, where it sets the speed."""
    fraction = np.where(queued, 1.0, model.detector_fraction)
    return Gauges(model.detector_piece[used], fraction[used], (error * model.detector_fluxes.capacity)[used])


def todays_prior_vps(model: Model, times_s: Ints, flow_vps: Floats) -> Floats:
    """Typical link flows by time, scaled to the load of `flow_vps`, which is by time and detector."""
    typical = model.typical_flows_vps(times_s - STEP_S // 2)
    usual = np.where(np.isfinite(flow_vps), (model.at_detectors @ typical).T, 0).sum(axis=1)
    return np.asarray(typical * (np.nansum(flow_vps, axis=1) + 1e-9) / (usual + 1e-9))


def widths(model: Model, flow_vps: Floats, speed_mps: Floats, *, upstream_m: float = 0.0) -> Floats:
    """A factor on each piece's diagram for today. The arguments are by time and piece; NaN is free traffic.

    Detectors and lane counts disagree by more than a queue can bear, since a few percent of flow are ten km/h
    in it. So each queued piece is made as much wider or narrower as gives it its speed at its balanced flow.
    The road that a queue may grow into, up to `upstream_m`, is taken to be like it. Every free piece stays
    wide enough for its flow.
    """
    usual, queued, middle_m = model.fluxes, np.isfinite(speed_mps), model.pieces.middle_m
    on_diagram = usual.flow(usual.density_at_speed(np.nan_to_num(speed_mps)))
    balanced, expected = (flow_vps * queued).sum(axis=0), (on_diagram * queued).sum(axis=0)
    padding = np.maximum(0.2 * usual.capacity - expected, 0)  # a standing queue says nothing of the width
    factor = (balanced + padding) / (expected + padding)
    ever = queued.any(axis=0)
    ahead = pick(factor[ever], around(middle_m, middle_m[ever], upstream_m)[1])
    factor = np.where(ever | np.isnan(ahead), factor, ahead)
    needed = (flow_vps * ~queued).max(axis=0) / (_FREE_LOAD * usual.capacity)
    return np.asarray(np.clip(np.maximum(factor, needed), *WIDTH_RANGE))


def densities_vpm(model: Model, fluxes: Fluxes, flows_vps: Floats, speed_mps: Floats) -> Floats:
    """By member and piece: from the speed in a queue, and elsewhere from the flow."""
    links = model.pieces.links
    flow = (links.into @ flows_vps + links.out_of @ flows_vps).T / 2
    free = fluxes.free_density(np.minimum(flow, BELOW_CAPACITY * fluxes.capacity))
    return np.where(np.isfinite(speed_mps), fluxes.density_at_speed(np.nan_to_num(speed_mps)), free)


def most_flow_vps(model: Model, capacity_vps: Floats) -> Floats:
    """By link, as a column: what the narrower of its two pieces carries."""
    links = model.pieces.links
    capacity = np.r_[capacity_vps, np.inf]
    side_road = np.r_[links.diverges | links.merges, links.source[links.turns :] == OUTSIDE]
    narrower = np.minimum(capacity[links.source], capacity[links.target])
    return np.asarray(np.where(side_road, BELOW_CAPACITY * narrower, narrower)[:, None])


def controls_for(model: Model, flows_vps: Floats, queued: Bools) -> Controls:
    """`flows_vps` is by link and member, and `queued` by member and piece."""
    links = model.pieces.links
    outflow = (links.out_of @ flows_vps).T
    return Controls(
        links.demand(flows_vps).T,
        links.shares(flows_vps, model.usual_share).T,
        _merging(model, flows_vps, queued),
        np.where(heads(model, queued), outflow, np.inf),
    )


def _merging(model: Model, flows_vps: Floats, queued: Bools) -> Floats:
    """The calibrated shares, but at a merge with a queue, those that give each approach its flow."""
    links = model.pieces.links
    turns = slice(links.turns)
    part = flows_vps[turns] / np.maximum((links.into @ flows_vps)[links.turn_to], 1e-9)
    waiting = np.zeros(flows_vps.shape)
    waiting[turns] = queued.T[links.turn_from]
    contested = links.merges[:, None] & ((links.into @ waiting)[links.turn_to] > 0)
    usual = model.merging[links.turn_from, None]
    needed = np.where(waiting[turns] > 0, part, np.maximum(usual, _RIGHT_OF_WAY * part))
    merging = np.tile(model.merging, (len(queued), 1))
    turn, member = np.nonzero(contested)
    merging[member, links.turn_from[turn]] = np.maximum(needed[turn, member], 1e-3)
    return merging
