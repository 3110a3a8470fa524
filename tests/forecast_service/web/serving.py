"""What the tests of the server share."""

import json
import os
import subprocess
import sys
import threading
import time
from contextlib import contextmanager

import httpx

from forecast_service.web.app import create_app
from forecast_service.web.server import Server
from forecast_service.web.settings import Settings
from tests.motorway import Motorway, at

TOKEN, READ_TOKEN = "write-5f1c9a7e", "read-83bd20c4"
NOW_S = at("08:06").timestamp()
PATIENCE_S = 120


def jammed_motorway(folder, database=None):
    """12 km with a lane drop at km 9 and a growing queue behind it. Run 1 is of 08:00, and run 2 of 08:05."""
    road = Motorway(folder, {9: 3, 12: 2}, exits=[3], junctions={3: "Northgate"}, database=database)
    for clock, tail_km in (("08:00", 7), ("08:05", 6.5)):
        road.store_queue(at(clock), tail_km, 9, 5000, 4000)
        if clock == "08:00":
            road.service.calibrate()
        road.service.nowcast(at=at(clock))
    return road


@contextmanager
def serving(database, clock=lambda: NOW_S, **settings):
    """An httpx client of a server on a thread. Its address is `client.base_url`."""
    server = Server(create_app(database, Settings(**settings), clock), port=0)
    thread = threading.Thread(target=server.run)
    thread.start()
    try:
        with httpx.Client(base_url=server.url, timeout=PATIENCE_S, trust_env=False) as client:
            yield client
    finally:
        server.stop()
        thread.join()


@contextmanager
def serve_process(database, log, *options, **environment):
    """The address of a real `serve`, whose output goes to the file `log`. It must end well on SIGTERM."""
    own = {name: value for name, value in os.environ.items() if not name.startswith("FORECAST_")}
    command = [sys.executable, "-c", "from forecast_service.cli import main; main()", "serve", "--port", "0"]
    with log.open("w") as output:
        process = subprocess.Popen(
            [*command, *options],
            env=own | environment | {"FORECAST_DATABASE": str(database)},
            stdout=output,
            stderr=output,
        )
    try:
        deadline = time.monotonic() + PATIENCE_S
        while not (lines := [line for line in log.read_text().split("\n")[:-1] if '"url"' in line]):
            assert process.poll() is None, log.read_text()
            assert time.monotonic() < deadline
            time.sleep(0.05)
        yield json.loads(lines[0])["url"]
        process.terminate()
        assert process.wait(PATIENCE_S) == 0
    finally:
        process.kill()
        process.wait()
