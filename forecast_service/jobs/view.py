"""One consistent view of the database, from which the exported tables are made."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from forecast_service.jobs.models import Site, defaults, load_site
from forecast_service.jobs.times import local_times
from forecast_service.store import calibrations, runs
from forecast_service.store.database import Connection, Database
from forecast_service.store.networks import current_network_id, timezone_of
from ingest.calibration.model import Calibration
from ingest.errors import InputError


@dataclass(frozen=True, eq=False)
class View:
    """The database as of a run, or as it is now: its network, newest calibration and latest run."""

    database: Database
    connection: Connection
    run_id: int | None

    @cached_property
    def run(self) -> runs.RunRecord:
        if found := runs.find_run(self.connection, self.run_id):
            return found
        if self.run_id is None:
            raise InputError(f"{self.database}: holds no run yet. Run nowcast first.")
        raise InputError(f"{self.database}: there is no run {self.run_id}; `export runs` lists them")

    @cached_property
    def network_id(self) -> int | None:
        return current_network_id(self.connection) if self.run_id is None else self.run.network_id

    @cached_property
    def site(self) -> Site:
        return load_site(self.database, self.connection, self.network_id)

    @cached_property
    def run_site(self) -> Site:
        return load_site(self.database, self.connection, self.run.network_id)

    @cached_property
    def stored_calibration(self) -> Calibration | None:
        newest = calibrations.newest_calibration_id(self.connection, self.site.network_id)
        chosen = newest if self.run_id is None else self.run.calibration_id
        return None if chosen is None else calibrations.load_calibration(self.connection, chosen)

    @cached_property
    def calibration(self) -> Calibration:
        return self.stored_calibration or defaults(self.connection, self.site)

    def times(self, times_s: np.ndarray | pd.Series) -> pd.DatetimeIndex:
        return local_times(times_s, timezone_of(self.connection, self.network_id) or "UTC")

    def run_times(self, minutes: np.ndarray | pd.Series) -> pd.DatetimeIndex:
        return local_times(self.run.issued_at + 60 * minutes, self.run_site.network.timezone)
