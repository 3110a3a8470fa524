"""The whatif command."""

from dataclasses import fields
from pathlib import Path
from typing import Annotated, Literal

import typer

import forecast_service
from forecast_service.cli.backtest import ClusterOption, WorkersOption
from forecast_service.cli.common import DatabaseOption, JsonOption, UnitsOption, report


def whatif(
    scenarios: Annotated[
        list[Path],
        typer.Argument(
            metavar="SCENARIO...", readable=False, help="TOML files. A list of values makes a sweep."
        ),
    ],
    at: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help="When they start; with --typical, HH:MM.", show_default="now, or 00:00"
        ),
    ] = None,
    typical: Annotated[
        Literal["weekday", "weekend"] | None,
        typer.Option(help="Start from a typical day of the calibration."),
    ] = None,
    page: Annotated[
        Path | None, typer.Option("--report", metavar="FILE.html", help="Write a report with diagrams.")
    ] = None,
    cluster: ClusterOption = None,
    workers: WorkersOption = None,
    units: UnitsOption = None,
    database: DatabaseOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run scenarios beside the unchanged forecast, and rank them by delay."""
    comparison = forecast_service.Service(database, units=units).whatif(
        *scenarios, at=at, typical=typical, report=page, cluster=cluster, workers=workers
    )
    summary = {
        field.name: getattr(comparison, field.name) for field in fields(comparison) if field.name != "units"
    }
    report(
        summary | {"issued_at": comparison.issued_at.isoformat()}, "" if as_json else str(comparison), as_json
    )
