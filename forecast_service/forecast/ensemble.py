"""Runs all members in one particle simulation, as copies of the network that never meet."""

import os
import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from forecast_service.forecast.intervals import Timeline, containing, joined
from forecast_service.forecast.model import Model
from forecast_service.particleclaw import Inputs, Profile, Roads, Simulation
from ingest.arrays import Bools, Floats, Ints

MINUTE_S = 60
_THREADED_PIECES = 10_000  # of all members; on fewer, starting threads each minute costs more than they save
_NEARLY = 1.15  # times the jam's threshold speed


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
    """`width`, a factor on each diagram, and `density_vpm` are by member and piece."""

    def __init__(self, model: Model, width: Floats, density_vpm: Floats, places_m: Floats) -> None:
        pieces, links = model.pieces, model.pieces.links
        self._model, self._members = model, len(density_vpm)
        self._copies = Timeline(pieces)
        self._width = np.broadcast_to(width, density_vpm.shape)
        shift = np.arange(self._members)[:, None] * links.edges
        roads = Roads(
            np.tile(pieces.length_m, self._members),
            model.widened_fluxes(self._width),
            (links.turn_from + shift).ravel(),
            (links.turn_to + shift).ravel(),
        )
        initial = Profile(np.arange(density_vpm.size), np.zeros(density_vpm.size), density_vpm.ravel())
        started_s = time.perf_counter()
        threads = (os.cpu_count() or 1) if density_vpm.size > _THREADED_PIECES else 1
        self._simulation = Simulation(roads, initial, take_turns=True, threads=threads)
        self.solve_seconds = time.perf_counter() - started_s
        self._sampled, x = pieces.locate(places_m)
        self._points = (self._sampled + shift).ravel(), np.tile(x, self._members)
        self._point_fluxes = model.fluxes.take(self._sampled)
        self._jam_vpm, self._nearly_vpm = (
            np.where(model.assumed, 2 * model.fluxes.jam_density, model.fluxes.density_at_speed(speed_mps))
            for speed_mps in (model.jam_speed_mps, _NEARLY * model.jam_speed_mps)
        )
        self._stretches = [self._jammed_stretches()]
        self._samples = [self._sample(0, self._simulation.density(*self._points))]

    def vehicles(self) -> Floats:
        """By member and piece, with those that wait to enter it."""
        return (self._simulation.vehicles() + self._simulation.waiting()).reshape(self._members, -1)

    def jammed(self) -> Bools:
        """By member and piece, by its mean density."""
        return self.vehicles() > self._jam_vpm * self._width * self._model.pieces.length_m

    def set_width(self, width: Floats) -> None:
        """Every vehicle is kept."""
        if not np.array_equal(width, self._width):
            self._width = width
            self._simulation.set_fluxes(self._model.widened_fluxes(width))

    def advance(self, controls: Controls, minutes: int) -> None:
        demand, share, merging, limit = (values.ravel() for values in controls)
        inputs = Inputs(demand, share, merging, np.full(len(limit), np.inf), limit)
        started_s, density = time.perf_counter(), np.zeros(len(self._points[0]))
        for _ in range(minutes):
            self._simulation.advance(MINUTE_S, inputs)
            self._stretches.append(self._jammed_stretches())
            density += self._simulation.density(*self._points) / minutes
        self.solve_seconds += time.perf_counter() - started_s
        self._samples.append(self._sample(len(self._stretches) - 1, density))

    def trajectory(self) -> Trajectory:
        minute = np.repeat(np.arange(len(self._stretches)), [len(found[0]) for found in self._stretches])
        stretches = Stretches(minute, *map(np.concatenate, zip(*self._stretches, strict=True)))
        minutes, density, speed = map(np.array, zip(*self._samples, strict=True))
        return Trajectory(
            stretches, minutes, density, speed, self._simulation.balance_error, self.solve_seconds
        )

    def _jammed_stretches(self) -> tuple[Ints, Floats, Floats]:
        """Members, starts and ends. Road that is nearly jammed joins the stretches on either side of it."""
        start, end = self._above(self._jam_vpm)
        if len(start) > 1:
            around = containing(*joined(*self._above(self._nearly_vpm), 1.0)[:2], (start + end) / 2)
            first = np.flatnonzero((np.diff(around, prepend=-1) != 0) | (around < 0))
            start, end = start[first], np.maximum.reduceat(end, first)
        member, start_m = self._copies.split(start)
        return member, start_m, start_m + (end - start)

    def _above(self, density_vpm: Floats) -> tuple[Floats, Floats]:
        copy, start, end = self._simulation.stretches_above((density_vpm * self._width).ravel())
        member, piece = np.divmod(copy, len(density_vpm))
        origin = self._copies.key(member, self._model.pieces.start_m[piece])
        return origin + start, origin + end

    def _sample(self, minute: int, density: Floats) -> tuple[int, Floats, Floats]:
        density = density.reshape(self._members, -1)
        return minute, density, self._point_fluxes.speed(density / self._width[:, self._sampled])
