"""Loading the model and the history that a forecast may use."""

import logging
from collections.abc import Collection
from dataclasses import dataclass

import pandas as pd

from forecast_service.forecast.outlook.history import History
from forecast_service.forecast.outlook.trees import general_model
from forecast_service.forecast.road.model import Model
from forecast_service.store import calibrations
from forecast_service.store.database import Connection
from forecast_service.store.outlooks import load_trees
from forecast_service.store.sites import Site, load_past
from ingest.calibration import estimate

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Prepared:
    """`calibration_id` is None for one that is not stored, whose newest reading ends at `until_s`."""

    model: Model
    history: History
    calibration_id: int | None
    until_s: int = 0


def prepare(connection: Connection, site: Site, at_s: int, hours: Collection[int]) -> Prepared:
    """The newest calibration that saw nothing after `at_s`, with its history at these hours, in UTC."""
    calibration_id = calibrations.newest_calibration_id(connection, site.network_id, at_s)
    if calibration_id is None:
        log.warning(
            "No calibration ends by %s, so one is made for this run alone. `calibrate --until` keeps one.",
            site.text(at_s),
        )
        grid, end_s = load_past(connection, site, at_s)
        calibration, grid = estimate.calibrate(site.network, site.detectors, grid)
        model = Model(site.network, site.detectors, calibration)
        return Prepared(model, History(model, grid), None, end_s)
    log.info("Loading the calibration")
    model = Model(site.network, site.detectors, calibrations.load_calibration(connection, calibration_id))
    grid = calibrations.load_history(connection, calibration_id, pd.Index(site.detectors.detector), hours)
    trees = load_trees(connection, calibration_id)
    if trees and trees.general_checksum != general_model().checksum:
        log.warning(
            "The calibration's trees belong to another general model, and are left out. Calibrate again."
        )
        trees = None
    return Prepared(model, History(model, grid, trees), calibration_id)
