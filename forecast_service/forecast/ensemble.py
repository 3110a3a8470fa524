"""Runs all members in one particle simulation, as copies of the network that never meet."""

import os
import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from forecast_service.forecast.model import Model
from forecast_service.particleclaw import Fluxes, Inputs, Profile, Roads, Simulation
from ingest.arrays import Floats, Ints

MINUTE_S = 60


class Controls(NamedTuple):
    """The inputs of five minutes, by member and piece, or by member and turn for `share`."""

    demand_vps: Floats
    share: Floats
    merging: Floats
    limit_vps: Floats
    """The most that leaves each piece: finite at the head of a queue."""


class Stretches(NamedTuple):
    """Where each member is jammed at each minute, on the axis of `ingest.network.along`."""

    minute: Ints
    member: Ints
    start_m: Floats
    end_m: Floats


@dataclass(frozen=True, eq=False)
class Trajectory:
    """What the solver gave. Speeds and densities are by time of `minutes`, member and sampled place.

    Like a reading, each is the mean since the time before.
    """

    stretches: Stretches
    minutes: Ints
    density_vpm: Floats
    speed_mps: Floats
    balance_error: float
    solve_seconds: float

    @property
    def members(self) -> int:
        return int(self.speed_mps.shape[1])


class Ensemble:
    """Starts from a density for each member and piece, and samples `places_m` in each advance."""

    def __init__(self, model: Model, fluxes: Fluxes, density_vpm: Floats, places_m: Floats) -> None:
        pieces, links = model.pieces, model.pieces.links
        self._members, self._pieces = len(density_vpm), pieces
        shift = np.arange(self._members)[:, None] * links.edges
        copies = np.tile(np.arange(links.edges), self._members)
        roads = Roads(
            pieces.length_m[copies],
            fluxes.take(copies),
            (links.turn_from + shift).ravel(),
            (links.turn_to + shift).ravel(),
        )
        self.solve_seconds = -time.perf_counter()
        initial = Profile(np.arange(len(copies)), np.zeros(len(copies)), density_vpm.ravel())
        self._simulation = Simulation(roads, initial, threads=os.cpu_count() or 1)
        self.solve_seconds += time.perf_counter()
        jam_vpm = np.where(
            model.assumed, 2 * fluxes.jam_density, fluxes.density_at_speed(model.jam_speed_mps)
        )
        self._jam_vpm = jam_vpm[copies]
        piece, x = pieces.locate(places_m)
        self._points = (piece + shift).ravel(), np.tile(x, self._members)
        self._point_fluxes = fluxes.take(piece)
        self._stretches = [self._simulation.stretches_above(self._jam_vpm)]
        self._minutes, self._densities = [0], [self._simulation.density(*self._points)]

    def vehicles(self) -> Floats:
        """By member and piece, with those that wait to enter it."""
        return (self._simulation.vehicles() + self._simulation.waiting()).reshape(self._members, -1)

    def advance(self, controls: Controls, minutes: int) -> None:
        demand, share, merging, limit = (np.ascontiguousarray(values).ravel() for values in controls)
        inputs = Inputs(demand, share, merging, np.full(len(limit), np.inf), limit)
        self.solve_seconds -= time.perf_counter()
        samples = []
        for _ in range(minutes):
            self._simulation.advance(MINUTE_S, inputs)
            self._stretches.append(self._simulation.stretches_above(self._jam_vpm))
            samples.append(self._simulation.density(*self._points))
        self.solve_seconds += time.perf_counter()
        self._minutes.append(self._minutes[-1] + minutes)
        self._densities.append(np.mean(samples, axis=0))

    def trajectory(self) -> Trajectory:
        copy, start, end = (np.concatenate(part) for part in zip(*self._stretches, strict=True))
        minute = np.repeat(np.arange(len(self._stretches)), [len(found[0]) for found in self._stretches])
        member, piece = np.divmod(copy, len(self._pieces.edge))
        origin_m = self._pieces.start_m[piece]
        density = np.reshape(self._densities, (len(self._minutes), self._members, -1))
        return Trajectory(
            Stretches(minute, member, origin_m + start, origin_m + end),
            np.array(self._minutes),
            density,
            self._point_fluxes.speed(density),
            self._simulation.balance_error,
            self.solve_seconds,
        )
