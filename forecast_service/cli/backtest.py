"""The backtest command, and the options that say where long work runs."""

import json
from pathlib import Path
from typing import Annotated

import typer

import forecast_service
from forecast_service.cli.common import DatabaseOption, JsonOption, report

ClusterOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler, as tcp://HOST:8786.")
]
WorkersOption = Annotated[
    int | None,
    typer.Option(metavar="N", help="Local processes.", show_default="the cores, if the work repays them"),
]

_SCORES = {
    "horizon_min": "minutes",
    "method": "method",
    "speed_error_kmh": "speed km/h",
    "misplaced_km": "misplaced km",
    "tail_error_km": "tail km",
    "onset_error_min": "onset min",
    "clearance_error_min": "clearance min",
    "tail_range_holds": "range holds",
}


def backtest(
    start: Annotated[str, typer.Option("--from", metavar="TIME", help="The first issue time.")],
    until: Annotated[str, typer.Option(metavar="TIME", help="Issue times are before this.")],
    hours: Annotated[str | None, typer.Option(metavar="HH:MM-HH:MM", help="Only these issue times.")] = None,
    weekdays: Annotated[bool, typer.Option("--weekdays", help="Only Monday to Friday.")] = False,
    predictions: Annotated[Path | None, typer.Option(help="Write the forecast speeds as CSV.")] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw time-space diagrams: .png, .svg or .pdf.")] = None,
    cluster: ClusterOption = None,
    workers: WorkersOption = None,
    database: DatabaseOption = None,
    as_json: JsonOption = False,
) -> None:
    """Forecast every five minutes of the past, and score it beside last value and typical day."""
    scores = forecast_service.Service(database).backtest(
        start,
        until,
        hours=hours,
        weekdays=weekdays,
        predictions=predictions,
        plot=plot,
        cluster=cluster,
        workers=workers,
    )
    count = int(scores.pop("forecasts")[0])
    table = (
        scores[list(_SCORES)].rename(columns=_SCORES).to_string(index=False, float_format="%.2f", na_rep="-")
    )
    summary = {"forecasts": count, "scores": json.loads(scores.to_json(orient="records", double_precision=4))}
    report(summary, f"Mean errors of {count:,} forecasts:\n{table}", as_json)
