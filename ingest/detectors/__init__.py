"""Reading detector files, placing detectors on edges, and judging their health."""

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
