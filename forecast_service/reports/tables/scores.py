"""The stored runs' scores as the tables that users read."""

import pandas as pd

from forecast_service.store.database import Connection
from forecast_service.store.scores import load_scores

FIGURES = ["speed_error_kmh", "last_value_speed_error_kmh", "misplaced_km", "last_value_misplaced_km"]


def score_table(connection: Connection, from_s: int = 0, until_s: int = 2**62) -> pd.DataFrame:
    """A row for each run and horizon, in users' units."""
    scores = load_scores(connection, from_s, until_s)
    return scores[["run_id", "issued_at", "horizon_min", "detectors"]].assign(
        speed_error_kmh=scores.speed_error_mps * 3.6,
        last_value_speed_error_kmh=scores.last_value_speed_error_mps * 3.6,
        misplaced_km=scores.misplaced_m / 1000,
        last_value_misplaced_km=scores.last_value_misplaced_m / 1000,
    )


def recent_accuracy(connection: Connection, from_s: int, until_s: int) -> pd.DataFrame:
    """Means over the runs issued in that span, with a row for each horizon that has a score."""
    by_horizon = score_table(connection, from_s, until_s).groupby("horizon_min")
    table = by_horizon[FIGURES].mean().round(3)
    table.insert(0, "forecasts", by_horizon.size())
    return table.reset_index()
