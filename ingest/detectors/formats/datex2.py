"""Measured data in DATEX II, versions 2 and 3."""

import json
import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ingest.detectors.formats.datex2_sites import (
    FLOW,
    OCCUPANCY,
    SITE_TAGS,
    SPEED,
    Layout,
    local_name,
    read_sites,
)
from ingest.detectors.job import Job
from ingest.detectors.options import MAX_INTERVAL_S
from ingest.detectors.parsing.clock import to_utc
from ingest.detectors.parsing.dates import to_clock
from ingest.detectors.parsing.numbers import to_number
from ingest.detectors.parsing.series import Spacing, sum_lanes
from ingest.detectors.results import Rejection
from ingest.detectors.sources.source import OtherContentError, Source
from ingest.detectors.sources.text import head_text, printable
from ingest.errors import InputError

if TYPE_CHECKING:
    from lxml.etree import _Element as Element

_QUANTITIES = {"vehicleFlow": FLOW, "averageVehicleSpeed": SPEED, "occupancy": OCCUPANCY}
_VALUE_TAGS = [f"{{*}}{tag}" for tag in _QUANTITIES]
_NUMBER_TAGS = ("vehicleFlowRate", "speed", "percentage")
_SPOILERS = ("measurementEquipmentFault", "physicalQuantityFault", "forecast")
_TIME_TAGS = [
    f"{{*}}{tag}"
    for tag in (
        *("measurementTimeDefault", "measurementOrCalculationTime", "measurementOrCalculationPeriod"),
        *("timeValue", "timeMeaning", "startOfPeriod", "endOfPeriod"),
    )
]
_ELAPSED = {"beginTime": 0.0, "middleTime": 0.5, "endTime": 1.0}
_COLUMNS = (
    "detector",
    "time_s",
    "elapsed",
    "interval_s",
    "lanes",
    "lane",
    "vehicles",
    "flow",
    "speed",
    "share",
)

_Value = tuple[str, int, float]  # index, quantity, number
_Cells = dict[tuple[str, str], list[float]]  # flow, speed and occupancy by lane and vehicles


def recognises(source: Source) -> bool:
    """By the elements of either publication, whatever wraps them."""
    return has_sites(source) or bool(source.tags & {"siteMeasurements", "measurementSiteTableReference"})


def has_sites(source: Source) -> bool:
    """Whether it starts with a site table. Measured data may follow."""
    return bool(source.tags & {"measurementSiteTable", *SITE_TAGS})


def may_have_sites(head: bytes) -> bool:
    """A quick look at a file's first bytes, which spares unpacking the rest."""
    text = head_text(head)
    return (
        "measurementSite" in text and "siteMeasurements" not in text.partition("measurementSiteLocation")[0]
    )


def detectors(source: Source, job: Job) -> Iterator[pd.DataFrame]:
    """A detector a cross-section."""
    if not has_sites(source):
        raise OtherContentError(
            f"{source.name}: holds DATEX II measured data; detectors are in the site table"
        )
    yield read_sites(source, job)


def readings(source: Source, job: Job) -> Iterator[pd.DataFrame]:
    """Veh/h and km/h, summed over the lanes and sites of each cross-section."""
    rows: list[tuple[object, ...]] = []
    detector_of: dict[str, str] = {}
    for element in source.elements("siteMeasurements", *SITE_TAGS):
        if local_name(element) != "siteMeasurements":
            continue
        reference = next(element.iterchildren("{*}measurementSiteReference"), None)
        site = "" if reference is None else reference.get("id", "").strip()
        layout = (
            Layout(*json.loads(job.layouts[site])) if site in job.layouts else Layout(site, site, 0, None, {})
        )
        try:
            if not site:
                raise ValueError("names no site")
            rows += _site_rows(element, site, layout, source, job)
            detector_of[layout.group] = layout.detector
        except InputError:
            raise
        except ValueError as error:
            job.reject(
                1, [Rejection(source.name, f"line {element.sourceline}, site {printable(site)}", str(error))]
            )
    if rows:
        yield _sections(pd.DataFrame(rows, columns=list(_COLUMNS)), detector_of, source)


