"""Options and output that the commands share."""

import json
import os
import re
import sys
from collections.abc import Iterable, Mapping
from typing import Annotated, Any

import typer

DatabaseOption = Annotated[
    str | None,
    typer.Option(
        "--database",
        metavar="PATH|URL",
        help="A SQLite file, or a postgresql:// URL.",
        show_default="FORECAST_DATABASE, or forecast.db",
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def _run_id(text: str) -> int | None:
    if not re.fullmatch(r"latest|[0-9]{1,10}", text):
        raise typer.BadParameter("it must be a run's number, or latest")
    return None if text == "latest" else int(text)


RunOption = Annotated[
    int | None, typer.Option("--run", metavar="ID", parser=_run_id, help="A run.", show_default="latest")
]


def printable(text: str) -> str:
    """Names come from users' files, and must not steer the terminal."""
    return _CONTROL.sub("\N{REPLACEMENT CHARACTER}", text)


def report(summary: Mapping[str, Any], text: str, as_json: bool) -> None:
    write([json.dumps(summary, allow_nan=False) if as_json else printable(text), "\n"])


def write(parts: Iterable[str]) -> None:
    """To standard output, which may be a pipe that closes early, as into `head`."""
    from forecast_service.cli.progress import pause

    try:
        for part in parts:
            pause()
            sys.stdout.write(part)
        sys.stdout.flush()
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):
            sys.exit(f"Error: cannot write the output: {error.strerror}")
        raise typer.Exit from None
