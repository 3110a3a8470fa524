"""From rows to readings: lanes summed, and intervals found from the spacing of times.

Readers pass readings around with READING_COLUMNS, but for `time_s`, seconds since 1970, as their time.
"""

import re

import numpy as np
import pandas as pd

from ingest.arrays import Floats, Ints

MAX_SPACING_S = 3600  # further apart, rows are single readings and not a series
_RUNNING_LANE = r"(?:\d|slow|fast|left|right|middle|centre|center|inner|outer|nearside|offside)(?:lane)?$"
_VALUES = ["flow_vps", "speed_mps", "occupancy"]


def lane_label(name: str) -> str:
    """A numbered lane as its number, all lanes together as "", and any other by its name."""
    text = re.sub(r"[\W_]", "", name.casefold())
    return (
        ""
        if text in ("all", "total", "alllanes", "alllanescompletecarriageway")
        else text.removeprefix("lane")
    )


def mostly_repeats(rows: pd.DataFrame, series: list[str]) -> bool:
    """Whether times repeat so often that a column which tells the rows apart has probably been missed."""
    return bool(rows.duplicated([*series, "time_s"]).mean() > 0.4)


def sum_lanes(rows: pd.DataFrame) -> pd.DataFrame:
    """One reading a detector and time, from rows by `lane` and perhaps by class of `vehicles`.

    In either column "" marks a total, which is used instead of its parts. A flow that lacks a numbered lane
    is unknown, not low. Unless `lanes` says how many there are, a detector has as many as it mostly shows.
    """
    keys = ["time_s", "detector"]
    rows = rows.reindex(columns=rows.columns.union([*_VALUES, "interval_s", "observed", "lanes"]))
    rows = rows.drop_duplicates([*keys, "lane", *rows.columns.intersection(["vehicles"])], keep="last")
    if "vehicles" in rows and (rows.vehicles != "").any():
        rows = _combine(rows.assign(needed=rows.vehicles != ""), [*keys, "lane"], "vehicles")
    rows = rows.assign(needed=rows.lane.str.contains(_RUNNING_LANE))
    readings = _combine(rows, keys, "lane")
    usual = np.ceil(readings.groupby("detector").needed.transform("median"))
    short = (readings.needed < readings.lanes.fillna(usual)) & ~readings.has_total
    return readings.assign(flow_vps=readings.flow_vps.mask(short))


def _combine(rows: pd.DataFrame, keys: list[str], part: str) -> pd.DataFrame:
    group = rows.groupby(keys, sort=False).ngroup().to_numpy()
    combined = rows.iloc[np.unique(group, return_index=True)[1]].reset_index(drop=True)
    is_total, needed = (rows[part] == "").to_numpy(), rows.needed.to_numpy(bool)
    flow, speed, occupancy, observed = (rows[name].to_numpy(float) for name in (*_VALUES, "observed"))

    def total(values: Floats) -> Floats:
        return np.bincount(group, np.nan_to_num(values), len(combined)).astype(np.float64)

    def mean(values: Floats, weights: Floats) -> Floats:
        weight = total(weights * np.isfinite(values))
        return total(values * weights) / np.where(weight > 0, weight, np.nan)

    totals, parts = is_total.astype(float), (~is_total).astype(float)
    typical = np.nan_to_num(mean(flow, parts), nan=1.0)[group]
    complete = (total(needed * np.isnan(flow) * 1.0) == 0) & (total(parts * np.isfinite(flow)) > 0)
    summed = {
        "flow_vps": np.where(complete, total(flow * parts), np.nan),
        "speed_mps": mean(speed, parts * np.where(np.isnan(flow), np.maximum(typical, 1e-9), flow)),
        "occupancy": mean(occupancy, parts),
        "observed": mean(observed, parts),
    }
    for name, values in zip(summed, (flow, speed, occupancy, observed), strict=True):
        stated = mean(values, totals)
        combined[name] = np.where(np.isnan(stated), summed[name], stated)
    return combined.assign(needed=total(needed * 1.0), has_total=np.isfinite(mean(flow, totals)))


class Spacing:
    """Finds each detector's commonest step in time, over the blocks of one file."""

    def __init__(self) -> None:
        self._recent: list[pd.DataFrame] = []

    def intervals_s(self, readings: pd.DataFrame) -> pd.Series:
        """For each row; NaN for a detector with a single time."""
        times = pd.concat([*self._recent, readings[["detector", "time_s"]]], ignore_index=True)
        code, names = pd.factorize(times.detector)  # numbers sort and group far quicker than names
        time_s = times.time_s.to_numpy(np.float64)
        order = np.lexsort((time_s, code.astype(np.min_scalar_type(len(names)))))
        order = order[(np.diff(code[order], prepend=-1) != 0) | (np.diff(time_s[order], prepend=0) != 0)]
        own, step_s = code[order], np.diff(time_s[order])
        self._recent = [times.take(order[own != np.r_[own, -1, -1, -1, -1][4:]])]  # each detector's last four
        counted = (own[1:] == own[:-1]) & (step_s <= MAX_SPACING_S)
        best_s = _commonest(own[1:][counted], step_s[counted], len(names))
        return pd.Series(best_s[code[len(times) - len(readings) :]], readings.index)


def _commonest(group: Ints, values: Floats, groups: int) -> Floats:
    """Give each group's commonest value, the least of those that tie, or NaN if it has none."""
    rank, distinct = pd.factorize(values, sort=True)
    pairs, counts = np.unique(group * len(distinct) + rank, return_counts=True)
    group, rank = np.divmod(pairs, max(len(distinct), 1))
    order = np.lexsort((-counts, group))
    best = order[np.diff(group[order], prepend=-1) != 0]
    commonest = np.full(groups, np.nan)
    commonest[group[best]] = distinct[rank[best]]
    return commonest
