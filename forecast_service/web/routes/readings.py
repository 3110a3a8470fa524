"""Readings that are sent to the service."""

import os
import re
import tempfile
from pathlib import Path
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request
from pydantic import BaseModel, Field
from starlette.concurrency import run_in_threadpool

from forecast_service.jobs.imports import import_readings
from forecast_service.store.database import Database, UnavailableError
from forecast_service.web.dependencies import WRITE, DatabaseDep
from forecast_service.web.errors import problems
from forecast_service.web.queries import StrictQuery, Time
from forecast_service.web.uploads import BODY, save_body, unpack_body
from ingest.detectors import ReadOptions
from ingest.errors import InputError

router = APIRouter(tags=["readings"])

_ROW = {"timestamp": "2024-05-06T08:00+02:00", "detector": "D1", "flow_vph": 4200, "speed_kmh": 96}
_CONTENT = {
    "text/csv": {
        "schema": {"type": "string"},
        "example": f"{','.join(_ROW)}\n{','.join(map(str, _ROW.values()))}\n",
    },
    "application/json": {"schema": {"type": "array", "items": {"type": "object"}}, "example": [_ROW]},
}


class ReadingsQuery(StrictQuery):
    """The options of import-readings."""

    timezone: str | None = Field(None, description="Of times with no offset; the network's by default")
    speed_unit: Literal["kmh", "mph", "mps"] | None = None
    flow_unit: Literal["vph", "count"] | None = None
    occupancy_unit: Literal["fraction", "percent"] | None = None
    column: list[Annotated[str, Field(pattern="=")]] = Field([], description="OURS=THEIRS; may be repeated")
    date_order: Literal["dmy", "mdy"] | None = None
    interval: float | None = Field(None, description="The length of a reading, in seconds")
    stamp: Literal["start", "end"] | None = Field(
        None, description="The end of the interval that a time marks"
    )
    start: Time | None = Field(None, description="Second zero of a SUMO run")
    sumo_lanes: Literal["sum", "keep"] | None = None
    encoding: str | None = Field(None, description="Such as cp1252")
    decimal: Literal[".", ","] | None = None

    def options(self) -> ReadOptions:
        columns = dict(pair.split("=", 1) for pair in self.column)
        same = self.model_dump(exclude={"column", "interval"})
        return ReadOptions(**same, columns=columns, interval_s=self.interval)


class RejectedRow(BaseModel):
    place: str = Field(description="A line, a row or a site")
    cause: str


class Receipt(BaseModel):
    stored: int = Field(description="New readings and corrections")
    duplicates: int
    rejected: int
    unknown_detectors: int = Field(description="Those not imported yet. Their readings are kept")
    rejections: list[RejectedRow] = Field(description="The first of the rejected rows")


@router.post(
    "/readings",
    dependencies=[WRITE],
    responses=problems(413, 415),
    openapi_extra={"requestBody": {"required": True, "content": _CONTENT}},
)
async def post_readings(
    request: Request, database: DatabaseDep, query: Annotated[ReadingsQuery, Query()]
) -> Receipt:
    """Store readings, as import-readings does. The answer comes once they are committed."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, BODY)
        await save_body(request, path)
        return await run_in_threadpool(_store, database, path, query)


def _store(database: Database, path: Path, query: ReadingsQuery) -> Receipt:
    try:
        options = query.options()
        unpack_body(path)
        return Receipt.model_validate({"rejections": []} | import_readings(database, [path], options))
    except UnavailableError:
        raise
    except InputError as error:
        raise InputError(_for_a_client(str(error), path)) from None


def _for_a_client(message: str, path: Path) -> str:
    """The readers speak of files and flags."""
    for name in ReadingsQuery.model_fields:
        message = re.sub(rf"--{name.replace('_', '-')}\b", f"`{name}`", message)
    return message.replace(f"{path.parent}{os.sep}", "")
