"""Fits the weights of `forecast/jams/chances.py` to what became of the jams of many forecasts.

    python -m tests.benchmarks.chances CORRIDORS MODELS

`MODELS` is a folder with a general model for each corridor, such as `i15-north.txt`, that has not seen it.
"""

import argparse
import json
import tempfile
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import expit, log_expit

from forecast_service import Service
from forecast_service.forecast.jams import chances
from forecast_service.forecast.jams.arrivals import approaches
from forecast_service.forecast.jams.fronts import front_table
from forecast_service.forecast.jams.stage import follow_jams
from forecast_service.forecast.jams.tracks import Tracked
from forecast_service.forecast.jams.verification import STEP_MIN, Measured, Outcomes, outcomes
from forecast_service.forecast.outlook import trees
from forecast_service.forecast.road.model import Model
from forecast_service.forecast.road.places import Landmarks
from forecast_service.jobs import backtest

# None of these is a test day: from, until, and the issue hours.
DAYS = {
    "i405-north": ("2019-04-17", "2019-04-20", "12:00-20:00"),
    "i15-north": ("2019-08-12", "2019-08-14", "06:00-19:00"),
    "i210-west": ("2014-02-05", "2014-02-06", "05:30-19:30"),
    "a10-ring": ("2019-11-18", "2019-11-22", "15:00-19:30"),
}
HISTORY = pd.Timedelta(days=28)
RIDGE = 1e-3  # on the mean log loss: the cases of one afternoon are far from independent
NEAR_M = 5000  # junctions that no tail comes this near to would only teach that they stay free


class Case(NamedTuple):
    """One forecast's tracks, and what then happened."""

    model: Model
    marks_m: np.ndarray
    tracked: Tracked
    fronts: pd.DataFrame
    measured: Measured
    true: Outcomes


def cases_of(scorer, predictions):
    """The tracks do not depend on the weights, so they are found once."""
    model, fronts, cases = scorer.model, None, []
    marks_m = Landmarks(model.sites).table.place_m.to_numpy()
    for issue, (since_s, found) in enumerate(
        zip(np.diff(scorer.issued_s, prepend=0), predictions, strict=True)
    ):
        earlier = fronts if since_s <= 600 else None
        tracked = follow_jams(model, found.jammed, found.members, 60, earlier, steered=found.steered)
        fronts, measured = front_table(model, tracked, tracked.length_m * 0), scorer.measured(issue)
        if len(fronts):
            true = outcomes(model, fronts, len(tracked.joins), measured)
            cases.append(Case(model, marks_m, tracked, fronts, measured, true))
    return cases


def standing(case):
    return at_steps(chances.standing_evidence(case.tracked), case.true.stands, case.tracked)


def clearing(case):
    own = (case.tracked.joins < 0)[:, None]
    formed = STEP_MIN * np.arange(case.true.cleared.shape[1]) > case.tracked.forms_minute[:, None]
    true = np.where(own & formed, case.true.cleared, np.nan)
    return at_steps(chances.clearing_evidence(case.tracked), true, case.tracked)


def forming(case):
    evidence = chances.forming_evidence(case.tracked, chances.standing_chance(case.tracked))
    return evidence | {"true": np.where(case.tracked.forms_minute > 0, case.true.forms, np.nan)}


def passing(case):
    fronts = case.fronts.assign(
        probability=chances.standing_chance(case.tracked)[case.fronts.jam, case.fronts.minute]
    )
    approach, jam, mark = approaches(case.model, fronts, case.marks_m)
    covered_now = mark[approach.mark[(approach.minute == 0) & (approach.beyond_m >= 0)]]
    near = np.isin(np.arange(len(jam)), approach.mark[approach.beyond_m > -NEAR_M])
    evidence = chances.passing_evidence(approach, len(jam))
    # As in the table of arrivals, a junction goes with the jam that is likeliest to reach it.
    likeliest = np.full(len(case.marks_m), -np.inf)
    np.maximum.at(likeliest, mark, evidence["likeliest"])
    asked = near & ~np.isin(mark, covered_now) & (evidence["likeliest"] == likeliest[mark])
    return evidence | {"true": np.where(asked, case.measured.at(case.marks_m[mark]), np.nan)}


def at_steps(evidence, true, tracked):
    shape, later = tracked.length_m.shape, slice(STEP_MIN, None, STEP_MIN)
    columns = {name: np.broadcast_to(values, shape)[:, later].ravel() for name, values in evidence.items()}
    return columns | {"true": true[:, 1:].ravel()}


def fit(corridors):
    """Put weights that are fitted to lists of cases in place of the package's. Each list counts alike."""
    for examples in (standing, forming, clearing, passing):  # the later ones build on the first
        tables = [table_of(map(examples, cases)) for cases in corridors]
        weight = np.concatenate(
            [np.ones(len(table)) / len(cases) for table, cases in zip(tables, corridors, strict=True)]
        )
        chances.weights()[examples.__name__] = regression(pd.concat(tables), weight / weight.sum())
    return chances.weights()


def table_of(parts):
    columns = defaultdict(list)
    for part in parts:
        for name, values in part.items():
            columns[name].append(values)
    return pd.DataFrame(
        {name: np.concatenate(values) for name, values in columns.items()}, dtype=float
    ).dropna()


def regression(table, weight):
    facts = table.drop(columns="true").assign(constant=1.0)
    x, true, ridge = facts.to_numpy(), table["true"].to_numpy(), RIDGE * (facts.columns != "constant")

    def loss(w):
        odds = x @ w
        value = -weight @ log_expit(np.where(true == 1, odds, -odds)) + ridge @ w**2 / 2
        return value, x.T @ (weight * (expit(odds) - true)) + ridge * w

    found = minimize(loss, np.zeros(x.shape[1]), jac=True).x
    return dict(zip(facts.columns, found.round(3).tolist(), strict=True))


def backtested(folder):
    """The scorer and the predictions of a corridor's days, before their jams are tracked."""
    start, until, hours = DAYS[folder.name]
    readings = pd.read_csv(folder / "readings.csv.gz", dtype=str)
    since = f"{pd.Timestamp(start) - HISTORY:%Y-%m-%d}"
    with tempfile.TemporaryDirectory() as scratch:
        service, zone = (
            Service(Path(scratch, "fit.db")),
            json.loads((folder / "split.json").read_text())["timezone"],
        )
        readings[readings.timestamp >= since].to_csv(Path(scratch, "readings.csv"), index=False)
        service.import_corridor(folder / "detectors.csv", timezone=zone)
        service.import_readings(Path(scratch, "readings.csv"))
        service.calibrate(until=start)
        predictions, predict = [], backtest.predict

        def kept(*arguments, **options):
            predictions.append(predict(*arguments, **options))
            return predictions[-1]

        with (
            patch.object(backtest, "predict", kept),
            patch.object(backtest, "Scorer", wraps=backtest.Scorer) as made,
        ):
            service.backtest(start, until, hours=hours, weekdays=True, workers=1)
    return backtest.Scorer(*made.call_args.args), predictions


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("corridors", type=Path)
    parser.add_argument("models", type=Path)
    options, corridors = parser.parse_args(), []
    for name in DAYS:
        with patch.object(trees, "GENERAL_MODEL", options.models / f"{name}.txt"):
            corridors.append(cases_of(*backtested(options.corridors / name)))
    text = json.dumps(fit(corridors), indent=2)
    Path(chances.__file__).with_suffix(".json").write_text(f"{text}\n", "utf-8")


if __name__ == "__main__":
    main()
