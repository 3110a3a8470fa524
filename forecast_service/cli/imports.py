"""The commands that import maps, detectors and readings."""

from pathlib import Path
from typing import Annotated, Any

import typer

import forecast_service
from forecast_service.cli.common import DatabaseOption, JsonOption, report
from ingest.errors import InputError


def _option(metavar: str, text: str, panel: str = "What a file does not say") -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


Columns = Annotated[list[str] | None, _option("OURS=THEIRS", "A column's name in the file. May be repeated.")]
Encoding = Annotated[str | None, _option("NAME", "Such as cp1252.")]
Decimal = Annotated[str | None, _option(".|,", "The decimal mark.")]


def import_network(
    timezone: Annotated[str, typer.Option(metavar="ZONE", help="The roads' zone, such as Europe/Amsterdam.")],
    files: Annotated[
        list[Path] | None, typer.Argument(help="OSM XML, PBF, Overpass JSON or osmnx GraphML.")
    ] = None,
    trunk: Annotated[bool, typer.Option("--trunk", help="Keep trunk roads too.")] = False,
    place: Annotated[str | None, _option("NAME", "Download this place's roads.", "Download")] = None,
    bbox: Annotated[str | None, _option("W,S,E,N", "Download the roads in this box.", "Download")] = None,
    overpass_url: Annotated[str | None, _option("URL", "Another Overpass server.", "Download")] = None,
    nominatim_url: Annotated[str | None, _option("URL", "Another Nominatim server.", "Download")] = None,
    corridor: Annotated[
        Path | None, _option("DETECTORS", "Build one carriageway from these detectors.", "Corridor")
    ] = None,
    road: Annotated[str | None, _option("NAME", "The road to take from the list.", "Corridor")] = None,
    direction: Annotated[str | None, _option("N|E|S|W", "Its direction.", "Corridor")] = None,
    from_km: Annotated[float | None, _option("KM", "Where the corridor starts.", "Corridor")] = None,
    to_km: Annotated[float | None, _option("KM", "Where it ends.", "Corridor")] = None,
    column: Columns = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    database: DatabaseOption = None,
    as_json: JsonOption = False,
) -> None:
    """Import the roads, from OpenStreetMap or from a list of detectors."""
    service = forecast_service.Service(database)
    if corridor is None:
        if any(value is not None for value in (road, direction, from_km, to_km, column, encoding, decimal)):
            raise InputError("The options that choose a road or read a detector list go with --corridor")
        summary = service.import_network(
            *files or [],
            timezone=timezone,
            place=place,
            bbox=None if bbox is None else _box(bbox),
            trunk=trunk,
            overpass_url=overpass_url,
            nominatim_url=nominatim_url,
        )
    elif files or place or bbox:
        raise InputError("Give one source for the network: map files, --place, --bbox or --corridor")
    else:
        summary = service.import_corridor(
            corridor,
            timezone=timezone,
            road=road,
            direction=direction,
            from_km=from_km,
            to_km=to_km,
            columns=_columns(column),
            encoding=encoding,
            decimal=decimal,
        )
    lines = ["Imported {length_km:,.1f} km: {edges:,} edges and {nodes:,} nodes.".format(**summary)]
    if summary["left_out"]:
        lines.append(f"Ways left out: {', '.join(f'{n:,} {why}' for why, n in summary['left_out'].items())}.")
    if summary["matched"] or summary["unmatched"]:
        lines.append(_placed(summary))
    report(summary, "\n".join(lines), as_json)


def import_detectors(
    files: Annotated[list[Path], typer.Argument(help="Lists of detectors, in any format that is read.")],
    column: Columns = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    database: DatabaseOption = None,
    as_json: JsonOption = False,
) -> None:
    """Import detectors and place them on edges."""
    summary = forecast_service.Service(database).import_detectors(
        *files, columns=_columns(column), encoding=encoding, decimal=decimal
    )
    report(summary, _placed(summary), as_json)


def import_readings(
    files: Annotated[list[Path], typer.Argument(help="Readings, in any format that is read.")],
    timezone: Annotated[
        str | None, _option("ZONE", "Of times with no offset; the network's by default.")
    ] = None,
    speed_unit: Annotated[str | None, _option("kmh|mph|mps", "The unit of speeds.")] = None,
    flow_unit: Annotated[str | None, _option("vph|count", "Vehicles an hour, or an interval.")] = None,
    occupancy_unit: Annotated[str | None, _option("fraction|percent", "The unit of occupancy.")] = None,
    column: Columns = None,
    date_order: Annotated[str | None, _option("dmy|mdy", "The order of day and month.")] = None,
    interval: Annotated[float | None, _option("SECONDS", "The length of a reading.")] = None,
    stamp: Annotated[str | None, _option("start|end", "The end of the interval that a time marks.")] = None,
    start: Annotated[str | None, _option("TIME", "Second zero of a SUMO run.")] = None,
    sumo_lanes: Annotated[
        str | None, _option("sum|keep", "Whether SUMO's loops x_0, x_1 are one detector.")
    ] = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    database: DatabaseOption = None,
    as_json: JsonOption = False,
) -> None:
    """Store readings, also those of detectors that are not yet known."""
    summary = forecast_service.Service(database).import_readings(
        *files,
        timezone=timezone,
        speed_unit=speed_unit,
        flow_unit=flow_unit,
        occupancy_unit=occupancy_unit,
        columns=_columns(column),
        date_order=date_order,
        interval_s=interval,
        stamp=stamp,
        start=start,
        sumo_lanes=sumo_lanes,
        encoding=encoding,
        decimal=decimal,
    )
    text = "Stored {stored:,} readings; {duplicates:,} duplicates, {rejected:,} rejected.".format(**summary)
    report(summary, text, as_json)


def _placed(summary: dict[str, Any]) -> str:
    return "Placed {matched:,} detectors; {unmatched:,} unmatched.".format(**summary)


def _box(text: str) -> tuple[float, float, float, float]:
    try:
        west, south, east, north = map(float, text.split(","))
    except ValueError:
        raise InputError(f"--bbox is {text!r}; it must be four numbers: west,south,east,north") from None
    return west, south, east, north


def _columns(pairs: list[str] | None) -> dict[str, str]:
    for pair in pairs or []:
        if "=" not in pair:
            raise InputError(f"--column is {pair!r}; it must be like speed_kmh=Velocity")
    return dict(pair.split("=", 1) for pair in pairs or [])
