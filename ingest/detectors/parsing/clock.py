"""From the times in a table to UTC, through the nights when clocks change."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ingest.arrays import Bools, Floats
from ingest.detectors.options import MAX_INTERVAL_S
from ingest.detectors.parsing.dates import DAY_S, join_date_and_time, possible_orders, to_clock
from ingest.detectors.parsing.numbers import is_number, to_number
from ingest.detectors.parsing.table import Rows, Table
from ingest.detectors.sources.sheet import Column, is_blank
from ingest.detectors.sources.text import printable
from ingest.errors import InputError

_LONGEST_RUN_S = 1e8


def to_utc(clock_s: Floats, zone: str, *, summer: bool) -> Floats:
    """Seconds since 1970 of local times; NaN for one that is skipped. `summer` settles one that repeats."""
    local = pd.DatetimeIndex(clock_s.astype("datetime64[s]"))
    utc = local.tz_localize(zone, ambiguous=np.full(len(local), summer), nonexistent="NaT").tz_convert(None)
    return np.asarray((utc.to_numpy() - np.datetime64(0, "s")) / np.timedelta64(1, "s"), dtype=np.float64)


def second_zero_s(start: str, zone: str | None, file: str) -> float:
    """Seconds since 1970 of --start, the time from which a simulation counts."""
    clock_s, offset_s = to_clock(start, None)
    if not math.isnan(offset_s):
        return clock_s - offset_s
    if zone is None:
        raise InputError(f"{file}: --start has no offset from UTC; set --timezone")
    start_s = float(to_utc(np.array([clock_s]), zone, summer=True)[0])
    if math.isnan(start_s):
        raise InputError(f"--start is {start}, which is no time in {zone}")
    return start_s


@dataclass
class _Night:
    """One detector's way through the hour that repeats."""

    seen: set[float] = field(default_factory=set)
    latest: float = -math.inf
    turned_back: bool = False

    def is_second(self, time_s: float) -> bool:
        self.turned_back |= time_s < self.latest
        second = self.turned_back or time_s in self.seen
        self.seen.add(time_s)
        self.latest = max(self.latest, time_s)
        return second


