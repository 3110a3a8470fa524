"""A scenario beside the unchanged forecast."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from forecast_service.forecast.ensemble.run import Script, Trajectory
from forecast_service.forecast.road.model import Model
from forecast_service.forecast.road.places import on_edges
from forecast_service.forecast.road.posts import posted_km
from forecast_service.forecast.road.speeds import Speeds
from forecast_service.forecast.road.travel import Route, travel_seconds
from forecast_service.scenarios.changes import Change
from forecast_service.scenarios.ledger import Ledger
from forecast_service.scenarios.queues import Queues, cleared_min
from forecast_service.scenarios.replay import replay
from forecast_service.scenarios.studied_road import StudiedRoad, studied_road
from ingest.arrays import Floats
from ingest.calibration.sites import Sites

_DRAWN_TIMES = 180
_DEPARTURES_MIN = 5
_KEPT_ROADS = 4
_CLOSELY_WATCHED = 2_000_000  # pieces of all members times minutes, up to which queues are read every 15 s


class Diagram(NamedTuple):
    """The members' median speed on the studied road, by time and position, without and with the events."""

    road: str
    minutes: list[int]
    position_km: list[float]
    baseline_kmh: list[list[int]]
    scenario_kmh: list[list[int]]
    events_km: list[float]
    posted_km: list[float] | None = None
    """The roadside markers at `position_km`, if they are known all along."""


class Outcome(NamedTuple):
    """`figures` has plain numbers, None for a time beyond the horizon, and the low and high `ranges`."""

    figures: dict[str, Any]
    diagram: Diagram


class _Played(NamedTuple):
    trajectory: Trajectory
    ledger: Ledger
    queues: Queues
    travel_min: Floats
    """By departure and member."""


@dataclass(frozen=True, eq=False)
class Baseline:
    """A forecast's inputs. `standing` are the reported incidents, which are part of it. It can be pickled."""

    model: Model
    script: Script
    standing: Sequence[Change] = ()
    _unchanged: dict[StudiedRoad, _Played] = field(default_factory=dict, repr=False)

    def compare(self, changes: Sequence[Change]) -> Outcome:
        """With no change, this gives the baseline's own figures."""
        road = studied_road(self.model.sites, [*changes, *self.standing])
        usual = self._unchanged.get(road) or self._play(road, (), None)
        if len(self._unchanged) >= _KEPT_ROADS:
            self._unchanged.clear()
        self._unchanged[road] = usual
        changed = self._play(road, changes, usual.ledger)
        places_m = [change.place_m for change in (*changes, *self.standing) if change.place_m is not None]
        return Outcome(
            _figures(usual, changed, places_m), _diagram(self.model.sites, road, usual, changed, places_m)
        )

    def _play(self, road: StudiedRoad, changes: Sequence[Change], usual: Ledger | None) -> _Played:
        changes = [*self.standing, *changes]
        size = self.script.density_vpm.size * sum(step.minutes for step in self.script.steps)
        looks = 4 if size <= _CLOSELY_WATCHED else 1
        ensemble, ledger = replay(
            self.model, self.script, changes, road.places_m, looks_a_minute=looks, baseline=usual
        )
        trajectory = ensemble.trajectory()
        return _Played(
            trajectory, ledger, Queues(self.model, trajectory, looks), _travel_min(road, trajectory)
        )


def _travel_min(road: StudiedRoad, trajectory: Trajectory) -> Floats:
    cells, minutes = len(road.places_m), trajectory.minutes
    route = Route(np.arange(cells), np.full(cells, road.cell_m), np.zeros(cells))
    departures_s = 60 * minutes[:-1:_DEPARTURES_MIN].astype(np.float64)
    by_member = zip(trajectory.speed_mps.swapaxes(0, 1), trajectory.density_vpm.swapaxes(0, 1), strict=True)
    return (
        np.column_stack([travel_seconds(route, Speeds(minutes, *own), departures_s) for own in by_member])
        / 60
    )


def _figures(usual: _Played, changed: _Played, places_m: Sequence[float]) -> dict[str, Any]:
    ledger, longest_m, added_m = (
        changed.ledger,
        changed.queues.longest_m(),
        changed.queues.added_m(usual.queues),
    )
    waiting = np.array(ledger.waiting)
    reach_m = changed.queues.tail_m(places_m[0]) if places_m else np.zeros(waiting.shape)
    # Means, so that the differences between scenarios add up.
    sums = {
        "delay_veh_h": ledger.delay_s / 3600,
        "extra_delay_veh_h": (ledger.delay_s - usual.ledger.delay_s) / 3600,
        "vehicles_served": ledger.served,
        "travel_time_min": changed.travel_min.mean(axis=0),
        "extra_travel_time_min": (changed.travel_min - usual.travel_min).mean(axis=0),
    }
    extremes = {
        "max_travel_time_min": changed.travel_min.max(axis=0),
        "max_queue_m": longest_m.max(axis=0),
        "added_queue_m": added_m.max(axis=0),
        "reach_m": reach_m.max(axis=0),
        "max_waiting_veh": waiting.max(axis=0),
        "added_waiting_veh": (waiting - usual.ledger.waiting).max(axis=0),
        "clear_min": cleared_min(longest_m, waiting),
        "recovery_min": cleared_min(added_m, waiting - usual.ledger.waiting),
    }
    return (
        {name: _plain(values.mean()) for name, values in sums.items()}
        | {name: _plain(np.median(values)) for name, values in extremes.items()}
        | {
            "balance_error": changed.trajectory.balance_error,
            "members": {"extra_delay_veh_h": list(map(_plain, sums["extra_delay_veh_h"]))},
            "ranges": {
                name: [_plain(own.min()), _plain(own.max())] for name, own in (sums | extremes).items()
            },
        }
    )


def _plain(value: float | np.floating[Any]) -> float | None:
    return round(float(value), 2) + 0.0 if np.isfinite(value) else None


def _diagram(
    sites: Sites, road: StudiedRoad, usual: _Played, changed: _Played, places_m: Sequence[float]
) -> Diagram:
    minutes = changed.trajectory.minutes
    drawn = slice(None, None, -(-int(minutes[-1]) // _DRAWN_TIMES))
    usual_kmh, changed_kmh = (
        np.round(3.6 * np.median(played.trajectory.speed_mps[drawn], axis=1)).astype(int).tolist()
        for played in (usual, changed)
    )
    posts_km = posted_km(sites, *on_edges(sites, road.places_m))
    return Diagram(
        road.name,
        minutes[drawn].tolist(),
        ((road.places_m + road.shift_m) / 1000).round(3).tolist(),
        usual_kmh,
        changed_kmh,
        [round((at_m + road.shift_m) / 1000, 3) for at_m in places_m if road.start_m <= at_m <= road.end_m],
        posts_km.tolist() if np.isfinite(posts_km).all() else None,
    )
