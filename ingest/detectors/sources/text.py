"""Decoding text files."""

import codecs
import io
import re
import unicodedata
from collections.abc import Iterator

from ingest.detectors.sources.archives import Unpacked
from ingest.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = re.compile("[\xad\u200b\u200e\u200f\u202a-\u202e\u2060\u2066-\u2069\ufeff]")
_WIDE_DIGITS = {0xFF10 + digit: str(digit) for digit in range(10)}
_UNDECODED = re.compile("[\ud800-\udfff]+")


def marked_encoding(head: bytes) -> str | None:
    """The encoding that the first bytes show: by a byte-order mark, or by the zeros of UTF-16."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if re.match(b"(?:[^\0]\0){4}", head):
        return "utf-16-le"
    return "utf-16-be" if re.match(b"(?:\0[^\0]){4}", head) else None


def head_text(head: bytes) -> str:
    """Enough of the start of a file to tell its kind by."""
    return head.decode(marked_encoding(head) or "utf-8", "replace").lstrip("\ufeff \t\r\n")


def decode(source: Unpacked, encoding: str | None, block_bytes: int) -> Iterator[str]:
    """The text in pieces, with LF as line end. What is not UTF-8 stays escaped, for `western_text`."""
    encoding = marked_encoding(source.head) or encoding or "utf-8"
    errors = "surrogateescape" if encoding == "utf-8" else "strict"
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(errors), translate=True)
    position, more = 0, True
    while more:
        source.file.seek(position)  # another pass over the file may have moved it
        data = source.file.read(block_bytes)
        position, more = position + len(data), bool(data)
        try:
            yield decoder.decode(data, final=not more).replace("\0", "").replace("\ufeff", "")
        except UnicodeError as error:
            raise InputError(f"{source.name}: is truncated, or is not {encoding}; set --encoding") from error


def western_text(text: str) -> str | None:
    """Text whose escaped bytes are read as Windows-1252, or None unless they look like accents in words."""
    runs = _UNDECODED.findall(text)
    if not runs:
        return text
    if max(map(len, runs)) > 2 or sum(map(len, runs)) >= len(re.findall("[A-Za-z]", text)):
        return None
    try:
        return _UNDECODED.sub(lambda run: run[0].encode("utf-8", "surrogateescape").decode("cp1252"), text)
    except UnicodeError:
        return None


def plain_name(text: str) -> str:
    """A name as it looks: any kind of space is one plain space, and invisible marks are left out."""
    return " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).split())


def plain_id(text: str) -> str:
    """A detector's id as it looks, with digits that were typed in full width as plain ones."""
    return plain_name(text).translate(_WIDE_DIGITS)


def printable(cell: object, width: int = 60) -> str:
    """A cell as a message can show it: short, on one line, and without control characters."""
    text = "".join(char if char.isprintable() else "?" for char in str(cell).strip()[: width + 1])
    return text if len(text) <= width else text[:width] + "..."
