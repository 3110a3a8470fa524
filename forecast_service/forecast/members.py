"""The pipeline from the latest readings to the solver's run of every ensemble member.

    readings -> state -> outlook -> inputs -> ensemble run

Each stage has its folder, takes the record of the stage before, and returns its own.
"""

from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from forecast_service.forecast.ensemble.free_speeds import with_free_speeds
from forecast_service.forecast.ensemble.run import MINUTE_S, Ensemble, Script, Trajectory
from forecast_service.forecast.inputs.holding import Holding
from forecast_service.forecast.inputs.reported import reported_queues_s, with_queues, without_queues
from forecast_service.forecast.inputs.steering import Steering
from forecast_service.forecast.inputs.unsteered import unsteered_speeds_mps
from forecast_service.forecast.outlook.ahead import Outlook, can_look_ahead, look_ahead, member_quantiles
from forecast_service.forecast.outlook.history import History
from forecast_service.forecast.outlook.incidents import incident_heads_m
from forecast_service.forecast.readings.present import Present
from forecast_service.forecast.state.estimate import State, estimate_state
from ingest.arrays import Floats
from ingest.detectors.grid import STEP_S

_STEP_MIN = STEP_S // MINUTE_S
_LARGE_NETWORK = 5000  # pieces
_DISCHARGE_SPREAD = 0.15  # of a held queue's discharge, between the quantiles 0 and 1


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
    """The inputs, without the closures of the reported incidents."""


def run_members(
    history: History,
    present: Present,
    horizon_min: int,
    places_m: Floats,
    reported: Reported | None = None,
    *,
    vary_flows: bool = False,
    members: int | None = None,
) -> Members:
    """Run the solver for each member, and sample its speeds at `places_m` every five minutes.

    With `vary_flows` the members differ in their free flows too, on which the cost of an event depends.
    A now-cast's queues gain nothing by that, since they are steered by their speeds.
    """
    model = history.model
    members = members or (9 if len(model.pieces.edge) < _LARGE_NETWORK else 5)
    steps = np.diff(np.r_[np.arange(0, horizon_min, _STEP_MIN), horizon_min]).tolist()

    state = estimate_state(model, present)
    lasts_s = np.full(len(model.pieces.edge), np.nan)
    if reported:
        lasts_s = reported_queues_s(history, state, reported.places_m, reported.remaining_s)
    outlook = _outlook(history, state, lasts_s, len(steps), members)
    if outlook is None:
        discharge = 1 + _DISCHARGE_SPREAD * (member_quantiles(members) - 0.5)
        inputs: Holding | Steering = Holding(model, state, discharge, released=np.isfinite(lasts_s))
    else:
        inputs = Steering(model, outlook, vary_flows=vary_flows)
    ensemble = Ensemble(model, inputs.width, inputs.density_vpm, places_m)
    for step, minutes in enumerate(steps, 1):
        inputs.advance(ensemble, step, minutes)
        ensemble.sample()

    trajectory, script, incidents_m = ensemble.trajectory(), ensemble.script, incident_heads_m(history, state)
    if reported:
        script = with_queues(model, state, script, lasts_s)
        trajectory = reported.replay(script, places_m)
        trajectory = replace(trajectory, solve_seconds=trajectory.solve_seconds + ensemble.solve_seconds)
        incidents_m = np.r_[incidents_m, reported.places_m]
    return Members(with_free_speeds(model, trajectory, inputs.free_speed_mps, places_m), incidents_m, script)


def _outlook(history: History, state: State, reported_s: Floats, steps: int, members: int) -> Outlook | None:
    """Return what the detectors may read but for the reported queues, or None if nothing tells that."""
    model = history.model
    if not can_look_ahead(history, state.present):
        return None
    if np.isfinite(reported_s).any():
        state = estimate_state(model, without_queues(model, state.present, reported_s))
    return look_ahead(history, state.present, unsteered_speeds_mps(model, state), steps, members)
