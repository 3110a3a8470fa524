"""Runs and their forecasts."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from pydantic import AwareDatetime, BaseModel, Field
from pydantic_core import to_json

from forecast_service.jobs import writers
from forecast_service.jobs.times import local
from forecast_service.jobs.travel import travel_times
from forecast_service.jobs.view import View
from forecast_service.web import rows
from forecast_service.web.answers import cached, fresh
from forecast_service.web.cache import Answer
from forecast_service.web.dependencies import AgedRun, DatabaseDep, RunDep, find_run
from forecast_service.web.errors import problems
from forecast_service.web.pages import NOT_MODIFIED, RUN_HEADERS, RunState, described, run_state, table_page
from forecast_service.web.queries import (
    PlaceAndTimeQuery,
    PlaceQuery,
    RunId,
    StrictQuery,
    TableQuery,
    TimeQuery,
)

router = APIRouter(tags=["runs"])

Filters = Annotated[PlaceAndTimeQuery, Query()]
_PLACE = "A detector, an edge, or latitude,longitude"


class RunDetail(RunState):
    """A run as it is at this request."""

    age_s: int = Field(description="Since the issue time")
    network_id: int
    calibration_id: int
    created_at: AwareDatetime
    horizon_min: int
    members: int
    balance_error: float
    solve_seconds: float


class TripQuery(StrictQuery):
    start: str = Field(alias="from", description=_PLACE)
    end: str = Field(alias="to", description=_PLACE)
    run: RunId = "latest"


class TravelTimes(BaseModel):
    run: RunState
    rows: list[rows.TravelTime]


@router.get("/runs", **described(rows.Run))
async def runs(request: Request, query: Annotated[TimeQuery, Query()]) -> Response:
    """The runs, the one stored last first. `from` and `until` choose by issue time."""
    return await fresh(request, lambda: table_page(request, "runs", query))


@router.get("/runs/{run_id}", responses={200: {"headers": RUN_HEADERS}} | problems(404))
async def one_run(run: RunDep, response: Response) -> RunDetail:
    """A run's age, and the state of its data."""
    response.headers.update(run.headers)
    created_at = local(run.summary.created_at, run.summary.timezone)
    return RunDetail(**run.summary._asdict() | dict(run_state(run), age_s=run.age_s, created_at=created_at))


@router.get("/runs/{run_id}/jams", **described(rows.Jam, placed=True, of_run=True))
async def jams(request: Request, run: RunDep, query: Filters) -> Response:
    """The jams, longest first. A box or a span chooses those that have a head or a tail in it."""
    return await _table(request, "jams", query, run)


@router.get("/runs/{run_id}/fronts", **described(rows.Front, placed=True, of_run=True))
async def fronts(request: Request, run: RunDep, query: Filters) -> Response:
    """Each jam's head and tails, for every minute."""
    return await _table(request, "fronts", query, run)


@router.get("/runs/{run_id}/arrivals", **described(rows.Arrival, placed=True, of_run=True))
async def arrivals(request: Request, run: RunDep, query: Annotated[PlaceQuery, Query()]) -> Response:
    """When each jam reaches the junctions upstream of it."""
    return await _table(request, "arrivals", query, run)


@router.get("/runs/{run_id}/speeds", **described(rows.Speed, placed=True, of_run=True))
async def speeds(request: Request, run: RunDep, query: Filters) -> Response:
    """Speed and density on up to 250 m of road, for every five minutes."""
    return await _table(request, "speeds", query, run)


@router.get(
    "/travel-time",
    response_model=TravelTimes,
    responses={200: {"headers": RUN_HEADERS}} | NOT_MODIFIED | problems(404),
)
async def travel_time(
    request: Request, database: DatabaseDep, query: Annotated[TripQuery, Query()]
) -> Response:
    """The time from one place to another, for a departure every five minutes."""
    run = await find_run(request, query.run)

    def make() -> Answer:
        with database.reading() as connection:
            view = View(database, connection, run.summary.id)
            table = travel_times(view, query.start, query.end, options=("from", "to"))
        return Answer.of(to_json({"run": run_state(run), "rows": writers.rows(table)}))

    return await cached(request, run.version, make, run.headers)


async def _table(request: Request, what: str, query: TableQuery, run: AgedRun) -> Response:
    return await cached(request, run.version, lambda: table_page(request, what, query, run), run.headers)
