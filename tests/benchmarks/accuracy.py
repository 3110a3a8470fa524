"""Score the forecast on real corridors with the referee, and write the tables of docs/accuracy.md."""

import json
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

from forecast_service import Service
from forecast_service.forecast import history, scoring
from forecast_service.forecast.outlook.analogs import look_ahead
from forecast_service.jobs import backtest
from forecast_service.particleclaw import compile_kernel
from tests.benchmarks.publishing import ROOT, data_folder, publish, table

HORIZONS_MIN = (15, 30, 60)
SIMPLE = ("last value", "typical day", "blend")
MAPPED = "i210-west", "pasadena.overpass.json"
PLOTTED = "i15-north"


class Study:
    """A corridor's test days, in a database of its own."""

    def __init__(self, folder):
        sys.path.insert(0, str(folder.parents[1]))
        sys.dont_write_bytecode = True
        import referee

        self.folder, self.referee, self.truth = folder, referee, referee.load(folder)
        self.split = json.loads((folder / "split.json").read_text())
        self.scratch = tempfile.TemporaryDirectory()
        self.own = Path(self.scratch.name)
        self.service = Service(self.own / "forecast.db")

    def prepare(self, detectors=None, readings=None, map_file=None):
        detectors, zone = detectors or self.folder / "detectors.csv", self.split["timezone"]
        if map_file:
            self.service.import_network(map_file, timezone=zone)
            self.service.import_detectors(detectors)
        else:
            self.service.import_corridor(detectors, timezone=zone)
        self.service.import_readings(readings or self.folder / "readings.csv.gz")
        self.service.calibrate(until=self.split["test_from"])
        return self

    def forecast(self, **options):
        """The backtest's own scores, and its predictions by horizon as the referee reads them."""
        split, path = self.split, self.own / "predictions.csv"
        hours = "-".join(split["issue_hours"])
        # One worker, because other processes would not see what is patched here.
        scores = self.service.backtest(
            split["test_from"],
            split["test_until"],
            hours=hours,
            weekdays=True,
            predictions=path,
            workers=1,
            **options,
        )
        return scores, {h: self.referee.read_predictions(path, self.truth, h) for h in HORIZONS_MIN}

    def score(self, forecasts, detectors=slice(None)):
        """Speed error and wrong km, by horizon."""
        kept = pd.Series(self.truth.length_km, self.truth.speed.columns).loc[detectors]
        truth = replace(self.truth, speed=self.truth.speed[kept.index], length_km=kept.to_numpy())
        return np.array([self.referee.score(truth, forecasts[h][kept.index], h // 5) for h in HORIZONS_MIN])


def whole(folder):
    study = Study(folder).prepare()
    started_s = time.perf_counter()
    scores, ours = study.forecast(plot=ROOT / "docs/images/backtest.png" if folder.name == PLOTTED else None)
    seconds = time.perf_counter() - started_s
    simple = {h: study.referee.simple_forecasts(study.truth, h // 5) for h in HORIZONS_MIN}
    methods = {"**forecast**": ours} | {name: {h: simple[h][name] for h in HORIZONS_MIN} for name in SIMPLE}
    methods["boosted trees"] = {h: study.referee.boosted_trees(study.truth, h // 5) for h in HORIZONS_MIN}
    with patch.object(backtest, "predict", outlook_alone):
        methods["history without the solver"] = study.forecast()[1]
    with patch.object(history.History, "serves", return_value=False):
        methods["solver without history"] = study.forecast()[1]
    return {name: study.score(forecasts) for name, forecasts in methods.items()}, scores, seconds


def outlook_alone(model, past, present):
    """What the solver is steered towards. Detectors that it says nothing of are not scored."""
    speeds = look_ahead(past, present, past.nearest(present), scoring.STEPS, members=1).speed_mps[:, 0]
    nothing = scoring.Agreed(*(np.zeros(0, int) for _ in range(4)), np.zeros((0, 2)), np.zeros((0, 2)))
    return scoring.Prediction(speeds, nothing, present.speed_mps[-1])


def withheld(folder, since):
    """A fifth of the detectors fall silent at `since`. Gives the errors there: ours, and a line's."""
    study = Study(folder)
    hidden = study.split["scored_detectors"][2:-1:5]
    rows = pd.read_csv(folder / "readings.csv.gz", dtype={"detector": str})
    silent = rows.detector.isin(hidden) & (pd.to_datetime(rows.timestamp, utc=True) >= pd.Timestamp(since))
    rows[~silent].to_csv(study.own / "readings.csv", index=False)
    ours = study.prepare(readings=study.own / "readings.csv").forecast()[1]
    km = study.service.export("detectors").set_index("detector").position_km[study.truth.speed.columns]

    def interpolated(forecast):
        known = forecast.drop(columns=hidden).reindex(columns=km.index).set_axis(km, axis=1)
        return known.interpolate(method="index", axis=1).set_axis(km.index, axis=1)

    lines = {h: interpolated(forecast) for h, forecast in ours.items()}
    return [mean(study.score(forecasts, hidden))[0] for forecasts in (ours, lines)]


def mapped(folder, map_file):
    """Speed errors on the map, and on a corridor of the same detectors."""
    on_map, corridor = Study(folder).prepare(map_file=map_file), Study(folder)
    placed = on_map.service.export("detectors").dropna(subset="edge")
    placed.to_csv(corridor.own / "detectors.csv", index=False)
    corridor.prepare(detectors=corridor.own / "detectors.csv")
    scored = on_map.truth.speed.columns.intersection(placed.detector)
    return [study.score(study.forecast()[1], scored)[:, 0] for study in (on_map, corridor)]


def mean(values):
    return np.exp(np.log(values).mean(axis=0))


def slashed(values, digits=2):
    return " / ".join(f"{value:.{digits}f}" for value in values)


def report(results, hidden, on_map):
    rows, over_trees, holds, details, ours = [], [], [], [], "**forecast**"
    for name, (methods, scores, seconds) in results.items():
        best = np.min([methods[method] for method in SIMPLE], axis=0)
        over_trees.append(mean(methods[ours] / methods["boosted trees"]))
        own = scores[scores.method == "forecast"]
        ratios = *mean(methods[ours] / best), *over_trees[-1]
        holds.append(own.tail_range_holds.mean())
        rows.append([name, *(f"{ratio:.3f}" for ratio in ratios), f"{holds[-1]:.0%}"])
        rows[-1].append(f"{own.forecasts.iloc[0]} in {seconds:.0f} s")
        for method, by_horizon in scores.groupby("method"):
            errors = by_horizon.tail_error_km, by_horizon.onset_error_min, by_horizon.clearance_error_min
            details.append([name, method, *map(slashed, errors, (2, 0, 0))])
    overall = [f"{ratio:.3f}" for ratio in mean(np.array(over_trees))]
    rows.append(["all three", "", "", *overall, f"{np.mean(holds):.0%}", ""])
    rows.append(["target", "≤ 0.95", "≤ 1.00", *["≤ 1.00 over all"] * 2, "70% to 90%", "under 180 s"])
    header = ["Corridor", "Speed ÷ simple", "Wrong km ÷ simple", "Speed ÷ trees", "Wrong km ÷ trees"]
    publish("accuracy.md", table([*header, "Tail's range holds", "Forecasts"], rows), "ratios")

    by_method = [
        [
            method,
            *(f"{slashed(m[method][:, 0], 1)}; {slashed(m[method][:, 1])}" for m, _, _ in results.values()),
        ]
        for method in next(iter(results.values()))[0]
    ]
    publish("accuracy.md", table(["Method", *results], by_method), "errors")
    publish(
        "accuracy.md",
        table(["Corridor", "Method", "Tail, km", "Onset, min", "Clearance, min"], details),
        "fronts",
    )
    header = ["Corridor", "Silent on the test days", "Interpolated", "Never heard", "Interpolated"]
    rows = [[name, *(f"{error:.2f}" for pair in pairs for error in pair)] for name, pairs in hidden.items()]
    publish("accuracy.md", table(header, rows), "withheld")
    ratio = mean(on_map[0] / on_map[1])
    text = f"The speed error is {slashed(on_map[0])} km/h on the map and {slashed(on_map[1])} as a corridor"
    publish("accuracy.md", f"{text}:\na ratio of {ratio:.3f}, where the target is within 10%.", "map")


def main():
    data = data_folder(__doc__)
    folders = sorted((data / "corridors").iterdir())
    compile_kernel()
    with ProcessPoolExecutor(2) as pool:
        results = {folder.name: pool.submit(whole, folder) for folder in folders}
        hidden = {
            folder.name: [
                pool.submit(withheld, folder, since)
                for since in (
                    json.loads((folder / "split.json").read_text())["test_from"],
                    "2000-01-01T00:00Z",
                )
            ]
            for folder in folders
        }
        on_map = pool.submit(mapped, data / "corridors" / MAPPED[0], data / "maps" / MAPPED[1])
        report(
            {name: task.result() for name, task in results.items()},
            {name: [task.result() for task in tasks] for name, tasks in hidden.items()},
            on_map.result(),
        )


if __name__ == "__main__":
    main()
