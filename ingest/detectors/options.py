"""What a detector file can leave open, and the user can settle."""

import codecs
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from zoneinfo import ZoneInfo

from ingest.detectors.headers import FIELDS, meaning
from ingest.errors import InputError

CHOICES = {
    "speed_unit": ("kmh", "mph", "mps"),
    "flow_unit": ("vph", "count"),
    "occupancy_unit": ("fraction", "percent"),
    "date_order": ("dmy", "mdy"),
    "stamp": ("start", "end"),
    "decimal": (".", ","),
    "sumo_lanes": ("sum", "keep"),
}
MAX_INTERVAL_S = 86_400


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Each field is a flag of the program: `speed_unit` is `--speed-unit`. A file's own statement wins.

    `timezone` is for times without an offset. `columns` maps our column names to the file's (`--column`).
    `interval_s` (`--interval`) is the length of a reading, and `stamp` the end of it that a time marks.
    `start` is the ISO 8601 time of a simulation's second zero, and `sumo_lanes` says whether its loops
    `x_0`, `x_1`, ... are summed as the lanes of `x`.
    """

    timezone: str | None = None
    speed_unit: str | None = None
    flow_unit: str | None = None
    occupancy_unit: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    date_order: str | None = None
    interval_s: float | None = None
    stamp: str | None = None
    start: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    sumo_lanes: str | None = None

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if (value := getattr(self, name)) not in (None, *choices):
                allowed = " or ".join(map(repr, choices))
                raise InputError(f"--{name.replace('_', '-')} is {value!r}; it must be {allowed}")
        for ours in self.columns:
            if meaning(ours) is None:
                raise InputError(f"--column names {ours!r}; left of the = must be one of {', '.join(FIELDS)}")
        interval_s = self.interval_s
        if interval_s is not None and not (math.isfinite(interval_s) and 1 <= interval_s <= MAX_INTERVAL_S):
            raise InputError(f"--interval is {interval_s:g}; it must be from 1 to {MAX_INTERVAL_S} seconds")
        for flag, value, parse, expected in (
            ("timezone", self.timezone, ZoneInfo, "a zone such as Europe/Amsterdam"),
            ("start", self.start, datetime.fromisoformat, "a time such as 2024-05-01T06:00"),
            ("encoding", self.encoding, _text_codec, "an encoding such as cp1252"),
        ):
            try:
                if value is not None:
                    parse(value)
            except (ValueError, LookupError, OSError):
                raise InputError(f"--{flag} is {value!r}; it must be {expected}") from None


def _text_codec(name: str) -> codecs.CodecInfo:
    "a".encode(name)  # refuses codecs that are not for text, such as zlib
    return codecs.lookup(name)
