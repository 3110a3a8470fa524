"""What reading gives: tidy tables, and an account of the rows that were left out."""

from dataclasses import dataclass, field

import pandas as pd

from ingest.account import Account

SHOWN_REJECTIONS = 20


@dataclass(frozen=True)
class Rejection:
    """A row that was left out. `place` is a line, a row or a site."""

    file: str
    place: str
    cause: str

    def __str__(self) -> str:
        return f"{self.file}, {self.place}: {self.cause}"


@dataclass(frozen=True, eq=False)
class ReadingBatch:
    """`readings` has READING_COLUMNS. Of the `rejected` rows, the first few are in `rejections`.

    `absent` names the columns that the file does not have. With `spaced`, intervals come from spacing.
    """

    readings: pd.DataFrame
    rejected: int = 0
    rejections: list[Rejection] = field(default_factory=list)
    absent: frozenset[str] = frozenset()
    spaced: bool = False


@dataclass(frozen=True, eq=False)
class DetectorFiles:
    """`detectors` has DETECTOR_COLUMNS. `layouts` is opaque: keep it, and hand it to `read_readings`.

    `sides` has each detector's direction as a plain table spells it, which may be no compass point.
    `backwards` says, for each detector of a road whose positions contradict its direction, what to do.
    """

    detectors: pd.DataFrame
    rejected: int = 0
    rejections: list[Rejection] = field(default_factory=list)
    layouts: dict[str, str] = field(default_factory=dict)
    accounts: list[Account] = field(default_factory=list)
    sides: dict[str, str] = field(default_factory=dict)
    backwards: dict[str, str] = field(default_factory=dict)
