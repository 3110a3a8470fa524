"""From the present to the run of every ensemble member."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from forecast_service.forecast.ensemble import MINUTE_S, Controls, Ensemble, Trajectory
from forecast_service.forecast.history import History
from forecast_service.forecast.holding import Held, hold
from forecast_service.forecast.incidents import Incidents, Overlay, find_incidents, without
from forecast_service.forecast.model import QUEUED, Model
from forecast_service.forecast.outlook import look_ahead
from forecast_service.forecast.present import Present
from forecast_service.forecast.steering import Steering
from ingest.arrays import Floats, Ints
from ingest.calibration.sites import REACH_M
from ingest.detectors.grid import STEP_S
from ingest.network.along import around, pick

_STEP_MIN = STEP_S // MINUTE_S
_LARGE_NETWORK = 5000  # pieces


class Members(NamedTuple):
    trajectory: Trajectory
    incidents_m: Floats
    """The heads of the queues that are taken for incidents, on the axis of `ingest.network.along`."""


def run_members(
    model: Model, history: History, present: Present, horizon_min: int, places_m: Floats
) -> Members:
    """Run the solver for each member, and sample its speeds at `places_m` every five minutes."""
    members = 9 if len(model.pieces.edge) < _LARGE_NETWORK else 5
    steps = np.diff(np.r_[np.arange(0, horizon_min, _STEP_MIN), horizon_min])
    if not history.serves(present):
        return Members(_held(model, present, steps, members, places_m), np.zeros(0))
    moments = history.nearest(present)
    incidents = find_incidents(model, history, present, moments)
    usual = without(present, incidents)
    if len(incidents.head):
        moments = history.nearest(usual)
    outlook = look_ahead(history, usual, moments, len(steps), members)
    steering = Steering(model, outlook, present.at_s)
    ensemble, inputs = Ensemble(model, steering.width, steering.density_vpm, places_m), []
    for step, minutes in enumerate(steps, 1):
        inputs.append(steering.controls(step, ensemble.vehicles()))
        ensemble.advance(inputs[-1], minutes)
    if len(incidents.head):
        usual_seconds = ensemble.solve_seconds
        ensemble = _replayed(
            model, steering, inputs, steps, incidents, hold(model, present, members), places_m
        )
        ensemble.solve_seconds += usual_seconds
    trajectory = _with_free_speeds(model, ensemble.trajectory(), steering.free_speed_mps, places_m)
    return Members(trajectory, model.pieces.end_m[incidents.head[incidents.unusual]])


def _held(model: Model, present: Present, steps: Ints, members: int, places_m: Floats) -> Trajectory:
    held = hold(model, present, members)
    ensemble = Ensemble(model, held.width, held.density_vpm, places_m)
    for minutes in steps:
        ensemble.advance(held.controls, minutes)
    free_mps = np.where(
        model.jammed(present.speed_mps[-1], present.flow_vps[-1]), np.nan, present.speed_mps[-1]
    )
    return _with_free_speeds(model, ensemble.trajectory(), free_mps[None, None], places_m)


def _replayed(
    model: Model,
    steering: Steering,
    inputs: list[Controls],
    steps: Ints,
    incidents: Incidents,
    held: Held,
    places_m: Floats,
) -> Ensemble:
    """The usual inputs again, with the incidents' queues in the state and their own inputs laid over them."""
    overlay = Overlay(model, incidents, held)
    density = np.where(incidents.queue, held.density_vpm, steering.density_vpm)
    ensemble = Ensemble(model, overlay.width(steering.width, 0), density, places_m)
    for step, (usual, minutes) in enumerate(zip(inputs, steps, strict=True), 1):
        ensemble.set_width(overlay.width(steering.width, step))
        ensemble.advance(overlay.controls(usual, step, ensemble.jammed() & ~steering.queued[step]), minutes)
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
