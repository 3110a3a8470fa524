"""Detector files in, tidy tables out."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import pandas as pd

from ingest.detectors.columns import DETECTOR_COLUMNS, READING_COLUMNS
from ingest.detectors.options import ReadOptions
from ingest.detectors.results import DetectorFiles, ReadingBatch


def read_detectors(paths: Sequence[Path], options: ReadOptions) -> DetectorFiles:
    """One row a detector; where files repeat one, the later wins."""
    table = pd.concat(pd.read_csv(path, dtype={"detector": "str"}) for path in paths)
    table = table.assign(position_m=table.position_km * 1000).reindex(columns=list(DETECTOR_COLUMNS))
    table = table.astype(DETECTOR_COLUMNS).fillna({"kind": "mainline", "road": "", "direction": ""})
    return DetectorFiles(table.drop_duplicates("detector", keep="last").reset_index(drop=True))


def read_readings(
    paths: Sequence[Path], options: ReadOptions, layouts: Mapping[str, str] | None = None
) -> Iterator[ReadingBatch]:
    """The readings of the files, in their order."""
    for path in paths:
        table = pd.read_csv(path, dtype={"detector": "str"})
        table["timestamp"] = pd.to_datetime(table.timestamp, utc=True)
        steps_s = table.groupby("detector").timestamp.diff().dt.total_seconds()
        table = table.assign(
            interval_s=options.interval_s or steps_s.groupby(table.detector).transform("median"),
            flow_vps=table.flow_vph / 3600,
            speed_mps=table.speed_kmh / 3.6,
        )
        yield ReadingBatch(table.reindex(columns=list(READING_COLUMNS)).astype(READING_COLUMNS))