def _site_rows(
    element: "Element", site: str, layout: Layout, source: Source, job: Job
) -> list[tuple[object, ...]]:
    values = list(_values(element))
    if not values or not layout.detector:
        return []
    indices = [index for index, _, _ in values]
    if (
        layout.channels
        and len(set(indices)) == len(indices)
        and (len(indices) > 1 or indices[0] in layout.channels)
    ):
        cells = _by_index(values, layout)
    else:
        cells = _by_type(values, layout)
        if len(cells) > 1:
            job.warn(
                source.name,
                "no site table tells what some sites' values mean; they were summed as lanes",
                site,
            )
    time_s, elapsed, period_s = _timing(element, source, job)
    period_s = period_s or layout.period_s or job.options.interval_s or math.nan
    return [
        (layout.group, time_s, elapsed, period_s, layout.lanes, lane and f"{site} {lane}", vehicles, *numbers)
        for (lane, vehicles), numbers in cells.items()
    ]


def _values(measurements: "Element") -> Iterator[_Value]:
    for element in measurements.iter(*_VALUE_TAGS):
        basic = element.getparent()
        if basic is None or not basic.tag.endswith("basicData"):
            continue  # what is normal for the hour, in an extension
        name, text, faulty = local_name(element), None, basic.getprevious() is not None and _is_spoiled(basic)
        for child in element:
            if (tag := local_name(child)) in _NUMBER_TAGS:
                text = child.text
            elif tag == "dataError":
                faulty |= (child.text or "").strip().lower() in ("true", "1")
        number = -1 if faulty else _number(text)
        if (number < 0 and number != -1) or math.isinf(number):
            raise ValueError(f"{name} '{printable(text)}' is {'negative' if number < 0 else 'not a number'}")
        yield _index(basic), _QUANTITIES[name], math.nan if number == -1 else number


def _index(element: "Element | None") -> str:
    while element is not None:
        if (index := element.get("index")) is not None:
            return index.strip()
        element = element.getparent()
    return ""


@lru_cache(maxsize=4096)
def _number(text: str | None) -> float:
    try:
        return to_number(text)
    except ValueError:
        return math.inf


def _is_spoiled(basic: "Element") -> bool:
    before = {local_name(each): (each.text or "").strip() for each in basic.itersiblings(preceding=True)}
    if "basicData" in before:
        raise ValueError("has a profile over several times, which is not read")
    return any(before.get(tag, "false") not in ("false", "0") for tag in _SPOILERS)


def _by_index(values: list[_Value], layout: Layout) -> _Cells:
    cells: _Cells = {(lane, vehicles): [math.nan] * 3 for _, lane, vehicles in layout.channels.values()}
    for index, quantity, number in values:
        expected, lane, vehicles = layout.channels.get(index, (None, "", ""))
        if expected != quantity:
            raise ValueError(
                f"index {printable(index)} is not what the site table says; import a newer table"
            )
        cells[lane, vehicles][quantity] = number
    return cells


def _by_type(values: list[_Value], layout: Layout) -> _Cells:
    """The nth flow and the nth speed are a lane, unless one flow could be the total of others."""
    series = [
        [number for _, kind, number in values if kind == quantity] for quantity in (FLOW, SPEED, OCCUPANCY)
    ]
    count = max(map(len, series))
    flows, speeds, _ = padded = [each or [math.nan] * count for each in series]
    twice = count == 2 and flows[0] == flows[-1] > 0 and speeds[0] == speeds[-1]
    in_parts = count > 1 and any(vehicles or not lane for _, lane, vehicles in layout.channels.values())
    # Lanes come one after the other, whereas the flows of classes and their total come in a row.
    in_a_row = count > 2 and any(first[1] == second[1] for first, second in pairwise(values))
    if any(len(each) != count for each in padded) or twice or in_parts or in_a_row or _has_total(flows):
        raise ValueError("its values may be lanes, classes or totals; import the site table")
    return {(str(lane), ""): list(numbers) for lane, numbers in enumerate(zip(*padded, strict=True), 1)}


