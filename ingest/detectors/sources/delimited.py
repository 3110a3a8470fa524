"""Text with a row a line: CSV, and its kin with semicolons, tabs or bars."""

import csv
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pyarrow as pa  # type: ignore[import-untyped, import-not-found, unused-ignore]
from pyarrow import csv as arrow_csv

from ingest.arrays import Ints
from ingest.detectors.sources.archives import HEAD_BYTES, MIB, Unpacked
from ingest.detectors.sources.sheet import TOP_ROWS, Block, Column, Row, Sheet, block_of, joined
from ingest.detectors.sources.text import decode
from ingest.errors import InputError

BLOCK_BYTES = 16 * MIB
_PART_BYTES = MIB  # larger texts would leave holes in the heap, which then grows from file to file
MAX_LINE_CHARS = MIB
MAX_LINES_A_ROW = 20
_SEPARATORS = "\t;,|"


class _Even(NamedTuple):
    """Rows that Arrow has read, with their spellings still in its dictionaries."""

    lines: Ints
    columns: list[pa.DictionaryArray]


def delimited_sheet(source: Unpacked, encoding: str | None) -> Sheet:
    """The file as a sheet, with the separator that gives its first rows the most even shape."""
    lines = next(_whole_lines(source, encoding, HEAD_BYTES), "").split("\n")[: TOP_ROWS + MAX_LINES_A_ROW]
    separator = max(_SEPARATORS, key=lambda separator: _evenness(lines, separator))
    records = list(_records(lines, separator))[:TOP_ROWS]
    top: list[Row] = [cells or [] for _, cells in records]
    starts = [start for start, _ in records] + [len(lines)]

    def blocks(skip: int, columns: Sequence[int], most: int) -> Iterator[Block]:
        shape = _Shape(source.name, separator, columns, most)
        line = size = 0
        parts: list[Block | _Even] = []
        for text in _whole_lines(source, encoding, min(BLOCK_BYTES, _PART_BYTES)):
            while line < starts[skip] and text:
                text, line = text.partition("\n")[2], line + 1
            if text:
                if size >= BLOCK_BYTES:
                    yield _joined(parts)
                    size = 0
                even = shape.even_block(text, line + 1)
                parts.append(even or shape.uneven_block(text, line + 1))
                line += len(even.lines) if even else text.count("\n")
                size += len(text)
        if parts:
            yield _joined(parts)

    return Sheet(source.name, top, blocks, "line", separator)


def _joined(parts: list[Block | _Even]) -> Block:
    """One block of them all, which empties `parts`."""
    blocks = []
    for _, same in groupby(parts, type):
        run = list(same)
        blocks += [part for part in run if isinstance(part, Block)] or [_from_arrow(run)]
    parts.clear()
    if len(blocks) == 1:
        return blocks[0]
    columns = [joined(pieces) for pieces in zip(*(block.columns for block in blocks), strict=True)]
    broken = [row for block in blocks for row in block.broken]
    return Block(np.concatenate([block.lines for block in blocks]), columns, broken)


def _from_arrow(parts: Sequence[Block | _Even]) -> Block:
    """Let Arrow merge the parts' spellings: each part of a country's file names all its detectors again."""
    columns = []
    for pieces in zip(*(part.columns for part in parts), strict=True):
        cells = pa.concat_arrays(pieces, pa.system_memory_pool())
        columns.append(Column(np.asarray(cells.indices, np.int64), cells.dictionary.to_pylist()))
    return Block(np.concatenate([part.lines for part in parts]), columns)


def _whole_lines(source: Unpacked, encoding: str | None, block_bytes: int) -> Iterator[str]:
    rest = ""
    for piece in decode(source, encoding, block_bytes):
        text = rest + piece
        end = _last_row_end(text) if len(piece) > block_bytes // 8 else 0  # a short piece is the last
        if end:
            yield text[:end]
        rest = text[end:]
        if len(rest) - rest.rfind("\n") > MAX_LINE_CHARS:
            raise InputError(f"{source.name}: has a line of more than {MAX_LINE_CHARS:,} characters")
    if rest:
        yield rest


