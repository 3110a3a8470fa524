"""Files that a command writes: checked before the work, and never left half written."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ingest.errors import InputError

PICTURES = (".png", ".svg", ".pdf")
_FORMULA = re.compile(r"(?!-\d+\Z)'*(?:\s*[=+\-@]|[\t\r])")


def inert(text: str) -> str:
    """For CSV: what a spreadsheet would run as a formula gets an apostrophe, which our readers take off."""
    return f"'{text}" if _FORMULA.match(text) else text


def check_output(path: Path | None, option: str, *, source: Path | None, picture: bool = False) -> None:
    """`source` is the file that the command reads, if any, which it must not overwrite."""
    if path is None:
        return
    if picture and path.suffix.lower() not in PICTURES:
        raise InputError(f"{option} {path}: the name must end in one of {', '.join(PICTURES)}")
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"cannot write {path}: it is a folder, or its folder does not exist")
    if source and path.resolve() == source.resolve():
        raise InputError(f"cannot write {path}: it is the command's own input")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A file to write, which then takes the place of `path`. A device or a pipe is written directly."""
    direct = path.exists() and not path.is_file()
    path = path if direct else path.resolve()
    draft = path if direct else path.with_name(f".{os.getpid()}.{path.name}")
    try:
        yield draft
        if not direct:
            draft.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    finally:
        if not direct:
            draft.unlink(missing_ok=True)
