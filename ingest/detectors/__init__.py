"""Reading detector files, placing detectors on edges, and judging their health."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ingest.detectors.corridor import select_corridor
    from ingest.detectors.files import read_detectors, read_readings
    from ingest.detectors.options import ReadOptions
    from ingest.detectors.results import DetectorFiles, ReadingBatch, Rejection

__all__ = [
    "DetectorFiles",
    "ReadOptions",
    "ReadingBatch",
    "Rejection",
    "read_detectors",
    "read_readings",
    "select_corridor",
]


def __getattr__(name: str) -> Any:
    # On first use, so that a program can list the options without waiting for pandas.
    if name in __all__:
        modules = (
            import_module(f"{__name__}.{each}") for each in ("options", "results", "corridor", "files")
        )
        return next(getattr(module, name) for module in modules if hasattr(module, name))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
