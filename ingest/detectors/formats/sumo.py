"""The output of SUMO's induction loops."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import cast

import numpy as np
import pandas as pd

from ingest.detectors.job import Job
from ingest.detectors.parsing.clock import to_utc
from ingest.detectors.parsing.dates import to_clock
from ingest.detectors.parsing.series import sum_lanes
from ingest.detectors.parsing.table import Rows, Table
from ingest.detectors.sources.sheet import Row, sheet_of
from ingest.detectors.sources.source import OtherContentError, Source
from ingest.errors import InputError

_ATTRIBUTES = ("id", "begin", "end", "flow", "speed", "occupancy")
_MAX_LANES = 8
_MAX_RUN_S = 1e9
# Editors number loops from 0 behind such a word, wherever they lie.
_NOT_A_PLACE = re.compile(r"(e1|il)?_?(det|detector|loop|inductionloop)?", re.IGNORECASE)


def recognises(source: Source) -> bool:
    """By its two elements."""
    return {"detector", "interval"} <= source.tags


def detectors(source: Source, job: Job) -> Iterator[pd.DataFrame]:
    """The output does not say where a loop is."""
    raise OtherContentError(f"{source.name}: holds SUMO readings and no places; list the loops in a table")


def readings(source: Source, job: Job) -> Iterator[pd.DataFrame]:
    """Seconds from the start, veh/h, m/s and percent, for one lane a loop."""

    def intervals() -> Iterator[tuple[int, Row]]:
        for element in source.elements("interval"):
            name, begin, end, *values = map(element.get, _ATTRIBUTES)
            if values[0] is None:
                raise InputError(
                    f"{source.name}, line {element.sourceline}: has no flow; is it a loop's output?"
                )
            yield cast("int", element.sourceline), [name, _seconds(begin), _seconds(end), *values]

    start_s = _start_s(source, job)
    columns = {name: at for at, name in enumerate(_ATTRIBUTES)}
    table = Table(sheet_of(source.name, intervals, "line"), job, _ATTRIBUTES, 0, columns)
    if not (blocks := [_loop_rows(rows, start_s) for rows in table]):
        return
    loops = pd.concat(blocks, ignore_index=True)
    stations = _stations(loops.detector.unique(), job.options.sumo_lanes)
    if stations and not job.options.sumo_lanes:
        trouble = "loops x_0, x_1, ... were summed as the lanes of x; --sumo-lanes keep leaves them apart"
        job.warn(source.name, trouble, min(stations))
    yield sum_lanes(loops.assign(lane=loops.detector + "_1", detector=loops.detector.replace(stations)))


def _start_s(source: Source, job: Job) -> float:
    if job.options.start is None:
        raise InputError(
            f"{source.name}: SUMO counts seconds from the start of a run; set --start to that time"
        )
    clock_s, offset_s = to_clock(job.options.start, None)
    if not math.isnan(offset_s):
        return clock_s - offset_s
    if job.options.timezone is None:
        raise InputError(f"{source.name}: --start has no offset from UTC; set --timezone")
    start_s = float(to_utc(np.array([clock_s]), job.options.timezone, summer=True)[0])
    if math.isnan(start_s):
        raise InputError(f"--start is {job.options.start}, which is no time in {job.options.timezone}")
    return start_s


def _seconds(text: str | None) -> object:
    """With --human-readable-time, SUMO writes [days:]hours:minutes:seconds."""
    if text and re.fullmatch(r"(\d+:){2,3}\d+(\.\d+)?", text):
        parts = reversed(text.split(":"))
        return sum(float(part) * size for part, size in zip(parts, (1, 60, 3600, 86_400), strict=False))
    return text


def _loop_rows(rows: Rows, start_s: float) -> pd.DataFrame:
    begin_s, end_s = rows.number("begin", high=_MAX_RUN_S), rows.number("end", high=_MAX_RUN_S)
    rows.reject(np.isnan(begin_s), "begin", "is not a number")
    rows.reject(~(end_s > begin_s), "end", "is not after the begin")
    return rows.frame(
        time_s=np.round(start_s + begin_s),
        detector=rows.names("id"),
        interval_s=end_s - begin_s,
        flow_vps=rows.number("flow") / 3600,
        speed_mps=rows.number("speed", absent=-1),
        occupancy=(rows.number("occupancy") / 100).clip(max=1),
    )


def _stations(loops: Iterable[str], choice: str | None) -> dict[str, str]:
    """The station of each loop that is one of its lanes."""
    lanes: dict[str, dict[int, str]] = defaultdict(dict)
    for loop in loops:
        if found := re.fullmatch(r"(.+)_(\d\d?)", loop):
            lanes[found[1]][int(found[2])] = loop

    def is_station(name: str) -> bool:
        count = len(lanes[name])
        return 1 < count <= _MAX_LANES and max(lanes[name]) == count - 1 and not _NOT_A_PLACE.fullmatch(name)

    stations = [name for name in lanes if choice == "sum" or (choice is None and is_station(name))]
    return {loop: name for name in stations for loop in lanes[name].values()}
