"""Runs all members in one particle simulation, as copies of the network that never meet."""

import os
import time
from collections.abc import Callable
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
    """Some minutes of a run: what it was given, and the traffic that came of it, by member and piece."""

    minutes: int
    width: Floats
    controls: Controls
    outflow_vps: Floats
    """The mean flow that left each piece."""
    vehicles: Floats
    """Those on each piece at the end, with those that wait to enter it."""


class Script(NamedTuple):
    """All that a run was given, so that it can be played again with a change."""

    density_vpm: Floats
    steps: list[Step]

    def of_members(self, members: Ints) -> "Script":
        """Return the script of these members, which may repeat."""
        steps = [
            Step(
                step.minutes,
                step.width[members],
                Controls(*(values[members] for values in step.controls)),
                step.outflow_vps[members],
                step.vehicles[members],
            )
            for step in self.steps
        ]
        return Script(self.density_vpm[members], steps)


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


Limits = Callable[["Ensemble"], tuple[Floats, Floats]]
"""Gives the most that may enter and leave each piece, by member, in the run's present state."""


class Ensemble:
    """A run of all members. `minute` is how far it has got, and `last` is its latest step.

    `density_vpm` is by member and piece. So are two factors on each fundamental diagram: `width` on its
    capacity and jam density, and `storage` on its jam density alone.
    """

    def __init__(
        self,
        model: Model,
        width: Floats,
        density_vpm: Floats,
        places_m: Floats,
        looks_a_minute: int = 1,
        storage: Floats | float = 1.0,
    ) -> None:
        self._looks, self._storage = looks_a_minute, storage
        self.minute, self._left = 0, np.zeros(density_vpm.shape)
        self.last: Step | None = None
        pieces, links = model.pieces, model.pieces.links
        self._model, self._members = model, len(density_vpm)
        self._copies = Timeline(pieces)
        self.script = Script(density_vpm, [])
        sampled, x = pieces.locate(places_m)
        shift = np.arange(self._members)[:, None] * links.edges
        self._points = (sampled + shift).ravel(), np.tile(x, self._members)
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
        return self.vehicles() > self.by_member(self._jam_vpm) * self._model.pieces.length_m

    def set_diagrams(self, width: Floats, fluxes: Fluxes) -> None:
        """`fluxes` are by piece, before they are widened. Every vehicle is kept."""
        if not (
            np.array_equal(width, self.width) and np.array_equal(fluxes.free_speed, self._fluxes.free_speed)
        ):
            self.simulation.set_fluxes(self._take_diagrams(width, fluxes))

    def density_vpm(self, pieces: Ints, x_m: Floats) -> Floats:
        """Return the present density at these points, by member and point."""
        return self.simulation.density(self.copies(pieces), x_m)

    def copies(self, pieces: Ints) -> Ints:
        """Return these pieces' numbers in the `simulation` and in `diagrams`, by member."""
        return pieces + len(self._model.lanes) * np.arange(self._members)[:, None]

    def advance(
        self,
        controls: Controls,
        minutes: int,
        reserved_vps: Floats | None = None,
        limits: Limits | None = None,
    ) -> None:
        """Run for some minutes. `limits` replaces those of `controls`, and is asked again at each look.

        `reserved_vps` is by member and turn: a flow that passes whether or not the other branches are
        blocked.
        """
        demand, share, merging, limit = (values.ravel() for values in controls)
        reserved = None if reserved_vps is None else reserved_vps.ravel()
        inputs = Inputs(demand, share, merging, np.full(len(limit), np.inf), limit, reserved)
        started_s = time.perf_counter()
        for _ in range(minutes * self._looks):
            if limits:
                inflow_vps, outflow_vps = limits(self)
                inputs = inputs._replace(inflow_limit=inflow_vps.ravel(), outflow_limit=outflow_vps.ravel())
            self.simulation.advance(MINUTE_S / self._looks, inputs)
            self._stretches.append(self._jammed_stretches())
            self._densities.append(self.simulation.density(*self._points))
        self.solve_seconds += time.perf_counter() - started_s
        before, self._left = self._left, self.by_member(self.simulation.left())
        outflow_vps = (self._left - before) / (minutes * MINUTE_S)
        self.last = Step(minutes, self.width, controls, outflow_vps, self.vehicles())
        self.script.steps.append(self.last)
        self.minute += minutes

    def sample(self) -> None:
        """Keep the mean speeds and densities since the sample before."""
        density, self._densities = np.mean(self._densities, axis=0), []
        speed = self._point_fluxes.speed(density)
        self._samples.append((self.minute, self.by_member(density), self.by_member(speed)))

    def trajectory(self) -> Trajectory:
        minute = np.repeat(np.arange(len(self._stretches)), [len(found[0]) for found in self._stretches])
        stretches = Stretches(minute, *map(np.concatenate, zip(*self._stretches, strict=True)))
        minutes, density, speed = map(np.array, zip(*self._samples, strict=True))
        return Trajectory(
            stretches, minutes, density, speed, self.simulation.balance_error, self.solve_seconds
        )

    def _take_diagrams(self, width: Floats, fluxes: Fluxes) -> Fluxes:
        self.width, self._fluxes = width, fluxes
        self.diagrams = own = widened(fluxes, width, self._storage)
        self._point_fluxes, assumed = own.take(self._points[0]), np.tile(self._model.assumed, self._members)
        self._jam_vpm, self._nearly_vpm = (
            np.where(assumed, 2 * own.jam_density, own.density_at_speed(speed_mps))
            for speed_mps in (jam_speed_mps(own), _NEARLY * jam_speed_mps(own))
        )
        return own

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
        copy, start, end = self.simulation.stretches_above(density_vpm)
        member, piece = np.divmod(copy, len(self._model.lanes))
        origin = self._copies.key(member, self._model.pieces.start_m[piece])
        return origin + start, origin + end
