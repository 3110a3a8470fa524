"""Files whose cells have types: xlsx workbooks, Parquet and JSON."""

import json
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from ingest.detectors.sources.archives import MAX_UNPACKED_BYTES, MIB, Unpacked, too_large
from ingest.detectors.sources.sheet import BLOCK_ROWS, Block, Column, Row, Sheet, sheet_of
from ingest.detectors.sources.text import decode, printable
from ingest.detectors.sources.workbook_limits import check_workbook
from ingest.errors import InputError

MAX_JSON_BYTES = 256 * MIB
MAX_COLUMNS = 2**14  # as in a workbook
MAX_PARQUET_ROWS = 200_000_000
_MAX_WORKBOOK_ROWS = 2**20  # the format's own limit


@contextmanager
def _reading(name: str, kind: str) -> Iterator[None]:
    """Both libraries raise errors of every class on a damaged file, and warn about its styles."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except ImportError as error:
        package = str(error.name).partition(".")[0]
        raise InputError(f"{name}: reading {kind} needs a package: pip install {package}") from error
    except Exception as error:
        raise InputError(f"{name}: the {kind} file is truncated or damaged ({error})") from error


def workbook_sheets(source: Unpacked) -> list[Sheet]:
    """The sheets of an xlsx file, with formulas as their last values."""
    with _reading(source.name, "xlsx"):
        import openpyxl

        check_workbook(source.file)
        book = openpyxl.load_workbook(source.file, read_only=True, data_only=True, keep_links=False)

    def rows(sheet: Any) -> Iterator[tuple[int, Row]]:
        sheet.reset_dimensions()  # some writers state them wrongly
        numbered = enumerate(islice(sheet.iter_rows(values_only=True), _MAX_WORKBOOK_ROWS), 1)
        while True:
            with _reading(source.name, "xlsx"):
                some = [(number, row[:MAX_COLUMNS]) for number, row in islice(numbered, 100)]
            if not some:
                return
            yield from some

    return [sheet_of(f"{source.name}, sheet {each.title}", partial(rows, each)) for each in book.worksheets]


def parquet_sheet(source: Unpacked) -> Sheet:
    """A Parquet file, with its column names as the header."""
    with _reading(source.name, "Parquet"):
        import pyarrow.parquet  # type: ignore[import-untyped, import-not-found, unused-ignore]

        file = pyarrow.parquet.ParquetFile(source.file)
        names = file.schema_arrow.names
        size_bytes = sum(file.metadata.row_group(at).total_byte_size for at in range(file.num_row_groups))
    if size_bytes > MAX_UNPACKED_BYTES:
        raise too_large(source.name)
    if file.metadata.num_rows > MAX_PARQUET_ROWS:
        raise InputError(f"{source.name}: has more than {MAX_PARQUET_ROWS:,} rows")

    def blocks(skip: int, columns: Sequence[int], most: int) -> Iterator[Block]:
        batches = file.iter_batches(BLOCK_ROWS, columns=sorted({names[at] for at in columns}))
        row = 1
        while True:
            with _reading(source.name, "Parquet"):
                if (batch := next(batches, None)) is None:
                    return
                cells = [_arrow_column(batch.column(names[at])) for at in columns]
            yield Block(np.arange(row, row + len(batch), dtype=np.int64), cells)
            row += len(batch)

    return Sheet(source.name, [names], blocks)


def _arrow_column(array: Any) -> Column:
    if hasattr(array, "dictionary_decode"):
        array = array.dictionary_decode()
    if array.null_count == len(array):
        return Column(np.zeros(len(array), dtype=np.int64), [None])
    encoded = array.dictionary_encode(null_encoding="encode")
    cells = encoded.dictionary.to_pylist()
    return Column(encoded.indices.to_numpy().astype(np.int64), cells)


def json_sheet(source: Unpacked, encoding: str | None) -> Sheet:
    """Row objects in a list, a line each, under one key of an object, or as GeoJSON features."""
    if source.file.seek(0, 2) > MAX_JSON_BYTES:
        raise InputError(f"{source.name}: JSON is read up to {MAX_JSON_BYTES // MIB} MiB; use CSV or Parquet")
    try:
        documents = list(_json_documents("".join(decode(source, encoding, MIB))))
    except RecursionError:
        raise InputError(f"{source.name}: the JSON is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{source.name}: the JSON is truncated or invalid: {error}") from error
    items = _json_list(documents[0]) if len(documents) == 1 else documents
    if not items:
        raise InputError(f"{source.name}: has no rows")
    records = [_json_record(source.name, item) for item in items]
    names = list(dict.fromkeys(name for record in records for name in record))
    if len(names) > MAX_COLUMNS:
        raise InputError(f"{source.name}: has more than {MAX_COLUMNS:,} different keys")

    def rows() -> Iterator[tuple[int, Row]]:
        yield 0, names
        for number, record in enumerate(records, 1):
            cells = map(record.get, names)
            yield number, [str(cell) if isinstance(cell, list | dict) else cell for cell in cells]

    return sheet_of(source.name, rows)


def _json_documents(text: str) -> Iterator[Any]:
    decoder, content, at = json.JSONDecoder(), re.compile(r"\S"), 0
    while start := content.search(text, at):
        document, at = decoder.raw_decode(text, start.start())
        yield document


def _json_list(document: Any) -> Iterable[Any]:
    if isinstance(document, list):
        return document
    if list(document.values()) == [[]]:
        return []
    lists = [
        each for each in document.values() if isinstance(each, list) and each and isinstance(each[0], dict)
    ]
    return lists[0] if len(lists) == 1 else [document]


def _json_record(name: str, item: Any) -> dict[str, Any]:
    match item:
        case {"properties": dict(record), "geometry": {"type": "Point", "coordinates": [east, north, *_]}}:
            return {"longitude": east, "latitude": north} | record
        case {"type": "Feature", "properties": dict(record)} | dict(record):
            return record
    raise InputError(f"{name}: the JSON must be a list of objects, one a row; it holds {printable(item)}")
