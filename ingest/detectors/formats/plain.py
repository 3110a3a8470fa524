"""Tables that no agency's format describes: under our column names, common other ones, or none."""

from collections.abc import Iterator

import pandas as pd

from ingest.detectors.formats.plain_detectors import detector_list
from ingest.detectors.formats.plain_header import DETECTORS, READINGS, plain_tables
from ingest.detectors.formats.plain_readings import table_readings
from ingest.detectors.formats.plain_wide import in_rows
from ingest.detectors.job import Job
from ingest.detectors.sources.source import Source

NAME = "a plain table"


def recognises(source: Source) -> bool:
    """Any table; what it lacks is told when it is read."""
    return bool(source.sheets)


def detectors(source: Source, job: Job) -> Iterator[pd.DataFrame]:
    """A row a detector, or a row a lane."""
    for table in plain_tables(source.sheets, job, DETECTORS):
        yield detector_list(table)


def readings(source: Source, job: Job) -> Iterator[pd.DataFrame]:
    """A row a detector and interval; rows or columns by lane and class; or a column a detector."""
    for table in plain_tables([in_rows(sheet, job) for sheet in source.sheets], job, READINGS):
        yield from table_readings(table)
