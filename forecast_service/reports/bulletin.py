"""A run in an operator's words."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

import pandas as pd

from forecast_service.forecast.jams.record import Forecast
from forecast_service.forecast.jams.summaries import longest_tails
from forecast_service.forecast.road.model import Model
from forecast_service.reports.units import Units

_SHOWN_JAMS = 12
OUTLOOK_MIN = 30
STEADY_M = 300.0
_RAMPS = {"on_ramp": "on-ramp to ", "off_ramp": "off-ramp from ", "connector": "connector of "}


@dataclass(frozen=True)
class Run:
    """A stored forecast. `jams` and `fronts` are counts, and `lacked` says what the forecast went without."""

    run_id: int
    issued_at: datetime
    jams: int
    fronts: int
    balance_error: float
    solve_seconds: float
    lacked: tuple[str, ...]
    bulletin: str

    def __str__(self) -> str:
        return self.bulletin


def write_bulletin(run_id: int, issued_at: datetime, forecast: Forecast, model: Model, units: Units) -> str:
    jams = forecast.jams
    present = int((jams.forms_minute == 0).sum())
    counted = (
        f"{present or 'no'} jam{'s' * (present != 1)} now, {len(jams) - present or 'none'} more expected"
    )
    lines = [
        f"Run {run_id}, {issued_at:%a %Y-%m-%d %H:%M %Z}, {forecast.horizon_min} minutes ahead: {counted}."
    ]
    for jam in jams.head(_SHOWN_JAMS).itertuples():
        lines += ["", *_Story(issued_at, forecast, jam).lines()]
    if len(jams) > _SHOWN_JAMS:
        lines += ["", f"`export jams` lists these and {len(jams) - _SHOWN_JAMS:,} shorter or later jams."]
    if forecast.lacked:
        lines += ["", f"Data: {'; '.join(forecast.lacked)}."]
    return "\n".join(lines)


@dataclass(frozen=True)
class _Story:
    issued_at: datetime
    forecast: Forecast
    jam: Any

    def lines(self) -> list[str]:
        jam = self.jam
        road = _RAMPS.get(jam.kind, "") + (f"{jam.road} {jam.direction}".strip() or "the road")
        ends = [
            f"{word} {name}" for word, name in (("from", jam.from_junction), ("to", jam.to_junction)) if name
        ]
        place = f"near {jam.to_junction}" if ends and jam.from_junction == jam.to_junction else " ".join(ends)
        title = f"Jam {jam.jam}: {road} {place}".rstrip() + ", possibly an incident" * jam.incident
        return [title, *(f"  {line}" for line in (self._length(), *self._arrivals(), self._end()))]

    def _length(self) -> str:
        jam, later_min = self.jam, min(OUTLOOK_MIN, self.forecast.horizon_min)
        longest = f"{_km(jam.longest_m)} at {self._clock(jam.longest_minute)}"
        if jam.forms_minute > 0:
            forms = self._clock(jam.forms_minute)
            return f"Forms at about {forms} ({jam.probability:.0%} likely); longest {longest}."
        fronts = self.forecast.fronts
        tails = longest_tails(fronts[fronts.jam == jam.jam]).set_index("minute").queue_length_m
        if later_min not in tails.index:
            return f"{_km(jam.length_m)} long now."
        change_m = tails[later_min] - jam.length_m
        trend = "steady" if abs(change_m) < STEADY_M else "growing" if change_m > 0 else "shrinking"
        peak = f"; longest {longest}" * bool(jam.longest_m > max(tails[later_min], jam.length_m) + STEADY_M)
        later = f"{_km(tails[later_min])} at {self._clock(later_min)}"
        return f"{_km(jam.length_m)} long now and {trend}: {later}{peak}."

    def _arrivals(self) -> list[str]:
        arrivals = self.forecast.arrivals
        likely = arrivals[(arrivals.jam == self.jam.jam) & arrivals.minute.notna()]
        reached = [
            f"{junction} at {self._clock(minute)} ({probability:.0%})"
            for junction, minute, probability in zip(
                likely.junction, likely.minute, likely.probability, strict=True
            )
        ]
        return [f"Its tail reaches {', '.join(reached)}."] if reached else []

    def _end(self) -> str:
        jam = self.jam
        if pd.notna(jam.joins):
            return f"Runs into jam {int(jam.joins)}."
        if pd.notna(jam.clears_minute):
            return f"Clears at about {self._clock(jam.clears_minute)}."
        return f"Still there at {self._clock(self.forecast.horizon_min)}."

    def _clock(self, minute: float) -> str:
        moment = self.issued_at.astimezone(UTC) + timedelta(minutes=minute)
        return f"{moment.astimezone(self.issued_at.tzinfo):%H:%M}"


def _km(length_m: float) -> str:
    return f"{length_m / 1000:.1f} km"
