"""A grid of cells, whatever kind of file it came from."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, islice

import numpy as np

from ingest.arrays import Ints

TOP_ROWS = 60  # a header is looked for in these
BLOCK_ROWS = 100_000

Row = Sequence[object]


@dataclass(frozen=True, eq=False)
class Column:
    """Row i holds `cells[codes[i]]`. Readings repeat themselves, so each spelling is parsed only once."""

    codes: Ints
    cells: Sequence[object]

    @classmethod
    def of(cls, cells: Iterable[object]) -> "Column":
        seen: dict[object, int] = {}
        codes = [seen.setdefault(cell, len(seen)) for cell in cells]
        return cls(np.array(codes, dtype=np.int64), list(seen))


@dataclass(frozen=True, eq=False)
class Block:
    """Some columns of some rows. `broken` holds the line and cause of rows that have no clear cells."""

    lines: Ints
    columns: list[Column]
    broken: list[tuple[int, str]] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Sheet:
    """`blocks(skip, columns, most)` reads some columns below `skip` rows; a line may have `most` fields.

    `unit` is what a row is called in a message. `separator` is None for files that are not delimited text.
    """

    name: str
    top: list[Row]
    blocks: Callable[[int, Sequence[int], int], Iterator[Block]]
    unit: str = "row"
    separator: str | None = None


def joined(pieces: Sequence[Column]) -> Column:
    """One column of several, one below the other."""
    spellings = Column.of(cell for piece in pieces for cell in piece.cells)
    firsts = accumulate((len(piece.cells) for piece in pieces), initial=0)
    codes = [spellings.codes[first + piece.codes] for first, piece in zip(firsts, pieces, strict=False)]
    return Column(np.concatenate(codes), spellings.cells)


def is_blank(cell: object) -> bool:
    """Whether a cell shows nothing."""
    return cell is None or (isinstance(cell, str) and not cell.strip())


def block_of(rows: Sequence[tuple[int, Row]], columns: Sequence[int]) -> Block:
    """A block from numbered rows, of which short ones end in empty cells."""
    return Block(
        np.array([line for line, _ in rows], dtype=np.int64),
        [Column.of(row[at] if at < len(row) else None for _, row in rows) for at in columns],
    )


def sheet_of(name: str, rows: Callable[[], Iterator[tuple[int, Row]]], unit: str = "row") -> Sheet:
    """A sheet from a function that gives its numbered rows anew on each call."""

    def blocks(skip: int, columns: Sequence[int], most: int) -> Iterator[Block]:
        remaining = islice(rows(), skip, None)
        while some := list(islice(remaining, BLOCK_ROWS)):
            yield block_of(some, columns)

    return Sheet(name, [row for _, row in islice(rows(), TOP_ROWS)], blocks, unit)
