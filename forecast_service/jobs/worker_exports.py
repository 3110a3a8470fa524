"""What the worker keeps, as the tables that users read."""

from collections.abc import Callable

import pandas as pd

from forecast_service.jobs.view import View

TABLES: dict[str, Callable[[View], pd.DataFrame]] = {}
