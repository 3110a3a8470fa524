"""Queues that history does not explain.

The day is first forecast as if they were not there. Those inputs are then replayed from the true state. For
as long as an incident may last, its queue keeps today's discharge, ramp flows and turning shares, so that its
tail moves with the demand that reaches it. Where it spreads past an exit, some drivers leave.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from forecast_service.forecast.ensemble.run import Controls
from forecast_service.forecast.inputs.controls import heads
from forecast_service.forecast.inputs.holding import Held
from forecast_service.forecast.outlook.analogs import member_quantiles
from forecast_service.forecast.outlook.history import History, Moments
from forecast_service.forecast.readings.present import Present
from forecast_service.forecast.road.model import Model
from forecast_service.forecast.state.zones import Zones
from ingest.arrays import Bools, Floats, Ints
from ingest.detectors.grid import STEP_S
from ingest.network.along import around, nearest, pick

_SEVERE = 0.3  # of the free speed; milder surprises fade by themselves, and are left to the outlook
_AS_SLOW = 0.2  # of the free speed: a past queue within this of today's speed is like it
_EXPLAINED = 0.1  # the weight of the similar moments that must have had such a queue
_LOST = 0.15  # the share by which the flow must be below theirs
_STARVED_M = 5000.0  # how far downstream the flows tell of the incident rather than of the day
_MEDIAN_DURATION_S = 30 * 60.0
_REPORTED_M = 1500.0  # a queue this near to a reported incident is that incident's
_DIVERSION, _DIVERSION_M = 0.1, 2000.0  # the share of drivers who take an exit after so much unusual queue


class Incidents(NamedTuple):
    head: Ints
    """By incident: the last piece of its queue."""
    unusual: Bools
    """By incident: False for a queue at detectors that have no history, which is carried the same way."""
    queue: Bools
    """By piece."""
    touched: Bools
    """By detector: in one of the queues, or starved by it."""


def find_incidents(model: Model, history: History, present: Present, moments: Moments) -> Incidents:
    own, speed, pieces = model.detector_fluxes, present.speed_mps[-1], model.pieces
    jammed = model.jammed(speed, present.flow_vps[-1])
    severe = jammed & (speed < _SEVERE * own.free_speed)
    then = np.take_along_axis(history.speed_mps, moments.row, axis=0)
    weight = moments.weight * np.isfinite(then)
    as_slow = then < speed + _AS_SLOW * own.free_speed
    usual_vps = (moments.weight * np.nan_to_num(np.take_along_axis(history.flow_vps, moments.row, 0))).sum(0)
    unexplained = (weight * as_slow).sum(axis=0) < _EXPLAINED * weight.sum(axis=0)
    unexplained &= ~(present.flow_vps[-1] > (1 - _LOST) * usual_vps)
    unknown = jammed & (weight.sum(axis=0) == 0)
    unexplained = (severe & unexplained) | unknown
    if not unexplained.any():
        return Incidents(
            np.zeros(0, np.int64),
            np.zeros(0, bool),
            np.zeros(len(pieces.edge), bool),
            np.zeros(len(speed), bool),
        )

    queued = np.isfinite(Zones(model, np.isfinite(speed)).queue_speeds_mps(np.where(jammed, speed, np.nan)))
    queue = np.cumsum(queued & ~np.roll(queued & pieces.continues, 1)) * queued
    head = np.flatnonzero(heads(model, queued))
    # A queue's cause is at its head, so the last detector that is deep in it speaks for it.
    deep = np.flatnonzero(severe | unknown)
    witness = np.r_[deep, -1][around(pieces.end_m[head], model.sites.place_m[deep], _STARVED_M)[0]]
    found = (witness >= 0) & unexplained[witness] & (queue[model.detector_piece[witness]] == queue[head])
    # One new detector in a queue that its neighbours know well changes nothing.
    known_queues = queue[model.detector_piece[jammed & ~unknown]]
    found &= ~(unknown[witness] & np.isin(queue[head], known_queues))
    head, unusual = head[found], ~unknown[witness[found]]
    inside = np.isin(queue, queue[head])
    starved = around(model.sites.place_m, pieces.end_m[head], _STARVED_M)[0] >= 0
    return Incidents(head, unusual, inside, inside[model.detector_piece] | (starved & ~jammed))


def without(present: Present, incidents: Incidents) -> Present:
    """The present as if the detectors that the incidents touch were dead."""
    return present._replace(
        speed_mps=np.where(incidents.touched, np.nan, present.speed_mps),
        flow_vps=np.where(incidents.touched, np.nan, present.flow_vps),
    )


class Overlay:
    """Lays the incidents over the inputs of the day without them."""

    def __init__(self, model: Model, incidents: Incidents, held: Held) -> None:
        pieces, links, edges = model.pieces, model.pieces.links, model.network.edges
        self._pieces, self._links, self._held, self._queue = pieces, links, held, incidents.queue
        carriageway, kind = edges.carriageway.to_numpy()[pieces.edge], edges.kind.to_numpy()[pieces.edge]
        feeds = np.bincount(links.turn_from, incidents.queue[links.turn_to], links.edges) > 0
        joining = (kind == "on_ramp") & np.isin(carriageway, carriageway[feeds & (kind == "on_ramp")])
        self._here = incidents.queue | feeds | joining
        # Durations are exponential over the members, and the first has the longest.
        self._duration_s = -_MEDIAN_DURATION_S * np.log2(member_quantiles(len(held.density_vpm)))[:, None]

        exits = links.diverges & (kind[links.turn_to] == "off_ramp")
        exit_m = pieces.end_m[links.turn_from[exits]]
        since_last_m = np.fmin(exit_m - pick(exit_m, around(exit_m - 1, exit_m, np.inf)[0]), _DIVERSION_M)
        self._diverting = np.zeros(links.turns)
        self._diverting[exits] = _DIVERSION * since_last_m / _DIVERSION_M

    def end_as_reported(self, places_m: Floats, remaining_s: Floats) -> None:
        """A queue at a reported incident lasts as long as that, in every member."""
        links, begun = self._links, np.flatnonzero(~np.isnan(remaining_s))
        inner = self._here[links.turn_from] & self._here[links.turn_to]
        turns = np.ones(inner.sum()), (links.turn_from[inner], links.turn_to[inner])
        group = connected_components(sparse.csr_array(turns, (links.edges, links.edges)), directed=False)[1]
        queued = np.flatnonzero(self._queue)
        near = nearest(places_m[begun], self._pieces.end_m[queued], _REPORTED_M)
        known_s = np.full(links.edges, np.nan)
        np.fmax.at(known_s, group[queued[near[near >= 0]]], remaining_s[begun][near >= 0])
        self._duration_s = np.where(np.isnan(known_s[group]), self._duration_s, known_s[group])

    def density_vpm(self, usual: Floats) -> Floats:
        """At the start, by member and piece."""
        return np.where(self._queue, self._held.density_vpm, usual)

    def width(self, usual: Floats, step: int) -> Floats:
        """By member and piece."""
        return np.where(self._lasts(step) & self._queue, self._held.width, usual)

    def controls(self, usual: Controls, step: int, unusual_queue: Bools) -> Controls:
        """`unusual_queue` marks, by member and piece, where there is a queue only because of an incident."""
        links, held = self._links, self._held.controls
        lasting = self._lasts(step) & self._here
        share = usual.share + self._diverting * unusual_queue[:, links.turn_from]
        share /= (links.out_of[:, : links.turns] @ share.T).T[:, links.turn_from]
        return Controls(
            np.where(lasting, held.demand_vps, usual.demand_vps),
            np.where(lasting[:, links.turn_from], held.share, share),
            np.where(lasting, held.merging, usual.merging),
            np.where(lasting, held.limit_vps, usual.limit_vps),
        )

    def _lasts(self, step: int) -> Bools:
        """By member, as a column or by piece."""
        return self._duration_s > (step - 0.5) * STEP_S
