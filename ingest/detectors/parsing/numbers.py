"""Numbers, with either decimal mark and any grouping of thousands."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from decimal import Decimal
from functools import lru_cache

_NO_VALUE = frozenset({"", "-", "--", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "\\n"})
_LARGEST = 1e30  # beyond any measurement, and safe to multiply
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '’])\d{3}(?:\1\d{3})*((?!\1)[.,]\d+)?")
_EITHER = re.compile(r"\s*[+-]?[1-9]\d{0,2}[.,]\d{3}\s*")
_LAST_MARK = re.compile(r"\s*[+-]?[\d., ]*([.,])\d+\s*")


def to_number(cell: object, decimal: str | None = None) -> float:
    """NaN for no value, and ValueError for what is no finite number. Without `decimal`, 1,234 is 1.234."""
    if isinstance(cell, str):
        number = _from_text(cell, decimal)
    elif isinstance(cell, float | Decimal) or (isinstance(cell, int) and cell.bit_length() < 100):
        number = float(cell)
    elif cell is None:
        number = math.nan
    else:
        raise ValueError(cell)
    if abs(number) > _LARGEST:
        raise ValueError(cell)
    return number


def is_number(cell: object) -> bool:
    """Whether a cell holds a number, however it is spelled."""
    try:
        return not math.isnan(to_number(cell))
    except ValueError:
        return False


@lru_cache(maxsize=2**15)
def _from_text(cell: str, decimal: str | None) -> float:
    text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("−", "-")
    text = text.strip().lower().removeprefix("'")
    if text in _NO_VALUE:
        return math.nan
    if grouped := _GROUPED.fullmatch(text):
        mark = grouped[1]
        if not reads_either_way(text) or decimal not in (None, mark):
            text = text.replace(mark, "")
    text = text.replace(",", ".")
    if not _PLAIN.fullmatch(text):
        raise ValueError(cell)
    return float(text)


def reads_either_way(cell: object) -> bool:
    """Whether a cell is like 1,234 or 1.234, whose mark may be decimal or group thousands."""
    return isinstance(cell, str) and _EITHER.fullmatch(cell) is not None


def decimal_mark(cells: Iterable[object]) -> str | None:
    """The mark that most of those cells use which can be read in only one way."""
    votes: Counter[str] = Counter()
    for cell in cells:
        if isinstance(cell, str) and (found := _LAST_MARK.fullmatch(cell)) and not reads_either_way(cell):
            mark = found[1]
            votes[mark if cell.count(mark) == 1 else ",."[mark == ","]] += 1
    return None if votes["."] == votes[","] else votes.most_common(1)[0][0]
