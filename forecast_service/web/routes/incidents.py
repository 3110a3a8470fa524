"""Incidents that operators report and clear."""

from typing import Annotated, Literal

from fastapi import APIRouter, Path, Query, Request, Response
from pydantic import AwareDatetime, Field

from forecast_service.jobs.incidents import IncidentReport, report_incident
from forecast_service.reports import writers
from forecast_service.reports.tables.incidents import incident_table
from forecast_service.reports.tables.selection import select_from
from forecast_service.reports.view import NotFoundError, View
from forecast_service.store import incidents as stored
from forecast_service.store.database import Connection
from forecast_service.web import rows
from forecast_service.web.answers import fresh
from forecast_service.web.cache import Answer
from forecast_service.web.dependencies import WRITE, ClockDep, DatabaseDep
from forecast_service.web.errors import problems
from forecast_service.web.pages import described, page_of
from forecast_service.web.queries import PlaceQuery

IncidentId = Annotated[int, Path(ge=1, lt=2**31)]

router = APIRouter(tags=["incidents"])


class Incident(rows.Placed):
    incident_id: int
    state: Literal["planned", "active", "ended", "cleared"]
    reported_at: AwareDatetime
    starts_at: AwareDatetime
    ends_at: AwareDatetime | None = Field(description="Null if it lasts until it is cleared")
    cleared_at: AwareDatetime | None
    edge: str
    offset_m: float
    road: str
    direction: str
    position_km: float
    length_m: float
    lanes: int
    capacity_factor: float | None = Field(description="Null for the Highway Capacity Manual's")
    description: str


class IncidentQuery(PlaceQuery):
    all: bool = Field(False, description="Also those that have ended or been cleared", exclude=True)


@router.get("/incidents", **described(Incident, placed=True))
async def list_incidents(
    request: Request, database: DatabaseDep, clock: ClockDep, query: Annotated[IncidentQuery, Query()]
) -> Response:
    """Newest first."""

    def make() -> Answer:
        now_s = int(clock())
        with database.reading() as connection:
            found = stored.load_incidents(connection, open_at_s=None if query.all else now_s)
            view, table = View(database, connection, None), incident_table(connection, found, now_s)
            return page_of(
                request, view, "incidents", select_from(view, "incidents", table, query.selection()), query
            )

    return await fresh(request, make)


@router.post("/incidents", status_code=201, dependencies=[WRITE], responses=problems(400, 404, 413))
def post_incident(
    report: IncidentReport, database: DatabaseDep, clock: ClockDep, response: Response
) -> Incident:
    """It enters every now-cast until it ends or is cleared."""
    incident_id = report_incident(database, report, int(clock()))
    response.headers["Location"] = f"/api/v1/incidents/{incident_id}"
    return get_incident(incident_id, database, clock)


@router.get("/incidents/{incident_id}", responses=problems(404))
def get_incident(incident_id: IncidentId, database: DatabaseDep, clock: ClockDep) -> Incident:
    with database.reading() as connection:
        return _find(connection, incident_id, int(clock()))


@router.delete("/incidents/{incident_id}", dependencies=[WRITE], responses=problems(404))
def clear_incident(incident_id: IncidentId, database: DatabaseDep, clock: ClockDep) -> Incident:
    """Later now-casts are without it. Its record stays."""
    get_incident(incident_id, database, clock)  # a write would make the database, were it absent
    with database.writing() as connection:
        stored.clear_incident(connection, incident_id, int(clock()))
        return _find(connection, incident_id, int(clock()))


def _find(connection: Connection, incident_id: int, now_s: int) -> Incident:
    found = stored.load_incidents(connection, incident_id=incident_id)
    for row in writers.rows(incident_table(connection, found, now_s)):
        return Incident(**row)
    raise NotFoundError(f"There is no incident {incident_id}")
