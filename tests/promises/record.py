"""Write the files in `released/` with the code of the release, commit 2b65b68. All data is simulated.

Copy this folder to `tests/promises` in a checkout of that commit, and run there:

    python -m tests.promises.record

It does not run on later commits, whose code must never be the source of what the tests expect.
"""

import gzip
import json
import sqlite3
import subprocess
import tempfile
from contextlib import closing
from pathlib import Path

from forecast_service.jobs.worker.settings import Settings
from tests.forecast_service.jobs.worker import rig

from forecast_service.cli.worker import run_worker
from forecast_service.store import schema
from forecast_service.store.database import Database
from tests.cluster import wait_for
from tests.forecast_service.web.serving import TOKEN, serving
from tests.motorway import STEP, Motorway, at
from tests.postgres import Postgres, find_programs
from tests.promises import surface

FOLDER = Path(__file__).with_name("released")
TABLES = (
    "readings detectors network turning demand runs jams fronts arrivals speeds slots feeds alerts scores"
)
VIEWS = ("forecast_runs", "latest_fronts", "latest_jams")
CLOSURE = {"kind": "lane_closure", "detector": "D01.25", "lanes": 2, "duration_min": 5}
SETTINGS = """
horizon_min = 15
feed = [{{ name = "inbox", folder = "inbox", settle_s = 0 }}]
alerts = {{ webhook = "{}", rule = [{{ name = "long queue", length_km = 1 }}] }}
"""


def fill(folder, address):
    """Use every part of the product on 6 km of motorway with a queue behind a lane drop at km 5."""
    road = Motorway(folder, {5: 3, 6: 2}, exits=[2], junctions={2: "Northgate"}, database=address)
    for day in (-5, -4, -3, 0):
        starts = [at("07:00", day) + step * STEP for step in range(18)]
        road.store(starts, *road.simulate([3500] * 6 + [5000] * 12, seed=day + 5))
    road.service.calibrate(until=at("00:00"))
    (folder / "inbox").mkdir()
    (folder / "readings.csv").rename(folder / "inbox/readings.csv")
    with rig.serving(lambda exchange: exchange.reply()) as webhook:
        (folder / "forecast.toml").write_text(SETTINGS.format(webhook.url))
        for clock in ("07:45", "08:05"):
            run_worker(folder / "forecast.toml", address, rig.Clock(at(clock)), once=True)
    with serving(Database(address), token=TOKEN) as client:
        client.headers["Authorization"] = f"Bearer {TOKEN}"
        incident = {"detector": "D00.75", "lanes": 1, "duration_min": 30, "description": "Stalled lorry"}
        client.post("/api/v1/incidents", json=incident).raise_for_status()
        scenario = {"name": "Two lanes closed", "horizon_min": 10, "event": [CLOSURE]}
        client.post("/api/v1/scenarios", json=scenario).raise_for_status()
        wait_for(lambda: client.get("/api/v1/scenarios/1").json()["status"] == "done")
        answers = {path: client.get(f"/api/v1/{path}").json() for path in ("incidents/1", "scenarios/1")}
    road.service.whatif(scenario, at=at("08:05"), workers=1)
    road.service.nowcast(at=at("08:05"), horizon_min=15)
    exports = {table: surface.printed("export", table, "--database", address) for table in TABLES.split()}
    with Database(address).reading() as connection:
        views = {name: list(connection.exec_driver_sql(f"SELECT * FROM {name}").keys()) for name in VIEWS}
    return {"exports": exports, "answers": answers, "views": views}


def save(name, text):
    (FOLDER / f"{name}.gz").write_bytes(gzip.compress(text.encode(), mtime=0))


def record_sqlite(folder):
    save("sqlite.json", json.dumps(fill(folder, str(folder / "forecast.db"))))
    with closing(sqlite3.connect(folder / "forecast.db")) as connection:
        save("sqlite.sql", "\n".join(connection.iterdump()))


def record_postgresql(folder):
    with Postgres(find_programs()) as server, server.database() as url:
        save("postgresql.json", json.dumps(fill(folder, url)))
        command = [server.programs / "pg_dump", "--no-owner", "--rows-per-insert=1000", url]
        lines = subprocess.check_output(command, text=True).splitlines()
    # These lines are for psql, or depend on the server's version.
    save("postgresql.sql", "\n".join(line for line in lines if not line.startswith(("\\", "SET ", "--"))))


def record_surface(folder):
    promises = {
        *surface.python_promises(),
        *surface.command_promises(),
        *surface.json_promises(folder),
        *surface.route_promises(),
        *surface.settings_promises(Settings),
    }
    (FOLDER / "surface.txt").write_text("".join(f"{promise}\n" for promise in sorted(promises)))


if __name__ == "__main__":
    assert schema.REVISION == "0005"
    with tempfile.TemporaryDirectory() as scratch:
        record_surface(Path(scratch))
        record_sqlite(Path(scratch, "sqlite"))
        record_postgresql(Path(scratch, "postgresql"))
