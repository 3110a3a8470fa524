"""Tables with a header, under our column names or common other ones."""

import re
from collections.abc import Iterator
from datetime import date
from itertools import chain

import numpy as np
import pandas as pd

from ingest.arrays import Floats
from ingest.detectors.columns import MILE_M
from ingest.detectors.corridor import compass_point
from ingest.detectors.formats.plain_header import DETECTORS, READINGS, Plain, plain_tables
from ingest.detectors.headers import squeezed
from ingest.detectors.job import Job
from ingest.detectors.options import MAX_INTERVAL_S
from ingest.detectors.parsing.clock import Clock
from ingest.detectors.parsing.dates import DAY_S, to_clock
from ingest.detectors.parsing.series import Spacing, lane_label, mostly_repeats, sum_lanes
from ingest.detectors.parsing.table import Rows
from ingest.detectors.sources.source import Source
from ingest.detectors.sources.text import printable

_MEASURES = {"flow": "flow_vps", "speed": "speed_mps", "occupancy": "occupancy", "observed": "observed"}
_SPEED_MPS = {"kmh": 1 / 3.6, "mph": MILE_M / 3600, "mps": 1.0}
_LENGTH_M = {"km": 1000.0, "m": 1.0, "mi": MILE_M, "milepost": MILE_M}
_SPELLINGS = {
    "mainline": "mainline main ml maincarriageway freeway motorway highway",
    "on_ramp": "onramp on or entry entrance entryramp entranceramp entrysliproad",
    "off_ramp": "offramp off fr exit exitramp exitsliproad",
    "connector": "connector ff fwyfwy link",
    "hov": "hov hv",
    "other": "other cd ch",
}
_KINDS = {"": "mainline"} | {name: kind for kind, names in _SPELLINGS.items() for name in names.split()}


def recognises(source: Source) -> bool:
    """Any table; what it lacks is told when it is read."""
    return bool(source.sheets)


def detectors(source: Source, job: Job) -> Iterator[pd.DataFrame]:
    """A row a detector."""
    for plain in plain_tables(source, job, DETECTORS):
        unit = plain.units.get("position", "km")
        if not unit:
            label = plain.table.label("position")
            raise plain.table.refusal(f"{label} has no unit; set --column position_km={label}, or _m or _mi")
        plain.table.in_thousands = ("position",) if unit == "m" else ()
        for rows in plain.table:
            yield _detector_rows(rows, unit)


def _detector_rows(rows: Rows, position_unit: str) -> pd.DataFrame:
    def warn(trouble: str, text: str) -> None:
        rows.table.job.warn(rows.table.sheet.name, trouble, printable(text))

    def kind(text: str) -> str:
        if squeezed(text) not in _KINDS:
            warn("a kind that is not known was read as 'other'", text)
        return _KINDS.get(squeezed(text), "other")

    def compass(text: str) -> str:
        if text and not compass_point(text):
            warn("a direction that is not N, E, S or W was left out", text)
        return compass_point(text)

    detector, direction = rows.names("detector"), rows.text("direction", compass)
    position_m = rows.number("position", -np.inf) * _LENGTH_M[position_unit]
    if position_unit == "milepost":  # posts count up to the north and the east
        position_m = np.where(direction.isin(["S", "W"]), -position_m, position_m)
    lanes = rows.number("lanes", high=50, absent=0)
    rows.reject(lanes % 1 > 0, "lanes", "is not a whole number")
    return rows.frame(
        detector=detector,
        kind=rows.text("kind", kind),
        position_m=position_m,
        lanes=lanes,
        latitude=rows.number("latitude", -90, 90),
        longitude=rows.number("longitude", -180, 180),
        road=rows.text("road"),
        direction=direction,
        bearing=rows.number("bearing", -360, 360) % 360,
        name=rows.description("description"),
    )


def readings(source: Source, job: Job) -> Iterator[pd.DataFrame]:
    """A row a detector and interval, or a row a lane."""
    for plain in plain_tables(source, job, READINGS):
        reader = _Readings(plain)
        blocks = map(reader.parse, plain.table)
        if "lane" not in plain.table.columns:
            yield from map(reader.finish, blocks)
        elif lanes := list(blocks):
            yield reader.finish(sum_lanes(pd.concat(lanes, ignore_index=True)))


