"""The commands that print tables."""

from itertools import chain
from typing import Annotated, Literal

import typer

import forecast_service
from forecast_service.cli.common import DatabaseOption, JsonOption, RunOption, write

_PLACE = "A detector, an edge, or latitude,longitude."


def export(
    what: Annotated[
        str,
        typer.Argument(
            help="readings, detectors, network, turning, demand, runs, jams, fronts, arrivals, speeds, "
            "incidents, signs, slots, feeds, alerts or scores."
        ),
    ],
    run: RunOption = None,
    form: Annotated[
        Literal["csv", "json", "geojson"], typer.Option("--format", help="How to print it.")
    ] = "csv",
    database: DatabaseOption = None,
    as_json: JsonOption = False,
) -> None:
    """Print a table."""
    from forecast_service.reports import writers
    from forecast_service.reports.tables.exports import export_table
    from forecast_service.reports.view import View
    from forecast_service.store.database import Database

    opened = Database(database)
    with opened.reading() as connection:
        view = View(opened, connection, run)
        parts = export_table(view, what)
        if form == "geojson":
            write(chain(writers.as_geojson(view, what, parts), "\n"))
        elif as_json:
            write(writers.as_json_object(parts))
        else:
            write(chain(writers.as_json(parts), "\n") if form == "json" else writers.as_csv(parts))


def travel_time(
    start: Annotated[str, typer.Option("--from", metavar="PLACE", help=_PLACE)],
    end: Annotated[str, typer.Option("--to", metavar="PLACE", help=_PLACE)],
    run: RunOption = None,
    database: DatabaseOption = None,
    as_json: JsonOption = False,
) -> None:
    """Print the forecast travel time between two places, for a departure every five minutes."""
    from forecast_service.reports import writers

    table = forecast_service.Service(database).travel_time(start, end, run=run)
    write(writers.as_json_object([table]) if as_json else writers.as_csv([table]))
