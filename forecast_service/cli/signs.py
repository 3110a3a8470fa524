"""The command that imports message signs."""

from pathlib import Path
from typing import Annotated

import typer

import forecast_service
from forecast_service.cli.common import DatabaseOption, JsonOption, report


def import_signs(
    file: Annotated[Path, typer.Argument(help="A table with sign, a place, and optionally to.")],
    template: Annotated[
        str | None, typer.Option(metavar="TEXT", help="The text of signs that have no template of their own.")
    ] = None,
    database: DatabaseOption = None,
    as_json: JsonOption = False,
) -> None:
    """Import the message signs, in place of any that there are."""
    summary = forecast_service.Service(database).import_signs(file, template=template)
    report(summary, "Placed {matched:,} signs; {unmatched:,} unmatched.".format(**summary), as_json)