def _has_total(flows: list[float], most_parts: int = 12) -> bool:
    for at, flow in enumerate(flows):
        for others in (flows[at + 1 : at + 1 + most_parts], flows[max(at - most_parts, 0) : at][::-1]):
            if flow > 0 and flow in list(accumulate(others))[1:]:
                return True
    return False


def _timing(element: "Element", source: Source, job: Job) -> tuple[float, float, float | None]:
    """The time, the share of the period that has elapsed by then, and the period if it is stated."""
    stated = {local_name(each): each for each in element.iter(*_TIME_TAGS)}
    moment = stated.get("measurementOrCalculationTime", stated.get("measurementTimeDefault"))
    if moment is None:
        raise ValueError("has no time")
    text = moment.findtext("{*}timeValue") if len(moment) else moment.text
    if text is None and "timeValue" in stated:
        text = stated["timeValue"].text
    meaning = (stated["timeMeaning"].text or "").strip() if "timeMeaning" in stated else ""
    period_s = math.nan
    if "measurementOrCalculationPeriod" in stated:
        period_s = _number(stated["measurementOrCalculationPeriod"].text)
    elif {"startOfPeriod", "endOfPeriod"} <= stated.keys():
        text, meaning = stated["startOfPeriod"].text, "beginTime"
        period_s = _time_s(stated["endOfPeriod"].text, source.name, job.options.timezone)
        period_s -= _time_s(text, source.name, job.options.timezone)
    elapsed = _ELAPSED.get(meaning, float(job.options.stamp == "end"))
    return (
        _time_s(text, source.name, job.options.timezone),
        elapsed,
        period_s if 0 < period_s <= MAX_INTERVAL_S else None,
    )


@lru_cache(maxsize=256)
def _time_s(text: str | None, file: str, zone: str | None) -> float:
    clock_s, offset_s = to_clock(text, None)
    if math.isnan(offset_s) and not math.isnan(clock_s):
        if zone is None:
            raise InputError(f"{file}: the time '{printable(text)}' has no offset from UTC; set --timezone")
        offset_s = clock_s - float(to_utc(np.array([clock_s]), zone, summer=True)[0])
    if math.isnan(clock_s - offset_s):
        raise ValueError(f"'{printable(text or '')}' is not a date and time")
    return clock_s - offset_s


def _sections(rows: pd.DataFrame, detector_of: dict[str, str], source: Source) -> pd.DataFrame:
    lanes = rows.assign(flow_vps=rows.flow / 3600, speed_mps=rows.speed / 3.6, occupancy=rows.share / 100)
    groups = sum_lanes(lanes.assign(occupancy=lanes.occupancy.clip(upper=1)))
    interval_s = groups.interval_s
    if interval_s.isna().any():
        interval_s = interval_s.fillna(Spacing().intervals_s(groups))
    if (interval_s.isna() & (groups.elapsed > 0)).any():
        raise InputError(f"{source.name}: a time ends a period of unknown length; set --interval in seconds")
    sections = groups.assign(
        time_s=groups.time_s - (groups.elapsed * interval_s).fillna(0).round(),
        interval_s=interval_s,
        detector=groups.detector.map(detector_of),
    )
    # A stand-in counts only where the detector's own sites have no flow.
    rank = 2 * groups.flow_vps.notna() + (sections.detector == groups.detector)
    return (
        sections.loc[rank.sort_values(kind="stable").index]
        .drop_duplicates(["detector", "time_s"], keep="last")
        .sort_index()
    )
