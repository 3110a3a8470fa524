"""Lists that have a row for each lane's loop, and readings that come under the loops' ids.

A station counts the whole carriageway, so its loops are summed. Which station a loop belongs to is kept among
the layouts, as "loop:ID" with the station and the number of its loops in JSON.
"""

import json
from collections.abc import Mapping

import pandas as pd

from ingest.detectors.job import Job
from ingest.detectors.parsing.series import sum_lanes
from ingest.detectors.parsing.table import Table
from ingest.detectors.positions import SAME_PLACE_M, apart_m

PREFIX = "loop:"


def as_stations(rows: pd.DataFrame, table: Table) -> pd.DataFrame:
    """Join the rows that are the lanes of one station: by its id, `parent`, or else by place and `lane`."""
    by_parent, by_lane = "parent" in table.columns, "lane" in table.columns
    if not (by_parent or by_lane) or rows.empty or (rows.lanes > 1).all():
        return rows
    rows = rows.assign(loop=rows.loop.mask(rows.loop == "", rows.detector))
    rows = rows.drop_duplicates(["loop", "lane", "side", "kind", "position_m", "latitude", "longitude"])
    if by_parent:
        rows = rows.assign(parent=rows.parent.mask(rows.parent == "", rows.loop))
    place = ["position_m"] if rows.position_m.notna().all() else ["latitude", "longitude"]
    keys = ["road", "side", "kind", *(["parent"] if by_parent else place)]
    group = rows.groupby(keys, dropna=False).ngroup()
    if not by_parent and rows.loop.duplicated().any():  # each row has its station's id
        group = rows.groupby(["loop", "side", "kind"]).ngroup()
    doubtful = apart_m(rows, rows.groupby(group).transform("first")) > SAME_PLACE_M
    doubtful |= rows.assign(group=group).duplicated(["group", "lane" if by_lane else "loop"])
    lanes = group.map(group.value_counts())
    joined = ~doubtful.groupby(group).transform("any")
    if not (joined & (lanes > 1)).any():
        if by_lane and doubtful.any():
            trouble = "has a row for each lane, but the lanes repeat; --column direction=NAME may part them"
            table.job.warn(table.sheet.name, trouble, rows.loop[doubtful].iloc[0])
        return rows
    station = rows.parent if by_parent else rows.loop.groupby(group).transform(_joined_ids)
    if by_parent:  # its ramps, and its other direction, need ids of their own before loops point to them
        for column, plain in (("side", ""), ("kind", "mainline")):
            split = (rows[column].groupby(station).transform("nunique") > 1) & (rows[column] != plain)
            station = station.mask(split, station + "-" + rows[column])
    own_id = joined & ~rows.loop.duplicated(keep=False) & ((rows.loop != station) | (lanes > 1))
    for loop, name, count in zip(rows.loop[own_id], station[own_id], lanes[own_id], strict=True):
        table.job.layouts[PREFIX + loop] = json.dumps([name, int(count)])
    table.job.account.assume(f"{joined.sum():,} rows are the lanes of {group[joined].nunique():,} stations")
    if not joined.all():
        trouble = "the loops of a station repeat a lane or lie apart, and stay detectors of their own"
        table.job.warn(table.sheet.name, trouble, station[~joined].iloc[0])
    stations = rows.assign(detector=station.where(joined, rows.loop), lanes=rows.lanes.mask(joined, lanes))
    return stations[~(joined & group.duplicated())]


def _joined_ids(loops: pd.Series) -> str:
    return "+".join(sorted(set(loops)))


def loops_of(layouts: Mapping[str, str]) -> dict[str, tuple[str, int]]:
    """The station of each loop, and how many loops that has."""
    return {
        key.removeprefix(PREFIX): tuple(json.loads(text))
        for key, text in layouts.items()
        if key.startswith(PREFIX)
    }


class LoopReadings:
    """Holds the readings of loops until the end of an import, since each may come in a file of its own."""

    def __init__(self, job: Job) -> None:
        self._job, self._loops = job, loops_of(job.layouts)
        self._only_loops = self._loops.keys() - {station for station, _ in self._loops.values()}
        self._held: list[pd.DataFrame] = []

    def hold(self, readings: pd.DataFrame) -> pd.DataFrame:
        """Keep the rows of loops, and give back the others."""
        if not self._only_loops or not readings.detector.isin(self._only_loops).any():
            return readings
        self._job.account.assume("the loops of a station add up, as in the list of detectors")
        of_loop = readings.detector.isin(self._loops)
        self._held.append(readings[of_loop])
        return readings[~of_loop]

    def stations(self) -> list[pd.DataFrame]:
        """The readings of the stations. Where a loop is missing, the flow is unknown."""
        if not self._held:
            return []
        rows = pd.concat(self._held, ignore_index=True)
        station, lanes = (
            rows.detector.map({loop: each[at] for loop, each in self._loops.items()}) for at in (0, 1)
        )
        if (short := rows.detector.groupby(station).transform("nunique") < lanes).any():
            trouble = "a station lacks one of its loops, so its flow is unknown; import all of them at once"
            self._job.warn(self._job.account.file, trouble, str(station[short].iloc[0]))
        summed = sum_lanes(rows.assign(lane=rows.detector + " 1", detector=station, lanes=lanes))
        return [
            summed[list(self._held[0].columns.union(rows.columns).drop(["lane", "lanes"], errors="ignore"))]
        ]