def _last_row_end(text: str) -> int:
    """The last line end outside quotes; where a stray quote hides that, simply the last."""
    last = end = text.rfind("\n") + 1
    quotes = text.count('"', 0, end) if '"' in text else 0
    for _ in range(MAX_LINES_A_ROW):
        if quotes % 2 == 0:
            return end
        before = text.rfind("\n", 0, end - 1) + 1
        quotes, end = quotes - text.count('"', before, end), before
    return last


def _evenness(lines: list[str], separator: str) -> int:
    widths = Counter(len(cells) for _, cells in _records(lines, separator) if cells)
    return max((rows * (width - 1) for width, rows in widths.items()), default=0)


def _records(lines: list[str], separator: str) -> Iterator[tuple[int, list[str] | None]]:
    """The first line and the cells of each row. A quote left open spoils its own line only: None."""
    at = 0
    while at < len(lines):
        cells: list[str] | None = lines[at].split(separator)
        used = 1
        if '"' in lines[at]:
            following = (lines[k] + "\n" for k in range(at, min(at + MAX_LINES_A_ROW, len(lines))))
            reader = csv.reader(following, delimiter=separator, skipinitialspace=True, strict=True)
            try:
                cells, used = next(reader), reader.line_num
            except csv.Error:
                cells = None
        yield at, cells
        at += used


@dataclass(frozen=True)
class _Shape:
    """A row must reach the last column that is read, and have nothing beyond the `most` of the header."""

    name: str
    separator: str
    columns: Sequence[int]
    most: int

    def even_block(self, text: str, first_line: int) -> _Even | None:
        """The quick way, through Arrow, for lines of one width and without quotes."""
        try:
            data = text.encode() if text.endswith("\n") else f"{text}\n".encode()
        except UnicodeEncodeError:
            return None
        marks = f'{self.separator}"\n'.encode()
        skeleton = data.translate(None, bytes(set(range(256)) - set(marks)))
        width = skeleton.index(b"\n") + 1
        rows = len(skeleton) // width
        even = skeleton == (marks[:1] * (width - 1) + b"\n") * rows
        if not even or not max(1, *self.columns) < width <= self.most:
            return None
        return _Even(
            np.arange(first_line, first_line + rows, dtype=np.int64), self._read_columns(data, width)
        )

    def _read_columns(self, data: bytes, width: int) -> list[pa.DictionaryArray]:
        names = [str(at) for at in range(width)]
        kinds = {names[at]: pa.dictionary(pa.int32(), pa.string()) for at in self.columns}
        table = arrow_csv.read_csv(
            pa.BufferReader(data),
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
            arrow_csv.ParseOptions(delimiter=self.separator),
            arrow_csv.ConvertOptions(column_types=kinds, include_columns=list(kinds)),
            memory_pool=pa.system_memory_pool(),  # Arrow's own keeps what is freed
        )
        return [table[names[at]].combine_chunks() for at in self.columns]

    def uneven_block(self, text: str, first_line: int) -> Block:
        """Row by row, so that a broken one costs only itself."""
        lines, least = text.split("\n"), max(self.columns) + 1
        rows: list[tuple[int, Row]] = []
        broken = []
        for at, cells in _records(lines, self.separator):
            line = first_line + at
            if cells is not None and len(cells) >= least and not "".join(cells[self.most :]).strip():
                rows.append((line, [cells[column] for column in self.columns]))
            elif lines[at].strip(f"{self.separator} \t`\x1a"):
                if at == len(lines) - 1 and (cells is None or len(cells) < least):
                    raise InputError(f"{self.name}, line {line}: the file is truncated; it ends within a row")
                broken.append((line, self._fault(cells, least)))
        block = block_of(rows, range(len(self.columns)))
        return Block(block.lines, block.columns, broken)

    def _fault(self, cells: list[str] | None, least: int) -> str:
        if cells is None:
            return "a quote is not closed"
        return f"has {len(cells)} fields instead of {least if self.most == sys.maxsize else self.most}"
