"""Import a simulated country's readings and read them back, beside the release, for docs/database.md."""

import tempfile
from pathlib import Path

from tests.benchmarks import release
from tests.benchmarks.national_history import DETECTORS, FIRST_DAY, Country, import_map
from tests.benchmarks.publishing import ROOT, data_parser, machine, publish, table
from tests.forecast_service.store.contents import run_sql
from tests.postgres import Postgres, find_programs

GROUP = 1000

# Runs on the code of either version, in a new process. Its arguments are the work, a database, and more.
WORK = """
import hashlib, json, re, sys, time, types
import pandas as pd
from forecast_service import Service
from forecast_service.store import detectors, readings
from forecast_service.store.database import Database
try:
    from forecast_service.store.sites import load_grid
except ImportError:
    from forecast_service.jobs.models import load_grid

work, address, *more = sys.argv[1:]
service, digest = Service(address), hashlib.sha256()
if work == "import":
    with Database(address).writing():
        pass
started_s = time.process_time()
if work == "import":
    service.import_readings(*more)
with Database(address).reading() as connection:
    if work == "digest":
        for part in readings.stream_readings(connection):
            digest.update(pd.util.hash_pandas_object(part, index=False).to_numpy())
    if work == "grid":
        names = detectors.load_register(connection).index[: int(more[0])]
        site = types.SimpleNamespace(detectors=pd.DataFrame({"detector": names}), text=str)
        grid = load_grid(connection, site, int(more[1]), int(more[2]))
seconds = time.process_time() - started_s
peak_mb = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024
if work == "grid":
    for values in vars(grid).values():
        digest.update(values)
print(json.dumps({"s": seconds, "mb": peak_mb, "digest": digest.hexdigest()}))
"""


def run(code, *arguments):
    return release.run(code, WORK, *arguments)


def size_bytes(address):
    if isinstance(address, Path):
        return address.stat().st_size
    own = "FROM pg_stat_user_tables WHERE relname IN ('readings', 'reading_blocks')"
    return int(run_sql(address, f"SELECT sum(pg_total_relation_size(relid)) {own}")[0][0])


def timed(work, old, new):
    assert old["digest"] == new["digest"], f"{work}: the results differ"
    return [
        work,
        *(f"{own['s']:.1f} s, {own['mb']:.0f} MB" for own in (old, new)),
        f"{new['s'] / old['s']:.2f}",
    ]


def store(engine, codes, addresses, files, count):
    times = [run(code, "import", address, *files) for code, address in zip(codes, addresses, strict=True)]
    old, new = (size_bytes(address) / count for address in addresses)
    return [
        timed(f"Importing into {engine}", *times),
        [f"Bytes a reading in {engine}", f"{old:.1f}", f"{new:.1f}", f"{new / old:.2f}"],
    ]


def read_back(codes, addresses, days):
    start_s = int(FIRST_DAY.timestamp())
    for work, detectors, own_days in (
        ("Loading a day of all detectors on the five-minute grid", DETECTORS, 1),
        (f"Loading every day of {GROUP:,} detectors", GROUP, days),
    ):
        span = detectors, start_s, start_s + own_days * 86400
        yield timed(
            work, *(run(code, "grid", own, *span) for code, own in zip(codes, addresses, strict=True))
        )


def upgrade(codes, addresses):
    before = run(codes[0], "digest", addresses[0])["digest"]
    taken = run(codes[1], "open", addresses[0])
    assert {run(codes[1], "digest", address)["digest"] for address in addresses} == {before}
    return ["Upgrading the release's SQLite file", "", f"{taken['s']:.1f} s, {taken['mb']:.0f} MB", ""]


def main():
    parser = data_parser(__doc__)
    parser.add_argument("--days", type=int, default=2)
    options = parser.parse_args()
    days = options.days
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        codes, addresses = (release.unpack(folder / "release"), ROOT), (folder / "old.db", folder / "new.db")
        import_map(options.data, folder / "map.db")
        country = Country(options.data, folder / "map.db")
        files, counts = zip(*(country.write_day(folder, day) for day in range(days)), strict=True)
        rows = store("SQLite", codes, addresses, files, sum(counts))
        if programs := find_programs():
            with (
                Postgres(programs, durable=True) as server,
                server.database() as old,
                server.database() as new,
            ):
                rows += store("PostgreSQL, one day", codes, (old, new), files[:1], counts[0])
        rows += [*read_back(codes, addresses, days), upgrade(codes, addresses)]
    size = (
        f"{days} simulated days of {DETECTORS:,} detectors, {sum(counts) / 1e6:.1f} million readings in CSV."
    )
    figures = table(["Work", f"Release {release.COMMIT}", "Now", "Ratio"], rows)
    note = "Times are CPU time, without the PostgreSQL server's, and memory is the process's peak."
    publish("database.md", f"{figures}\n\n{size}\n{note}\n{machine()}", "storage")


if __name__ == "__main__":
    main()
