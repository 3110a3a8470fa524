"""Runs all members in one particle simulation, as copies of the network that never meet."""

import os
import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from forecast_service.forecast.road.intervals import Timeline, containing, joined
from forecast_service.forecast.road.model import Model, jam_speed_mps, widened
from forecast_service.particleclaw import Fluxes, Inputs, Profile, Roads, Simulation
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


class Step(NamedTuple):
    minutes: int
    width: Floats
    controls: Controls


class Script(NamedTuple):
    """All that a run was given, so that it can be played again with a change."""

    density_vpm: Floats
    steps: list[Step]


class Stretches(NamedTuple):
    """Where each member is jammed at each minute, on the axis of `ingest.network.along`.

    In a run that looks more often, `minute` counts its looks.
    """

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

    def __init__(
        self, model: Model, width: Floats, density_vpm: Floats, places_m: Floats, looks_a_minute: int = 1
    ) -> None:
        self._looks = looks_a_minute
        pieces, links = model.pieces, model.pieces.links
        self._model, self._members = model, len(density_vpm)
        self._copies = Timeline(pieces)
        self.script = Script(density_vpm, [])
        self._sampled, x = pieces.locate(places_m)
        shift = np.arange(self._members)[:, None] * links.edges
        self._points = (self._sampled + shift).ravel(), np.tile(x, self._members)
        roads = Roads(
            np.tile(pieces.length_m, self._members),
            self._take_diagrams(np.broadcast_to(width, density_vpm.shape), model.fluxes),
            (links.turn_from + shift).ravel(),
            (links.turn_to + shift).ravel(),
        )
        initial = Profile(np.arange(density_vpm.size), np.zeros(density_vpm.size), density_vpm.ravel())
        started_s = time.perf_counter()
        threads = (os.cpu_count() or 1) if density_vpm.size > _THREADED_PIECES else 1
        self.simulation = Simulation(roads, initial, take_turns=True, threads=threads)
        self.solve_seconds = time.perf_counter() - started_s
        self._stretches = [self._jammed_stretches()]
        self._densities = [self.simulation.density(*self._points)]
        self._samples: list[tuple[int, Floats, Floats]] = []
        self.sample()

    def by_member(self, values: Floats) -> Floats:
        """Values by edge of the `simulation`, by member and piece."""
        return values.reshape(self._members, -1)

    def vehicles(self) -> Floats:
        """By member and piece, with those that wait to enter it."""
        return self.by_member(self.simulation.vehicles() + self.simulation.waiting())

    def jammed(self) -> Bools:
        """By member and piece, by its mean density."""
        return self.vehicles() > self._jam_vpm * self._width * self._model.pieces.length_m

    def set_diagrams(self, width: Floats, fluxes: Fluxes) -> None:
        """`fluxes` are by piece, before they are widened. Every vehicle is kept."""
        if not (
            np.array_equal(width, self._width) and np.array_equal(fluxes.free_speed, self._fluxes.free_speed)
        ):
            self.simulation.set_fluxes(self._take_diagrams(width, fluxes))

    def advance(self, controls: Controls, minutes: int) -> None:
        self.script.steps.append(Step(minutes, self._width, controls))
        demand, share, merging, limit = (values.ravel() for values in controls)
        inputs = Inputs(demand, share, merging, np.full(len(limit), np.inf), limit)
        started_s = time.perf_counter()
        for _ in range(minutes * self._looks):
            self.simulation.advance(MINUTE_S / self._looks, inputs)
            self._stretches.append(self._jammed_stretches())
            self._densities.append(self.simulation.density(*self._points))
        self.solve_seconds += time.perf_counter() - started_s

    def sample(self) -> None:
        """Keep the mean speeds and densities since the sample before."""
        density, self._densities = self.by_member(np.mean(self._densities, axis=0)), []
        speed = self._point_fluxes.speed(density / self._width[:, self._sampled])
        self._samples.append(((len(self._stretches) - 1) // self._looks, density, speed))

    def trajectory(self) -> Trajectory:
        minute = np.repeat(np.arange(len(self._stretches)), [len(found[0]) for found in self._stretches])
        stretches = Stretches(minute, *map(np.concatenate, zip(*self._stretches, strict=True)))
        minutes, density, speed = map(np.array, zip(*self._samples, strict=True))
        return Trajectory(
            stretches, minutes, density, speed, self.simulation.balance_error, self.solve_seconds
        )

    def _take_diagrams(self, width: Floats, fluxes: Fluxes) -> Fluxes:
        self._width, self._fluxes, self._point_fluxes = width, fluxes, fluxes.take(self._sampled)
        self._jam_vpm, self._nearly_vpm = (
            np.where(self._model.assumed, 2 * fluxes.jam_density, fluxes.density_at_speed(speed_mps))
            for speed_mps in (jam_speed_mps(fluxes), _NEARLY * jam_speed_mps(fluxes))
        )
        return widened(fluxes, width)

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
        copy, start, end = self.simulation.stretches_above((density_vpm * self._width).ravel())
        member, piece = np.divmod(copy, len(density_vpm))
        origin = self._copies.key(member, self._model.pieces.start_m[piece])
        return origin + start, origin + end
