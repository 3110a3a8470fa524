"""The serve command."""

import os
import sys
from typing import Annotated

import typer

from forecast_service.cli.common import DatabaseOption, write


def serve(
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Beyond loopback it needs FORECAST_READ_TOKEN or --public.")
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option(metavar="N", min=0, max=65535, help="0 takes a free one.")] = 8000,
    public: Annotated[
        bool, typer.Option("--public", help="Let anyone who reaches the server read, also through a proxy.")
    ] = False,
    stale_after: Annotated[
        float, typer.Option(metavar="MIN", help="The age at which a run is stale, and /readyz fails.")
    ] = 15,
    tiles: Annotated[
        str | None, typer.Option(metavar="URL", help="The dashboard's background map, with {z}, {x} and {y}.")
    ] = None,
    database: DatabaseOption = None,
) -> None:
    """Serve the API and the dashboard. Writing needs the token in FORECAST_TOKEN, and is off without one."""
    from forecast_service.cli.logs import structured_logging
    from forecast_service.store.database import Database
    from forecast_service.web.app import create_app
    from forecast_service.web.server import run_server
    from forecast_service.web.settings import Settings

    token, read_token = (
        os.environ.get(name, "").strip() for name in ("FORECAST_TOKEN", "FORECAST_READ_TOKEN")
    )
    settings = Settings(
        token=token or None,
        read_token=read_token or None,
        public=public,
        stale_after_s=60 * stale_after,
        tiles_url=tiles,
    )
    with structured_logging([token, read_token]):
        run_server(create_app(Database(database), settings), host, port, _announce)


def _announce(url: str) -> None:
    """Tell a person at a terminal where to go. Programs find the address in the log."""
    if sys.stdout.isatty():
        write([f"The dashboard is at {url}, and the API under {url}/api/v1. Ctrl-C stops the server.\n"])
