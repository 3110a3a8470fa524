"""Incidents that operators report: storing and clearing them, and bringing them into a forecast."""

from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from forecast_service.forecast.road.places import coordinates
from forecast_service.scenarios.changes import Change
from forecast_service.scenarios.events import LaneClosure, Place
from forecast_service.scenarios.locating import locate
from forecast_service.scenarios.planning import change_for
from forecast_service.store import incidents as stored
from forecast_service.store.database import Connection, Database
from forecast_service.store.frames import records
from forecast_service.store.sites import Site, load_site
from ingest.calibration.sites import Sites
from ingest.errors import InputError

MAX_OPEN = 1000


class IncidentReport(Place):
    """Lanes blocked at a place. It starts now by default, and with no duration lasts until it is cleared.

    With `kind` and `start_min`, which counts from `starts_at`, a scenario's closure serves as a report.
    """

    kind: Literal["lane_closure"] = "lane_closure"
    lanes: Annotated[int, Field(ge=1, le=100)] = 1
    length_m: Annotated[float, Field(ge=0, le=1_000_000)] = 0
    capacity_factor: Annotated[float, Field(ge=0, le=1)] | None = None
    starts_at: Annotated[str, Field(max_length=50, examples=["2024-05-01T17:30"])] | None = None
    start_min: Annotated[int, Field(ge=0, le=1_000_000)] = 0
    duration_min: Annotated[int, Field(gt=0, le=1_000_000)] | None = None
    description: Annotated[str, Field(max_length=500, pattern=r"^[^\x00-\x1f\x7f]*$")] = ""


def report_incident(database: Database, report: IncidentReport, now_s: int) -> int:
    """Gives its id."""
    with database.reading() as connection:
        site = load_site(database, connection)
    sites = Sites(site.network, site.detectors)
    closure = report.model_dump(exclude={"starts_at", "start_min", "description"})
    change_for(sites, LaneClosure(**closure))  # refuses what a forecast could not use
    spot = locate(sites, report)
    edge = site.network.edges.iloc[spot.edge]
    starts_s = now_s if report.starts_at is None else site.time(report.starts_at, "starts_at")
    starts_s += 60 * report.start_min
    with database.writing() as connection:
        if len(stored.load_incidents(connection, open_at_s=now_s)) >= MAX_OPEN:
            raise InputError(f"{MAX_OPEN:,} incidents are open already; clear some first")
        return stored.save_incident(
            connection,
            reported_at=now_s,
            starts_at=starts_s,
            ends_at=report.duration_min and starts_s + 60 * report.duration_min,
            edge=edge.edge,
            offset_m=spot.offset_m,
            road=edge.road,
            direction=edge.direction,
            position_m=float(edge.position_m + spot.offset_m),
            **records(coordinates(site.network, np.array([spot.edge]), np.array([spot.offset_m])))[0],
            **report.model_dump(include={"lanes", "length_m", "capacity_factor", "description"}),
        )


def open_incidents(
    connection: Connection, site: Site, at_s: int, horizon_min: int
) -> tuple[list[Change], list[str]]:
    """Those within a forecast's horizon, and a note on each that a new map has no place for."""
    sites, changes, notes = Sites(site.network, site.detectors), [], []
    for incident in records(stored.load_incidents(connection, open_at_s=at_s)):
        first_min = max(round((incident["starts_at"] - at_s) / 60), 0)
        last_min = np.inf if incident["ends_at"] is None else np.ceil((incident["ends_at"] - at_s) / 60)
        if first_min < horizon_min:
            try:
                changes.append(replace(_closure(sites, incident), first_min=first_min, last_min=last_min))
            except InputError as error:
                notes.append(f"incident {incident['id']} is left out, as {error}")
    return changes, notes


def _closure(sites: Sites, incident: dict[str, Any]) -> Change:
    """Coordinates serve only once the edge is gone: they cannot tell the levels of an interchange apart."""
    place = {key: incident[key] for key in ("edge", "offset_m")}
    if incident["latitude"] is not None:
        near = {key: incident[key] for key in ("latitude", "longitude", "direction") if incident[key] != ""}
        place = place if _is_there(sites, incident) else near
    lanes = sites.network.edges.lanes[locate(sites, Place(**place)).edge]
    extent = {key: incident[key] for key in ("length_m", "capacity_factor")}
    return change_for(
        sites, LaneClosure(kind="lane_closure", lanes=min(incident["lanes"], int(lanes)), **place, **extent)
    )


def _is_there(sites: Sites, incident: dict[str, Any]) -> bool:
    edge = np.flatnonzero(sites.network.edges.edge == incident["edge"])
    found = coordinates(sites.network, edge, np.full(len(edge), incident["offset_m"]))
    return len(edge) > 0 and np.allclose(
        found, [incident["latitude"], incident["longitude"]], rtol=0, atol=1e-4
    )
