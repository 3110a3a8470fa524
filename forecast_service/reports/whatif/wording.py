"""Events and figures in words, for the table and the report."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from forecast_service.scenarios import events


class Column(NamedTuple):
    key: str
    title: str
    unit: str
    form: str = ",.0f"
    scale: float = 1.0

    def value(self, figures: Mapping[str, Any], horizon_min: int) -> str:
        return self._number(figures[self.key], horizon_min, self.form)

    def range(self, figures: Mapping[str, Any], horizon_min: int) -> str:
        """Empty if the members agree."""
        low, high = (
            self._number(end, horizon_min, self.form.lstrip("+")) for end in figures["ranges"][self.key]
        )
        if low == high:
            return ""
        return f"{low} to {high}" if low[0] == "-" or high[0] == ">" else f"{low}–{high}"

    def _number(self, value: float | None, horizon_min: int, form: str) -> str:
        if value is None:
            return f">{horizon_min}"
        text = format(value * self.scale, form)
        return text if text.strip("+-0.") else text.lstrip("+-")


COLUMNS = (
    Column("delay_veh_h", "Delay", "veh·h"),
    Column("extra_delay_veh_h", "Extra delay", "veh·h", "+,.0f"),
    Column("max_queue_m", "Longest queue", "km", ".1f", 1e-3),
    Column("clear_min", "All clear", "min"),
    Column("recovery_min", "Back to baseline", "min"),
    Column("vehicles_served", "Served", "vehicles"),
    Column("travel_time_min", "Travel time", "min", ".1f"),
    Column("extra_travel_time_min", "Extra time", "min", "+.1f"),
)
LEGEND = (
    "Rank 1 has the least delay. Under a figure is its range over the ensemble.",
    "Travel time is on each scenario's own stretch of road, and extra time is against the baseline there.",
)


def event_in_words(event: events.Event) -> str:
    length_m = getattr(event, "length_m", None)
    extent = f", over {length_m:,.0f} m" if length_m else ""
    until = f"for {event.duration_min:,} min" if event.duration_min else "to the end"
    return f"{_action(event)} {_place(event)}{extent}, from minute {event.start_min} {until}."


def _action(event: events.Event) -> str:
    match event:
        case events.LaneClosure():
            left = ""
            if event.capacity_vph is not None:
                left = f", leaving {event.capacity_vph:,g} veh/h,"
            elif event.capacity_factor is not None:
                left = f", leaving {100 * event.capacity_factor:g}% of the capacity,"
            return f"Closure of {_lanes(event.lanes)}{left}"
        case events.FullClosure():
            return "Full closure"
        case events.CapacityChange() if event.factor is None:
            return f"A capacity of {event.capacity_vph:,g} veh/h"
        case events.CapacityChange():
            return f"Capacity times {event.factor:g}"
        case events.SpeedLimit():
            return f"A speed limit of {event.speed_kmh:g} km/h"
        case events.AddedLane():
            return f"Widening by {_lanes(event.lanes)}"
        case events.RampMeter() if event.rate_vph is None:
            return (
                f"The on-ramp metered by ALINEA, at {event.min_rate_vph:,g} to {event.max_rate_vph:,g} veh/h,"
            )
        case events.RampMeter():
            return f"The on-ramp metered to {event.rate_vph:,g} veh/h"
        case events.Turning():
            who = "all drivers" if event.divert is None else "through traffic"
            detour = f", with a detour of {event.detour_min:g} min," if event.detour_min else ""
            return f"Diversion of {100 * (event.share or event.divert or 0):g}% of {who}{detour} by the exit"
        case events.DemandChange() if event.factor is None:
            return f"Demand changed by {event.add_vph:+,g} veh/h"
        case events.DemandChange():
            return f"Demand times {event.factor:g}"


def _lanes(count: int) -> str:
    return f"{count} lane{'s' * (count > 1)}"


def _place(place: events.Place) -> str:
    way = " ".join(filter(None, (place.road, place.direction)))
    if place.detector is not None:
        return f"at detector {place.detector}"
    if place.edge is not None:
        return f"on edge {place.edge}" + f" at {place.offset_m or 0:,.0f} m" * bool(place.offset_m)
    if place.position_km is not None:
        return f"at km {place.position_km:g}" + f" of {way}" * bool(way)
    if place.latitude is not None:
        return f"at {place.latitude}, {place.longitude}" + f" ({way})" * bool(way)
    return "at every entry"
