"""Serves the demo while its rush hour is replayed."""

import logging
import secrets
from collections.abc import Callable
from contextlib import closing, suppress
from threading import Thread

from forecast_service.demo.replay import Replay
from forecast_service.demo.setup import set_up
from forecast_service.reports.bulletin import Run
from forecast_service.store.database import Database
from forecast_service.web.app import create_app
from forecast_service.web.server import Server
from forecast_service.web.settings import Settings


def serve_demo(database: Database, port: int, pace_s: float, announce: Callable[[Run, str], None]) -> None:
    """Until Ctrl-C. `announce` gets the first run, and the page's address with the token in its fragment."""
    replay, token = Replay(database, pace_s), secrets.token_urlsafe(16)
    app = create_app(database, Settings(token=token), replay.clock)
    app.state.simulated = True
    server = Server(app, port=port)  # first, so that a busy port is refused before the slow part
    set_up(database)
    serving = Thread(target=server.run, name="server", daemon=True)
    with closing(replay.runs()) as runs:
        first = next(runs)
        for package in ("forecast_service", "ingest"):  # or progress would push the address off the screen
            logging.getLogger(package).setLevel(logging.WARNING)
        serving.start()
        try:
            with suppress(KeyboardInterrupt):
                announce(first, f"{server.url}/#token={token}")
                for _ in runs:
                    pass
        finally:
            server.stop()
            serving.join()
