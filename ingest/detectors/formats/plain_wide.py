"""Tables with a row for each time and a column for each detector, as public benchmarks come."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ingest.detectors.headers import meaning, part_of
from ingest.detectors.job import Job
from ingest.detectors.parsing.dates import is_time
from ingest.detectors.parsing.table import header_read
from ingest.detectors.sources.sheet import Block, Column, Row, Sheet, is_blank, joined
from ingest.errors import InputError

EVERY_COLUMN = "*"
_TIMES = ("timestamp", "date", "end")
_UNIT_OPTIONS = {"speed": "speed_unit", "flow": "flow_unit", "occupancy": "occupancy_unit"}


def in_rows(sheet: Sheet, job: Job) -> Sheet:
    """A wide sheet with a row for each of its values, and any other sheet as it is."""
    at = next((at for at, row in enumerate(sheet.top) if sum(not is_blank(cell) for cell in row) > 1), 0)
    header = sheet.top[at] if sheet.top else []
    times, ids = _layout(header, sheet.top[at + 1 :], job)
    if not times or not ids:
        return sheet
    fields = [field for field, option in _UNIT_OPTIONS.items() if getattr(job.options, option)]
    if len(fields) != 1:
        raise InputError(
            f"{sheet.name}: has a column for each detector, and does not say what they hold; set one of "
            f"--speed-unit, --flow-unit and --occupancy-unit. {header_read(header)}"
        )
    job.account.assume(f"each of {len(ids):,} columns is a detector, and holds its {fields[0]}")
    names = [header[column] if _names_time(header[column]) else "time" for column in times]

    def blocks(skip: int, columns: Sequence[int], most: int) -> Iterator[Block]:
        for block in sheet.blocks(at + 1, [*times, *ids], len(header)):
            stacked = [
                Column(np.tile(each.codes, len(ids)), each.cells) for each in block.columns[: len(times)]
            ]
            stacked.append(
                Column(np.arange(len(ids)).repeat(len(block.lines)), [header[each] for each in ids])
            )
            stacked.append(joined(block.columns[len(times) :]))
            yield Block(np.tile(block.lines, len(ids)), [stacked[each] for each in columns], block.broken)

    return replace(sheet, top=[[*names, "detector", fields[0]]], blocks=blocks)


def _names_time(cell: object) -> bool:
    named = meaning(cell)
    return named is not None and named.field in _TIMES


def _layout(header: Row, rows: list[Row], job: Job) -> tuple[list[int], list[int]]:
    """The columns of the time and those of the detectors, or none if the sheet is not wide."""
    chosen = job.options.columns.get("detector")
    if chosen not in (None, EVERY_COLUMN) or job.options.detector or any(map(is_time, header)):
        return [], []
    times = [at for at, cell in enumerate(header) if _names_time(cell)]
    if not times:  # a data frame's index has no name, or one of its writer's
        unnamed = (
            at
            for at, cell in enumerate(header)
            if re.match(r"(?i)none$|$|unnamed|_*index", str(cell).strip())
        )
        times = [at for at in unnamed if any(is_time(row[at]) for row in rows if at < len(row))][:1]
    ids = [at for at, cell in enumerate(header) if at not in times and not is_blank(cell)]
    names = [str(header[at]).strip() for at in ids]
    if any(name not in job.known and (meaning(name) or part_of(name)) for name in names) and not chosen:
        return [], []
    like_ids = all(re.search(r"\d", name) and not re.match(r"(?i)lane|class", name) for name in names)
    return (times, ids) if chosen or like_ids or job.known.keys() & names else ([], [])
