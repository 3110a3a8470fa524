"""A simulated country with history, and corridors' backtests, beside the release, for docs/performance.md."""

import json
import shutil

import pandas as pd

from tests.benchmarks import release
from tests.benchmarks.national_history import DETECTORS, Country, day_start
from tests.benchmarks.publishing import ROOT, data_and_work_folders, machine, publish, table

DAYS = 9
SLOTS = [day_start(DAYS - 1) + pd.Timedelta(f"15:{minute}:00") for minute in (25, 30)]  # the evening peak
CORRIDORS = "i15-north", "i210-west", "i405-north"
BACKTEST_TURNS = 3  # one alone can be off by a quarter
RUNS_A_MONTH = 30 * 288

# Runs on the code of either version, in a new process. Its arguments are the work, a database, and more.
WORK = """
import json, os, re, sys, time
from forecast_service import Service
from forecast_service.particleclaw import compile_kernel

work, database, *more = sys.argv[1:]
service, found = Service(database), {"s": []}

def timed(call, *arguments, **options):
    started_s = time.process_time()
    result = call(*arguments, **options)
    found["s"].append(time.process_time() - started_s)
    return result

if work == "map":
    service.import_network(more[0], timezone="Europe/Amsterdam")
    service.import_detectors(more[1])
if work == "import":
    timed(service.import_readings, *more)
if work == "calibrate":
    timed(service.calibrate, until=more[0])
if work == "nowcast":
    compile_kernel()
    for at in more:
        size = os.path.getsize(database)
        found["jams"] = timed(service.nowcast, at=at).jams
    found["run_mb"] = (os.path.getsize(database) - size) / 1e6
    found["members"] = int(service.export("runs").members.iloc[-1])
if work == "corridor":
    service.import_corridor(more[0] + "/detectors.csv", timezone=more[1])
    service.import_readings(more[0] + "/readings.csv.gz")
    service.calibrate(until=more[2])
if work == "backtest":
    day, hours = more
    service.backtest(day + "T16:00", day + "T16:05", workers=1)
    scores = timed(service.backtest, day + "T00:00", day + "T23:59", hours=hours, workers=1)
    found["forecasts"] = int(scores.forecasts.iloc[0])
found["mb"] = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024
print(json.dumps(found))
"""


class Pair:
    """Does each work with the release's code and then with today's, each on a database of its own."""

    def __init__(self, folder):
        self.folder, self.codes = folder, {"old": release.unpack(folder / "release"), "new": ROOT}

    def run(self, work, name, *arguments):
        return [
            release.run(code, WORK, work, self.folder / f"{name}-{side}.db", *arguments)
            for side, code in self.codes.items()
        ]

    def once(self, work, name, *arguments):
        """Work that changes the databases is not done again in a folder that has its figures."""
        path = self.folder / f"{name}-{work}.json"
        if not path.exists():
            path.write_text(json.dumps(self.run(work, name, *arguments)))
        return json.loads(path.read_text())


def row(work, old, new, call=0):
    cells = (f"{own['s'][call]:.1f} s, {own['mb']:,.0f} MB" for own in (old, new))
    return [work, *cells, f"{new['s'][call] / old['s'][call]:.2f}"]


def history(pair, data):
    sources = data / "maps/netherlands.osm.gz", data / "formats/datex2/netherlands-sites.xml.gz"
    pair.once("map", "country", *sources)
    days = pair.folder / "days"
    if len(list(days.glob("*.csv"))) < DAYS:
        days.mkdir(exist_ok=True)
        country = Country(data, pair.folder / "country-new.db")
        for day in range(DAYS):
            country.write_day(days, day)
    return [
        row(f"Importing {DAYS} days", *pair.once("import", "country", *sorted(days.glob("*.csv")))),
        row(
            f"Calibrating on {DAYS - 1}", *pair.once("calibrate", "country", day_start(DAYS - 1).isoformat())
        ),
    ]


def nowcasts(pair):
    for side in pair.codes:
        shutil.copy(pair.folder / f"country-{side}.db", pair.folder / f"slots-{side}.db")
    old, new = pair.run("nowcast", "slots", *(slot.isoformat() for slot in SLOTS))
    return [
        row("A process's first now-cast", old, new),
        row("**The next slot's now-cast**", old, new, 1),
        ["– members, and jams found", *(f"{own['members']}, {own['jams']}" for own in (old, new)), ""],
        [
            "– the stored run, and a month of them",
            *(f"{own['run_mb']:.1f} MB, {own['run_mb'] * RUNS_A_MONTH / 1000:.0f} GB" for own in (old, new)),
            "",
        ],
    ]


def backtest(pair, corridor):
    split = json.loads((corridor / "split.json").read_text())
    pair.once("corridor", corridor.name, corridor, split["timezone"], split["test_from"])
    when = split["test_from"][:10], "-".join(split["issue_hours"])
    turns = [pair.run("backtest", corridor.name, *when) for _ in range(BACKTEST_TURNS)]
    old_s, new_s = (min(own["s"][0] / own["forecasts"] for own in side) for side in zip(*turns, strict=True))
    work = f"A forecast in `backtest` on `{corridor.name}`"
    return [work, f"{1000 * old_s:.0f} ms", f"{1000 * new_s:.0f} ms", f"{new_s / old_s:.2f}"]


def main():
    with data_and_work_folders(__doc__) as (data, folder):
        pair = Pair(folder)
        rows = history(pair, data)
        # These come before the now-casts, which then find everything compiled.
        corridors = [backtest(pair, data / "corridors" / name) for name in CORRIDORS]
        rows += nowcasts(pair) + corridors
    figures = table(["Work", f"Release {release.COMMIT}", "Now", "Ratio"], rows)
    note = f"The first rows are for {DETECTORS:,} simulated detectors on the Dutch map."
    publish("performance.md", f"{figures}\n\n{note}\n{machine('numba')}", "country")


if __name__ == "__main__":
    main()