class _Readings:
    """One table of readings, and what its earlier blocks have shown."""

    def __init__(self, plain: Plain) -> None:
        self.table, self.units, self.options = plain.table, dict(plain.units), plain.table.job.options
        self.flow_unit = self._unit("flow", self.options.flow_unit, "--flow-unit to vph or count")
        self.speed_unit = self._unit("speed", self.options.speed_unit, "--speed-unit to kmh or mph")
        self.units["occupancy"] = self.units.get("occupancy") or self.options.occupancy_unit or ""
        fields = [field for field in ("timestamp", "end") if field in self.table.columns] or ["date"]
        zone = "UTC" if "utc" in map(self.units.get, [*fields, "date"]) else self.options.timezone
        self.clock, self.has_both_ends = Clock(self.table, fields[0], zone), len(fields) == 2
        self.marks_end = not self.has_both_ends and (fields == ["end"] or self.options.stamp == "end")
        self.spacing = Spacing()
        self._check_time_of_day(fields[0])

    def _unit(self, field: str, option: str | None, advice: str) -> str:
        unit = self.units.get(field) or option or ""
        if field in self.table.columns and not unit:
            raise self.table.refusal(f"{self.table.label(field)} has no unit; set {advice}")
        return unit

    def _check_time_of_day(self, field: str) -> None:
        """Bare dates would all fall on midnight, and so overwrite each other."""
        if field != "date" and "date" in self.table.columns:
            return
        bare = False
        at, top = self.table.columns[field], self.table.sheet.top[self.table.skip :]
        for cell in chain((row[at] for row in top if at < len(row)), self.table.cells(field)):
            spelled_out = isinstance(cell, str) and re.search(r"\d:\d|\dT\d|\d{10}", cell)
            times_s = [to_clock(cell, order)[0] for order in ("dmy", "mdy")]
            if spelled_out or any(time_s % DAY_S > 0 for time_s in times_s):
                return
            if not np.isnan(times_s).all():
                bare |= field == "date" or not isinstance(cell, date)
        if bare:
            advice = "name the column that has with --column timestamp=NAME"
            raise self.table.refusal(f"{self.table.label(field)} has no time of day; {advice}")

    def parse(self, rows: Rows) -> pd.DataFrame:
        """The good rows, with the flow still in the file's unit."""
        series = {"detector": rows.names("detector")}
        if "lane" in self.table.columns:
            series["lane"] = rows.text("lane", lane_label)
        time_s = self.clock.read(rows, *series.values())
        frame = rows.frame(
            **series,
            time_s=time_s,
            interval_s=self._stated_interval_s(rows),
            flow_vps=rows.number("flow"),
            speed_mps=rows.number("speed", absent=-1) * _SPEED_MPS.get(self.speed_unit, 1),
            occupancy=self._share(rows, "occupancy", "--occupancy-unit to fraction or percent"),
            observed=self._share(rows, "observed", "--column observed_percent=NAME"),
        )
        if mostly_repeats(frame, list(series)):
            trouble = (
                "many rows repeat a detector and time; the last wins, unless --column lane=NAME parts them"
            )
            self.table.job.warn(self.table.sheet.name, trouble)
        return frame

    def _stated_interval_s(self, rows: Rows) -> Floats:
        if self.has_both_ends:
            return self.clock.seconds_until(rows, "end")
        if unit := self.units.get("interval"):
            scale = 60 if unit == "min" else 1
            return rows.number("interval", 1 / scale, MAX_INTERVAL_S / scale) * scale
        return np.full(len(rows.good), np.nan)

    def _share(self, rows: Rows, field: str, advice: str) -> Floats:
        values = rows.number(field, suffix="%")
        if not self.units.get(field) and (values > 0).any():
            above, positive = (values > 1).sum(), (values > 0).sum()
            if 5 <= above <= positive / 2 and above > positive / 10:
                raise self.table.refusal(f"{self.table.label(field)} may be in percent; set {advice}")
            self.units[field] = "percent" if above > positive / 2 else "fraction"
        percent = rows.where(field, lambda cell: "%" in str(cell)) | (self.units.get(field) == "percent")
        shares: Floats = np.where(percent, values / 100, values)
        rows.reject(shares > 1, field, "is more than the whole")
        return shares

    def finish(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Apply what depends on the length of each interval."""
        interval_s = frame.interval_s.fillna(self.options.interval_s or np.nan)
        spaced = interval_s.isna()
        if spaced.any():
            interval_s = interval_s.fillna(self.spacing.intervals_s(frame))
        if self.flow_unit.isdigit():
            interval_s = interval_s.fillna(60 * int(self.flow_unit))
        if interval_s.isna().any() and (self.marks_end or self.flow_unit == "count"):
            if interval_s.isna().all():
                raise self.table.refusal("the length of an interval is not shown; set --interval in seconds")
            interval_s = interval_s.fillna(interval_s.mode()[0])
        period_s = 60 * int(self.flow_unit) if self.flow_unit.isdigit() else 3600
        absent = [name for field, name in _MEASURES.items() if field not in self.table.columns]
        return frame.assign(
            time_s=frame.time_s - interval_s if self.marks_end else frame.time_s,
            interval_s=interval_s,
            spaced=spaced,
            flow_vps=frame.flow_vps / (interval_s if self.flow_unit == "count" else period_s),
        ).drop(columns=absent)
