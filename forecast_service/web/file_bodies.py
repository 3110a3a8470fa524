"""Handing a request's body to a job that reads files."""

import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from fastapi import Request
from starlette.concurrency import run_in_threadpool

from forecast_service.store.database import UnavailableError
from forecast_service.web.uploads import BODY, save_body, unpack_body
from ingest.errors import InputError


async def with_body(request: Request, job: Callable[[Path], dict[str, Any]]) -> dict[str, Any]:
    """Run the job on a thread. Its refusals speak of the request body, and not of a file of the server's."""

    def run(path: Path) -> dict[str, Any]:
        unpack_body(path)
        return job(path)

    with tempfile.TemporaryDirectory() as folder:
        await save_body(request, Path(folder, BODY))
        try:
            return await run_in_threadpool(run, Path(folder, BODY))
        except UnavailableError:
            raise
        except InputError as error:
            raise InputError(str(error).replace(f"{folder}{os.sep}", "")) from None
