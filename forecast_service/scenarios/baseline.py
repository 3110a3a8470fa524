"""The forecast that scenarios change."""

import numpy as np

from forecast_service.forecast.members import run_members
from forecast_service.forecast.outlook.history import History
from forecast_service.forecast.readings.present import Present
from forecast_service.scenarios.comparison import Baseline
from forecast_service.scenarios.reported import ReportedIncidents


def record_baseline(
    history: History, present: Present, reported: ReportedIncidents, horizon_min: int
) -> Baseline:
    """Forecast as a now-cast does, but with a spread of free flows, and keep the inputs."""
    members = run_members(history, present, horizon_min, np.zeros(0), reported, vary_flows=True)
    return Baseline(history.model, members.script, reported.changes)


def assumed_share(baseline: Baseline) -> float:
    """Of the demand, what enters by ramps that no source names. Much of it is detectors' disagreement."""
    demand_vps = np.sum([step.controls.demand_vps.sum(axis=0) for step in baseline.script.steps], axis=0)
    return float(demand_vps[baseline.model.assumed].sum() / (demand_vps.sum() + 1e-9))
