"""What an operator asks of each jam: how long it is and will be, what it costs, and what it reaches next."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from itertools import product
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import BaseModel, Field

from forecast_service.forecast.road.model import Model
from forecast_service.forecast.road.places import CELL_M, cells
from forecast_service.forecast.road.speeds import Speeds
from forecast_service.forecast.road.travel import Route, Spot, find_route, travel_seconds
from forecast_service.reports.bulletin import OUTLOOK_MIN, STEADY_M
from forecast_service.reports.dashboard.picture import run_model
from forecast_service.reports.view import View
from forecast_service.store import runs
from forecast_service.store.frames import records
from ingest.arrays import Floats, Ints
from ingest.times import local

_DETOUR = 1.5
_STANDSTILL_MIN = 60.0  # longer delays come from dividing by almost nothing, and do not rank

Trend = Literal["forming", "growing", "steady", "clearing", "joining"]


class NextJunction(BaseModel):
    junction: str
    distance_m: float
    probability: float = Field(description="That the tail gets there within the horizon")
    minute: int | None = Field(description="Null if it probably stops short")


class BriefedJam(BaseModel):
    """A minute counts from the issue time. `later` is at the briefing's `later_minute`."""

    jam: int
    road: str
    direction: str
    kind: str
    from_junction: str
    to_junction: str
    probability: float
    incident: bool = Field(description="It is a reported incident's, or history does not explain it")
    trend: Trend
    length_m: float
    later_length_m: float
    longest_m: float
    delay_min: float = Field(description="To drive from its longest tail to its head, over free flow")
    later_delay_min: float
    forms_minute: int
    longest_minute: int
    clears_minute: int | None = Field(description="Null if it outlasts the forecast")
    joins: int | None = Field(description="The jam that swallows it")
    next_junction: NextJunction | None


class Briefing(BaseModel):
    run_id: int
    issued_at: datetime
    later_minute: int = Field(description="30, or a shorter horizon")
    jams: list[BriefedJam] = Field(
        description="Worst first, by the greater delay up to an hour, then longest"
    )


def brief(view: View) -> Briefing:
    connection, run = view.connection, view.run
    speeds = runs.load_speeds(connection, run.id)
    later = min(OUTLOOK_MIN, int(speeds.minutes[-1]))
    fronts = runs.load_fronts(connection, run.id)
    queues = _Queues(run_model(view), speeds, fronts[fronts.minute.isin([0, later])])
    arrivals = runs.load_arrivals(connection, run.id).sort_values("distance_m").drop_duplicates("jam")
    reaches = {row["jam"]: NextJunction(**row) for row in records(arrivals)}
    jams = [
        _briefed(jam, queues, later, reaches.get(jam["jam"]))
        for jam in records(runs.load_jams(connection, run.id))
    ]
    return Briefing(
        run_id=run.id,
        issued_at=local(run.issued_at, view.run_site.network.timezone),
        later_minute=later,
        jams=sorted(jams, key=lambda jam: -min(max(jam.delay_min, jam.later_delay_min), _STANDSTILL_MIN)),
    )


def _briefed(jam: dict[str, Any], queues: "_Queues", later: int, reaches: NextJunction | None) -> BriefedJam:
    # A jam has fronts for as long as a fair share of the members has it; its times are the likely ones.
    def is_likely(minute: int) -> bool:
        return bool(jam["forms_minute"] <= minute < (jam["clears_minute"] or np.inf))

    later_m, later_delay_min = queues.measure(jam["jam"], later) if is_likely(later) else (0.0, 0.0)
    return BriefedJam(
        **jam,
        trend=_trend(jam, later_m, swallowed=jam["joins"] is not None and is_likely(later) and not later_m),
        later_length_m=later_m,
        delay_min=queues.measure(jam["jam"], 0)[1] if is_likely(0) else 0.0,
        later_delay_min=later_delay_min,
        next_junction=reaches,
    )


def _trend(jam: dict[str, Any], later_m: float, *, swallowed: bool) -> Trend:
    if jam["forms_minute"] > 0:
        return "forming"
    if swallowed:
        return "joining"
    if later_m and abs(later_m - jam["length_m"]) < STEADY_M:
        return "steady"
    return "growing" if later_m > jam["length_m"] else "clearing"


@dataclass(frozen=True, eq=False)
class _Queues:
    model: Model
    speeds: Speeds
    fronts: pd.DataFrame

    def measure(self, jam: int, minute: int) -> tuple[float, float]:
        """Its length, and the minutes that a driver who reaches its tail then loses; 0 if it is absent."""
        tails, heads = (self._longest_first[jam, minute, kind] for kind in ("tail", "head"))
        length_m = tails[0]["queue_length_m"] if tails else 0.0
        for tail, head in product(tails, heads):
            route = self._route(*(Spot(front["edge"], front["offset_m"]) for front in (tail, head)))
            # From some branches of a jam, the only way to its head is round the country.
            if route and route.length_m.sum() <= _DETOUR * length_m + CELL_M:
                return length_m, self._delay_min(route, minute)
        return length_m, 0.0

    def _delay_min(self, route: Route, minute: int) -> float:
        free_mps = self.model.calibration.edges.free_speed_mps.to_numpy()[self._cells[0][route.cell]]
        driven_s = travel_seconds(route, self.speeds, np.array([60.0 * minute]))[0]
        return round(max(float(driven_s - (route.length_m / free_mps).sum()), 0.0) / 60, 1)

    def _route(self, tail: Spot, head: Spot) -> Route | None:
        """A queue on one carriageway stays on it, even where a parallel road is the quicker way."""
        network, (edge, from_m, to_m) = self.model.network, self._cells
        carriageway = network.edges.carriageway.to_numpy()
        tail_m, head_m = (self.model.sites.edge_start_m[spot.edge] + spot.offset_m for spot in (tail, head))
        if carriageway[tail.edge] != carriageway[head.edge] or head_m < tail_m:
            return find_route(network, tail, head)
        cell = np.flatnonzero((to_m > tail_m) & (from_m < head_m))
        cell = cell[np.argsort(from_m[cell])]
        driven_m = np.minimum(to_m[cell], head_m) - np.maximum(from_m[cell], tail_m)
        return Route(cell, driven_m, network.edges.speed_limit_mps.to_numpy()[edge[cell]])

    @cached_property
    def _longest_first(self) -> defaultdict[tuple[int, int, str], list[dict[str, Any]]]:
        """The fronts by jam, minute and kind."""
        found = defaultdict(list)
        for front in records(self.fronts.sort_values("queue_length_m", ascending=False)):
            found[front["jam"], front["minute"], front["kind"]].append(front)
        return found

    @cached_property
    def _cells(self) -> tuple[Ints, Floats, Floats]:
        """Each cell's edge, and where it starts and ends on the axis."""
        sites, (edge, middle_m) = self.model.sites, cells(self.model.network)
        half_m = sites.length_m[edge] / np.bincount(edge)[edge] / 2
        return (
            edge,
            sites.edge_start_m[edge] + middle_m - half_m,
            sites.edge_start_m[edge] + middle_m + half_m,
        )
