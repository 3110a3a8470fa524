"""Forecasts of freeway jams. The names in `__all__` are the whole public API; submodules are internal."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ingest.errors import InputError

if TYPE_CHECKING:
    from forecast_service.jobs.service import Service
    from forecast_service.reports.bulletin import Run
    from forecast_service.reports.whatif.comparison import Comparison
    from forecast_service.reports.whatif.response import Response

__all__ = ["Comparison", "InputError", "Response", "Run", "Service"]


def __getattr__(name: str) -> Any:
    # On first use, so that `--help` does not wait for pandas and Numba.
    if name in __all__:
        return getattr(import_module("forecast_service.jobs.service"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
