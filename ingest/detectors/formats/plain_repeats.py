"""Rows that share a detector and time: corrections of each other, or parts that some column tells apart?"""

import re

import numpy as np
import pandas as pd

from ingest.detectors.headers import words
from ingest.detectors.parsing.dates import is_time
from ingest.detectors.parsing.table import Table
from ingest.detectors.sources.text import printable

_SAMPLE_ROWS = 200_000
_MOST_PARTS = 40
# Columns that differ between a reading and its correction.
_NOT_A_PART = re.compile(
    r"^(?!.*\b(class|bin|band|group|category|direction|lane)\b).*\b(status|quality|valid|flags?|dqflags|version|revision|updated|received|modified|created|index|unnamed"
    r"|row|samples?|density|headway|gap|flow|volume|count|speed|occupancy|delay|comment|notes?)\b|^$"
)


class Repeats:
    """Watches a table's rows. Of a long one it keeps a sample, in which a row stays with all its repeats."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._sample: list[pd.DataFrame] = []
        self._one_in = 1

    def watch(self, rows: pd.DataFrame, series: list[str]) -> None:
        """`rows` have their `line`. No two should share their time and the columns of `series`."""
        if not self._table.unused() and self._sample:
            return
        key = pd.util.hash_pandas_object(rows[[*series, "time_s"]], index=False).to_numpy()
        self._sample.append(rows[["line", "detector"]].assign(key=key)[key % self._one_in == 0])
        while sum(map(len, self._sample)) > _SAMPLE_ROWS and self._one_in < 2**20:
            self._one_in *= 2
            self._sample = [part[part.key % self._one_in == 0] for part in self._sample]

    def judge(self) -> None:
        """Refuse the table if a column that was not understood tells its repeats apart."""
        if not self._sample:
            return
        table, sample = self._table, pd.concat(self._sample, ignore_index=True)
        repeats = sample.key.duplicated(keep=False)
        if not repeats.any():
            return
        habitual = repeats & (repeats.groupby(sample.detector).transform("mean") > 0.5)
        if name := self._parting_column(sample[habitual if habitual.any() else repeats]):
            first, *others = [
                each for each in ("lane", "class", "direction") if each not in table.columns
            ] or ["lane"]
            trouble = (
                f"rows that share a detector and time differ in '{name}'. If they are parts of one reading, "
                f"set --column {first}={_quoted(name)}{''.join(f', or {each}=' for each in others)}; "
                f"if the later ones are corrections, set --column ignore={_quoted(name)}"
            )
            if habitual.any():
                raise table.refusal(trouble)
            table.job.warn(table.sheet.name, f"a few {trouble}")
        elif sample.key.duplicated().mean() > 0.4 and not table.dismissed:
            table.job.warn(table.sheet.name, "many rows repeat a detector and time, and no column parts them")
        table.job.account.assume("of rows with the same detector and time, the last corrects the others")

    def _parting_column(self, repeats: pd.DataFrame) -> str | None:
        """The name of the unused column that best tells these rows apart, if any does."""
        table = self._table
        unused = [at for at in table.unused() if not _NOT_A_PART.search(words(table.header[at]))]
        parts = []
        for block in table.blocks(unused) if unused else []:
            wanted = np.isin(block.lines, repeats.line)
            cells = {
                at: np.array([*map(str, each.cells)], object)[each.codes[wanted]]
                for at, each in zip(unused, block.columns, strict=True)
            }
            parts.append(pd.DataFrame(cells, block.lines[wanted]))
        if not parts:
            return None
        rows = repeats.join(pd.concat(parts), on="line", how="inner")
        parted = {
            at: (rows.groupby("key")[at].nunique() > 1).mean() for at in unused if _labels_parts(rows, at)
        }
        best = max(parted, key=lambda at: parted[at], default=None)
        return printable(table.header[best]) if best is not None and parted[best] > 0 else None


def _labels_parts(rows: pd.DataFrame, column: int) -> bool:
    """A label is no time or fraction, and a detector has a few that come back at each time."""
    if any(
        is_time(cell) or re.fullmatch(r"-?\d*[.,]\d*[1-9]\d*", cell) for cell in rows[column].unique()[:100]
    ):
        return False
    each = rows.groupby("detector").agg(
        labels=(column, "nunique"), times=("key", "nunique"), rows=("key", "size")
    )
    return bool(((each.labels <= _MOST_PARTS) & ((each.times < 3) | (each.labels < each.rows))).any())


def _quoted(name: str) -> str:
    return name if re.fullmatch(r"[\w.-]+", name) else f"'{name}'"