@dataclass(eq=False)
class Clock:
    """Reads one field of a table, joined to its `date` field if it has one.

    `usual_order` is the format's order of day and month, for dates that do not prove another. `day` is
    the date of a table that has only times of day. With `start`, a small number counts seconds from then.
    """

    table: Table
    name: str
    zone: str | None
    usual_order: str | None = None
    day: str | None = None
    start: str | None = None
    order: str | None = None
    _nights: dict[Hashable, _Night] = field(default_factory=dict)

    def read(self, rows: Rows, *series: pd.Series) -> Floats:
        """Seconds since 1970. `series` together tell which rows follow each other in time."""
        column = self._column(rows, self.name)
        self.order = self.table.job.options.date_order or self.order or self._find_order(column.cells)
        clock_s, offset_s = self._parse(column)
        if "date" in self.table.columns:
            no_day = rows.where("date", lambda cell: math.isnan(to_clock(cell, self.order)[0]))
            rows.reject(no_day & np.isnan(clock_s)[column.codes], "date", "is not a date")
        counted = not self.start and all(map(is_number, column.cells))
        cause = "is not a date and time" + "; if it counts seconds, set --start" * counted
        rows.reject(np.isnan(clock_s)[column.codes], self.name, cause)
        first_s = clock_s - offset_s
        second_s = first_s.copy()
        if (local := np.isnan(offset_s) & ~np.isnan(clock_s)).any():
            if self.zone is None:
                raise self.table.refusal("the times have no offset from UTC; set --timezone")
            self.table.job.account.assume(f"times with no offset are in {self.zone}")
            both = [to_utc(clock_s[local], self.zone, summer=summer) for summer in (True, False)]
            first_s[local], second_s[local] = np.minimum(*both), np.maximum(*both)
        time_s: Floats = first_s[column.codes]
        rows.reject(np.isnan(time_s), self.name, f"does not exist in {self.zone}: the clocks went forward")
        if (repeats := (second_s > first_s)[column.codes] & rows.good).any():
            later = self._later(time_s, repeats, series)
            time_s[later] = second_s[column.codes[later]]
        return time_s

    def seconds_until(self, rows: Rows, end: str) -> Floats:
        """The length of intervals whose ends are in another field; NaN where it is empty. Follows `read`."""
        starts, ends = self._column(rows, self.name), self._column(rows, end)
        start_s, start_offset_s = self._parse(starts)[:, starts.codes]
        end_s, end_offset_s = self._parse(ends)[:, ends.codes]
        length_s: Floats = end_s - start_s - np.nan_to_num(end_offset_s - start_offset_s)
        if "date" in self.table.columns:
            length_s %= DAY_S
        if self.zone and (odd := np.isnan(start_offset_s) & ((length_s <= 0) | (length_s > 3600))).any():
            # The clocks may have changed in between.
            first_s = to_utc(start_s[odd], self.zone, summer=True)
            true_s = to_utc(start_s[odd] + length_s[odd], self.zone, summer=False) - first_s
            length_s[odd] = np.where(np.isnan(true_s), length_s[odd], true_s)
        rows.reject(~(length_s > 0) & ~rows.where(end, is_blank), end, "is not a time after the start")
        rows.reject(length_s > MAX_INTERVAL_S, end, "is more than a day after the start")
        return length_s

    def _parse(self, column: Column) -> Floats:
        times = np.array([to_clock(cell, self.order) for cell in column.cells], dtype=float).reshape(-1, 2)
        if self.start:
            seconds = np.array(
                [to_number(cell) if is_number(cell) else -1 for cell in column.cells], dtype=float
            )
            if (counted := (seconds >= 0) & (seconds < _LONGEST_RUN_S)).any():
                self.table.job.account.assume(f"times count seconds from {self.start}")
                times[counted, 0] = (
                    second_zero_s(self.start, self.zone, self.table.sheet.name) + seconds[counted].round()
                )
                times[counted, 1] = 0
        return times.T

    def _column(self, rows: Rows, name: str) -> Column:
        times = rows.column(name)
        if self.day:
            return Column(times.codes, [join_date_and_time(self.day, cell) for cell in times.cells])
        if "date" not in self.table.columns or name == "date":
            return times
        days, count = rows.column("date"), len(times.cells)
        codes, pairs = pd.factorize(days.codes * count + times.codes)
        cells = [join_date_and_time(days.cells[pair // count], times.cells[pair % count]) for pair in pairs]
        return Column(codes.astype(np.int64), cells)

    def _find_order(self, cells: Sequence[object]) -> str | None:
        proved, example = possible_orders(cells)
        if example and len(proved) != 1 and self.usual_order:
            return self.usual_order
        if example and not proved:
            fields = self.table.columns.keys() & {"date", self.name}
            proved, _ = possible_orders(cell for name in fields for cell in self.table.cells(name))
        if example and len(proved) != 1:
            cause = (
                f"'{printable(example)}' may have the day or the month first; set --date-order to dmy or mdy"
            )
            raise self.table.refusal(cause)
        if proved:
            self.table.job.account.assume(f"dates have the {'day' if 'dmy' in proved else 'month'} first")
        return proved.pop() if proved else None

    def _later(self, time_s: Floats, repeats: Bools, series: Sequence[pd.Series]) -> Bools:
        """Which rows belong to the second pass of the hour, going by their order."""
        keys = pd.MultiIndex.from_arrays(list(series) or [np.zeros(len(time_s))]).factorize()[0]
        steps = pd.Series(time_s).groupby(keys).diff()
        sign = -1 if (steps < 0).sum() > (steps > 0).sum() else 1  # newest first
        later, passed_twice = np.zeros(len(time_s), dtype=np.bool_), False
        for row in np.flatnonzero(repeats):
            key = (*(each.iloc[row] for each in series), time_s[row] // DAY_S)
            second = self._nights.setdefault(key, _Night()).is_second(sign * time_s[row])
            later[row] = second == (sign > 0)
            passed_twice |= second
        if not passed_twice:
            which = "first" if sign > 0 else "second"
            trouble = f"has the hour that repeats when clocks go back only once; it was taken as the {which}"
            self.table.job.warn(self.table.sheet.name, trouble)
        return later
