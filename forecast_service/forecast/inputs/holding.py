"""The inputs where there is no history: those of the present, held.

Each queue keeps its discharge. What arrives at its tail and does not leave by its head makes it grow, as
far as that stands out of the disagreement between detectors.
"""

from typing import NamedTuple

import numpy as np

from forecast_service.forecast.ensemble.run import Controls
from forecast_service.forecast.inputs import controls
from forecast_service.forecast.outlook.analogs import member_quantiles
from forecast_service.forecast.readings.present import Present
from forecast_service.forecast.road.model import Model, widened
from forecast_service.forecast.state.zones import Zones
from ingest.arrays import Bools, Floats
from ingest.calibration.balance import CONSERVATION_VPS, Balance
from ingest.calibration.sites import REACH_M

_TAIL_LEEWAY = 0.5  # of capacity
_MOST_DISAGREEMENT = 0.4
_GROWTH_M = 20_000.0
_DISCHARGE_SPREAD = 0.15  # between the quantiles 0 and 1


class Held(NamedTuple):
    width: Floats
    density_vpm: Floats
    controls: Controls


def hold(model: Model, present: Present, members: int) -> Held:
    """The members differ in the discharge of every queue; the middle one has it as measured."""
    links, speed = model.pieces.links, present.speed_mps[-1]
    # With no diagram of its own to tell a queue from a slow road by, only a jammed detector is queued.
    slow = model.jammed(present.speed_mps, present.flow_vps)
    speeds = Zones(model, np.isfinite(speed)).queue_speeds_mps(np.where(slow[-1], speed, np.nan))
    queued = np.isfinite(speeds)

    flow = _present_flows_vps(model, present, slow)
    used = np.isfinite(flow)
    gauges = controls.gauges(model, used, slow[-1], controls.COUNT_ERROR)
    prior = controls.todays_prior_vps(model, np.array([present.at_s]), flow[None])
    tails = queued & np.roll(model.pieces.continues & ~queued, 1)

    def balanced(leeway_vps: Floats | float, stored_vps: Floats) -> Floats:
        leeway = model.leeway._replace(storage_vps=leeway_vps)
        balance = Balance(links, gauges, model.usual_share[:, 0], leeway)
        return balance.solve(flow[used, None], stored_vps[:, None], prior)

    loose = balanced(
        np.where(tails, _TAIL_LEEWAY * model.fluxes.capacity, CONSERVATION_VPS), np.zeros(links.edges)
    )
    surplus = np.where(tails, (links.into @ loose - links.out_of @ loose)[:, 0], 0)
    noise = _disagreement(model, flow, slow[-1]) * (links.into @ loose)[:, 0]
    believed = np.sign(surplus) * np.clip(2 * (np.abs(surplus) - noise), 0, np.abs(surplus))
    flows = balanced(CONSERVATION_VPS, believed)
    width = controls.widths(model, (links.out_of @ flows).T, speeds[None], upstream_m=_GROWTH_M)

    flows, speeds = np.tile(flows, members), np.tile(speeds, (members, 1))
    held = controls.controls_for(model, flows, np.isfinite(speeds))
    discharge = 1 + _DISCHARGE_SPREAD * (member_quantiles(members)[:, None] - 0.5)
    density = controls.densities_vpm(model, widened(model.fluxes, width), flows, speeds)
    return Held(width, density, held._replace(limit_vps=held.limit_vps * discharge))


def _present_flows_vps(model: Model, present: Present, slow: Bools) -> Floats:
    """The mean of the last intervals, unless a front passed in them. A queue's is near its diagram."""
    own = model.detector_fluxes
    steady = (slow == slow[-1]).all(axis=0)
    flow = np.where(steady, present.flow_vps.mean(axis=0), present.flow_vps[-1])
    on_diagram = own.flow(own.density_at_speed(np.nan_to_num(present.speed_mps[-1])))
    low, high = controls.WIDTH_RANGE
    in_queue = np.where(np.isnan(flow), on_diagram, np.clip(flow, low * on_diagram, high * on_diagram))
    return np.where(slow[-1], in_queue, flow)


def _disagreement(model: Model, flow_vps: Floats, slow: Bools) -> float:
    """By what share of their flow neighbouring detectors may differ with no front between them."""
    order = np.argsort(model.sites.place_m)
    order = order[flow_vps[order] > 0]
    alike = (np.diff(model.sites.place_m[order]) < 2 * REACH_M) & ~np.diff(slow[order])
    differences = np.abs(np.diff(np.log(flow_vps[order])))[alike]
    return min(3 * float(np.median(differences)), _MOST_DISAGREEMENT) if len(differences) else 0.0
