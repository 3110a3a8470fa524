"""A look through the XML inside an xlsx file. openpyxl keeps every element that is not a row or a text."""

import re
import zipfile
from typing import IO
from xml.parsers import expat

from ingest.bounded_xml import MAX_DEPTH, feed, too_deep

MAX_HELD_ELEMENTS = 300_000  # in one row, or outside all rows
MAX_RECORDS = 2**21  # twice the rows that a sheet may have
_UNREAD = re.compile(r"xl/(calcChain|pivot|drawings|comments|media|embeddings|externalLinks|model)")


def check_workbook(file: IO[bytes]) -> None:
    """Raise ValueError if reading the workbook would take memory for anything but its cells."""
    with zipfile.ZipFile(file) as archive:
        for name in archive.namelist():
            if name.endswith((".xml", ".rels")) and not _UNREAD.match(name):
                with archive.open(name) as part:
                    _check_part(part, name)


def _check_part(part: IO[bytes], name: str) -> None:
    depth = record_depth = records = inside = outside = 0

    def start(tag: str, _: object) -> None:
        nonlocal depth, record_depth, records, inside, outside
        depth += 1
        if record_depth:
            inside += 1
        elif tag.rpartition(":")[2] in ("row", "si"):
            record_depth, records, inside = depth, records + 1, 0
        else:
            outside += 1

    def end(_: str) -> None:
        nonlocal depth, record_depth
        record_depth *= depth != record_depth
        depth -= 1

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = start, end
    for _ in feed(parser, part):
        if depth > MAX_DEPTH:
            raise too_deep()
        if max(inside, outside) > MAX_HELD_ELEMENTS or records > MAX_RECORDS:
            raise ValueError(f"{name} has more elements than a workbook holds")
