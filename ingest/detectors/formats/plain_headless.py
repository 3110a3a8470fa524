"""Tables that start with their first row of values."""

import math
from collections.abc import Sequence

from ingest.detectors.parsing.dates import is_time
from ingest.detectors.parsing.numbers import is_number
from ingest.detectors.sources.sheet import Row, Sheet, is_blank
from ingest.detectors.sources.text import printable


def has_no_header(sheet: Sheet) -> bool:
    """Whether the first row holds numbers and times, about as the next one does."""
    counts = [sum(is_number(cell) or is_time(cell) for cell in row) for row in _filled(sheet)[:2]]
    return bool(counts) and counts[0] >= max(1, math.ceil(counts[-1] / 2))


def advice(sheet: Sheet, lacking: Sequence[str]) -> str:
    """Say how to take the `lacking` fields by number, and show the row to count in."""
    first = _filled(sheet)[0]
    flags = " ".join(f"--column {field}=N" for field in lacking)
    flags = flags.replace("position=N", "position_km=N, or latitude=N and longitude=N")
    text = f"has no header; take its columns by number, from 1: {flags}"
    if "timestamp" in lacking and is_time(first[0]) and len(first) > 5 and len(first) % 3 == 2:
        flow, occupancy, speed = (",".join(map(str, range(at, len(first) + 1, 3))) for at in (3, 4, 5))
        text += (
            ". If these are PeMS raw rows, with three columns a lane, set --column timestamp=1 --column "
            f"detector=2 --column flow_count={flow} --column occupancy_fraction={occupancy} --column "
            f"speed_mph={speed} --interval 30 --date-order mdy"
        )
    shown = ", ".join(
        f"{number}={printable(cell)}" for number, cell in enumerate(first, 1) if not is_blank(cell)
    )
    return f"{text}. The first row is: {printable(shown, 400)}"


def _filled(sheet: Sheet) -> list[Row]:
    return [row for row in sheet.top if not all(map(is_blank, row))]
