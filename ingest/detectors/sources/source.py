"""Telling by content what kind of file one is, and streaming those that are XML."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from ingest.detectors.sources.archives import Unpacked
from ingest.detectors.sources.delimited import delimited_sheet
from ingest.detectors.sources.sheet import Sheet
from ingest.detectors.sources.text import head_text, marked_encoding
from ingest.detectors.sources.typed import json_sheet, parquet_sheet, workbook_sheets
from ingest.errors import InputError
from ingest.xml_records import xml_records

if TYPE_CHECKING:
    from lxml.etree import _Element as Element


class OtherContentError(InputError):
    """The file holds something other than what was asked for. Inside a zip, it is passed over."""


@dataclass(frozen=True, eq=False)
class Source:
    """A table file has `sheets`. An XML file has the `tags` that its first part shows, without prefixes."""

    unpacked: Unpacked
    encoding: str | None
    sheets: list[Sheet] = field(default_factory=list)
    tags: frozenset[str] = frozenset()

    @property
    def name(self) -> str:
        return self.unpacked.name

    def elements(self, *tags: str) -> Iterator["Element"]:
        """The elements of these names in any namespace, as `xml_records` gives them."""
        head, file = self.unpacked.head, self.unpacked.file
        marked = marked_encoding(head)
        file.seek(0 if marked else len(head) - len(head.lstrip()))
        yield from xml_records(self.name, file, *tags, encoding=None if marked else self.encoding)


def open_source(unpacked: Unpacked, encoding: str | None) -> Source:
    """Look at the first bytes; the name of a file says nothing."""
    name, head, text = unpacked.name, unpacked.head, head_text(unpacked.head)
    if head.startswith(b"PK\x03\x04"):
        return Source(unpacked, encoding, workbook_sheets(unpacked))
    if head.startswith(b"PAR1"):
        return Source(unpacked, encoding, [parquet_sheet(unpacked)])
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name}: is an old or password-protected Office file; save it as xlsx or CSV")
    if not text:
        raise OtherContentError(f"{name}: is empty")
    if text.startswith("<"):
        return Source(unpacked, encoding, tags=_tags(name, text))
    if re.match(r'\[\s*([][{]|$)|\{\s*["}]', text):
        return Source(unpacked, encoding, [json_sheet(unpacked, encoding)])
    if len(re.findall("[\x01-\x08\x0e-\x19]", text)) > len(text) / 50:
        raise OtherContentError(f"{name}: is not text, XML, JSON, xlsx, Parquet, gzip or zip")
    return Source(unpacked, encoding, [delimited_sheet(unpacked, encoding)])


def _tags(name: str, text: str) -> frozenset[str]:
    """A DTD comes before the first tag, so a file in which a tag is seen has shown any that it has."""
    markup = re.sub(r"<!--.*?(-->|\Z)|<\?.*?(\?>|\Z)", "", text, flags=re.DOTALL)
    if re.search(r"<!doctype\s+html|<html", markup, re.IGNORECASE):
        raise OtherContentError(f"{name}: is a web page, as a failed download or login leaves")
    if "<!DOCTYPE" in markup:
        raise InputError(f"{name}: XML with a DOCTYPE is refused, because it can declare entities")
    return frozenset(re.findall(r"<(?:[\w.-]+:)?([\w.-]+)", markup))
