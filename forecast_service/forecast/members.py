"""From the present to the run of every ensemble member."""

from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from forecast_service.forecast.ensemble.run import MINUTE_S, Ensemble, Script, Trajectory
from forecast_service.forecast.inputs.holding import hold
from forecast_service.forecast.inputs.incidents import Overlay, find_incidents, without
from forecast_service.forecast.inputs.steering import Steering
from forecast_service.forecast.outlook.analogs import look_ahead
from forecast_service.forecast.outlook.history import History
from forecast_service.forecast.readings.present import Present
from forecast_service.forecast.road.model import QUEUED, Model
from ingest.arrays import Bools, Floats
from ingest.calibration.sites import REACH_M
from ingest.detectors.grid import STEP_S
from ingest.network.along import around, pick

_STEP_MIN = STEP_S // MINUTE_S
_LARGE_NETWORK = 5000  # pieces


class Reported(Protocol):
    """Incidents that operators have reported."""

    @property
    def places_m(self) -> Floats: ...

    @property
    def remaining_s(self) -> Floats:
        """How long each has yet to last; NaN for one that has not begun."""

    def replay(self, script: Script, places_m: Floats) -> Trajectory:
        """The run again, with them."""


class Members(NamedTuple):
    trajectory: Trajectory
    incidents_m: Floats
    """The heads of the queues that are taken for incidents, on the axis of `ingest.network.along`."""
    script: Script
    """The inputs, without the reported incidents."""


def run_members(
    history: History,
    present: Present,
    horizon_min: int,
    places_m: Floats,
    reported: Reported | None = None,
    *,
    vary_flows: bool = False,
) -> Members:
    """Run the solver for each member, and sample its speeds at `places_m` every five minutes.

    With `vary_flows` the members differ in their free flows too, on which the cost of an event depends.
    The queues of history gain nothing by that, since they are steered by their speeds.
    """
    model = history.model
    members = 9 if len(model.pieces.edge) < _LARGE_NETWORK else 5
    steps = np.diff(np.r_[np.arange(0, horizon_min, _STEP_MIN), horizon_min]).tolist()
    if history.serves(present):
        ensemble, free_mps, incidents_m = _steered(
            history, present, steps, members, places_m, reported, vary_flows=vary_flows
        )
    else:
        ensemble, incidents_m = _held(model, present, steps, members, places_m), np.zeros(0)
        jammed = model.jammed(present.speed_mps[-1], present.flow_vps[-1])
        free_mps = np.where(jammed, np.nan, present.speed_mps[-1])[None, None]
    trajectory = ensemble.trajectory()
    if reported:
        trajectory = reported.replay(ensemble.script, places_m)
        trajectory = replace(trajectory, solve_seconds=trajectory.solve_seconds + ensemble.solve_seconds)
        incidents_m = np.r_[incidents_m, reported.places_m]
    return Members(_with_free_speeds(model, trajectory, free_mps, places_m), incidents_m, ensemble.script)


def _steered(
    history: History,
    present: Present,
    steps: list[int],
    members: int,
    places_m: Floats,
    reported: Reported | None,
    *,
    vary_flows: bool,
) -> tuple[Ensemble, Floats, Floats]:
    """Also gives the speeds of free traffic at the detectors, and the heads of the incidents found."""
    model, moments = history.model, history.nearest(present)
    incidents = find_incidents(model, history, present, moments)
    usual = without(present, incidents)
    if len(incidents.head):
        moments = history.nearest(usual)
    outlook = look_ahead(history, usual, moments, len(steps), members, vary_flows=vary_flows)
    steering = Steering(model, outlook, present.at_s)
    ensemble = Ensemble(model, steering.width, steering.density_vpm, places_m)
    for step, minutes in enumerate(steps, 1):
        ensemble.advance(steering.controls(step, ensemble.vehicles()), minutes)
        ensemble.sample()
    if len(incidents.head):
        overlay = Overlay(model, incidents, hold(model, present, members))
        if reported:
            overlay.end_as_reported(reported.places_m, reported.remaining_s)
        ensemble = _overlaid(model, ensemble, overlay, steering.queued, places_m)
    return ensemble, steering.free_speed_mps, model.pieces.end_m[incidents.head[incidents.unusual]]


def _held(model: Model, present: Present, steps: list[int], members: int, places_m: Floats) -> Ensemble:
    held = hold(model, present, members)
    ensemble = Ensemble(model, held.width, held.density_vpm, places_m)
    for minutes in steps:
        ensemble.advance(held.controls, minutes)
        ensemble.sample()
    return ensemble


def _overlaid(model: Model, usual: Ensemble, overlay: Overlay, queued: Bools, places_m: Floats) -> Ensemble:
    """The usual inputs again, with the incidents' queues in the state and their own inputs laid over them."""
    density_vpm, steps = usual.script
    ensemble = Ensemble(model, overlay.width(steps[0].width, 0), overlay.density_vpm(density_vpm), places_m)
    for step, (minutes, width, controls, *_) in enumerate(steps, 1):
        ensemble.set_diagrams(overlay.width(width, step), model.fluxes)
        ensemble.advance(overlay.controls(controls, step, ensemble.jammed() & ~queued[step]), minutes)
        ensemble.sample()
    ensemble.solve_seconds += usual.solve_seconds
    return ensemble


def _with_free_speeds(model: Model, trajectory: Trajectory, free_mps: Floats, places_m: Floats) -> Trajectory:
    """A diagram cannot explain the speeds of free traffic. Where the solver has no queue, the detectors do.

    `free_mps` is by time, member and detector, and is joined by straight lines along the road.
    """
    limit_mps = model.network.edges.speed_limit_mps.to_numpy(np.float64)[model.pieces.edge]
    live = np.isfinite(free_mps[0, 0])
    relative, marks_m = (free_mps / limit_mps[model.detector_piece])[..., live], model.sites.place_m[live]
    before, after = around(places_m, marks_m, REACH_M)
    before, after = np.where(before < 0, after, before), np.where(after < 0, before, after)
    back_m, ahead_m = np.abs(places_m - pick(marks_m, before)), np.abs(pick(marks_m, after) - places_m)
    toward_after = back_m / (back_m + ahead_m + 1e-9)
    piece = model.pieces.locate(places_m)[0]
    joined = pick(relative, before) * (1 - toward_after) + pick(relative, after) * toward_after
    joined = np.maximum(joined * limit_mps[piece], model.jam_speed_mps[piece])
    free = (trajectory.speed_mps > QUEUED * model.fluxes.free_speed[piece] + 1e-6) & np.isfinite(joined)
    return replace(trajectory, speed_mps=np.where(free, joined, trajectory.speed_mps))
