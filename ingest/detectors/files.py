"""Detector files in, tidy tables out."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from pathlib import Path

import pandas as pd

from ingest.detectors.columns import DETECTOR_COLUMNS, READING_COLUMNS
from ingest.detectors.formats import Format, datex2, format_of, pems_contour
from ingest.detectors.formats.datex2_sites import read_sites
from ingest.detectors.job import Job
from ingest.detectors.options import ReadOptions
from ingest.detectors.results import DetectorFiles, ReadingBatch
from ingest.detectors.sources.archives import unpack
from ingest.detectors.sources.source import OtherContentError, Source, open_source
from ingest.errors import InputError

log = logging.getLogger(__name__)


def read_detectors(paths: Sequence[Path], options: ReadOptions) -> DetectorFiles:
    """One row a detector; where files repeat one, the later wins."""
    job = Job(options)

    def read(kind: Format, source: Source) -> Iterator[pd.DataFrame]:
        return _at_least_one_row(kind.detectors(source, job), source, job)

    tables = [table.reindex(columns=list(DETECTOR_COLUMNS)) for table in _read_each(paths, job, read)]
    table = pd.concat([table.astype(DETECTOR_COLUMNS) for table in tables], ignore_index=True)
    table = table.fillna({"kind": "mainline", "road": "", "direction": "", "name": ""})
    table["name"] = table["name"].mask(table["name"] == table.detector, "")
    table.loc[(table.latitude == 0) & (table.longitude == 0), ["latitude", "longitude"]] = float("nan")
    detectors = table.drop_duplicates("detector", keep="last").reset_index(drop=True)
    return DetectorFiles(detectors, *job.take_rejections(), job.layouts)


def read_readings(
    paths: Sequence[Path], options: ReadOptions, layouts: Mapping[str, str] | None = None
) -> Iterator[ReadingBatch]:
    """The readings of the files in their order, repeats included. `layouts` is from `read_detectors`.

    A file may be refused after batches have been given, so keep none of them until the last has come.
    """
    job = Job(options, dict(layouts or {}))
    contours: list[pd.DataFrame] = []
    site_tables: list[str] | None = None

    def read(kind: Format, source: Source) -> Iterator[pd.DataFrame]:
        nonlocal site_tables
        if kind is datex2 and site_tables is None:
            site_tables = _learn_layouts(paths, job)
        frames = kind.readings(source, job)
        if source.name not in (site_tables or []):
            frames = _at_least_one_row(frames, source, job)
        if kind is pems_contour:
            contours.extend(frames)
        else:
            yield from frames

    found = False
    for frame in _read_each(paths, job, read):
        found = True
        yield _batch(frame, job)
    if contours:
        yield _batch(pems_contour.join(contours), job)
    elif not found:
        raise InputError(f"{paths[0]}: holds a DATEX II site table and no readings")
    elif job.rejected:
        yield _batch(pd.DataFrame({"time_s": []}), job)


def _read_each(
    paths: Sequence[Path], job: Job, read: Callable[[Format, Source], Iterator[pd.DataFrame]]
) -> Iterator[pd.DataFrame]:
    if not paths:
        raise InputError("no file was given")
    for path in paths:
        used, passed_over = False, []
        with closing(unpack(Path(path))) as files:
            for unpacked in files:
                log.info("Reading %s", unpacked.name)
                try:
                    source = open_source(unpacked, job.options.encoding)
                    yield from read(format_of(source), source)
                    used = True
                except OtherContentError as error:
                    if not unpacked.in_zip:
                        raise
                    passed_over.append(str(error))
        if not used:
            raise InputError(passed_over[0] if passed_over else f"{path}: the archive holds no file")
        if passed_over:
            log.warning("%s: %d of its files were passed over, as %s", path, len(passed_over), passed_over[0])


def _at_least_one_row(frames: Iterator[pd.DataFrame], source: Source, job: Job) -> Iterator[pd.DataFrame]:
    usable, rejected_before = False, job.rejected
    for frame in frames:
        if not frame.empty:
            usable = True
            yield frame
    if not usable and (rejected := job.rejected - rejected_before):
        raise InputError(f"{job.latest}; no row of the file can be used ({rejected:,} rejected)")
    if not usable:
        raise InputError(f"{source.name}: has no rows")


def _learn_layouts(paths: Sequence[Path], job: Job) -> list[str]:
    """Read the DATEX II site tables among the files, wherever they stand, and give their names."""
    names = []
    for path in filter(Path.is_file, map(Path, paths)):  # a pipe can be read only once
        with closing(unpack(path, datex2.may_have_sites)) as files:
            for unpacked in files:
                if datex2.has_sites(source := open_source(unpacked, job.options.encoding)):
                    log.info("Reading %s", source.name)
                    read_sites(source, job)
                    names.append(source.name)
    return names


def _batch(frame: pd.DataFrame, job: Job) -> ReadingBatch:
    times = pd.DatetimeIndex(frame.time_s.to_numpy("int64").astype("datetime64[s]"), tz="UTC")
    readings = frame.reindex(columns=list(READING_COLUMNS)).reset_index(drop=True).assign(timestamp=times)
    absent = frozenset(READING_COLUMNS) - {"timestamp", *frame.columns}
    spaced = "spaced" in frame and bool(frame.spaced.any())
    return ReadingBatch(readings.astype(READING_COLUMNS), *job.take_rejections(), absent, spaced)
