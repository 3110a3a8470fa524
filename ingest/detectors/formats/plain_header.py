"""Finding the header of a plain table, and which column holds what."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import zip_longest

from ingest.detectors.headers import FIELDS, Meaning, meaning, squeezed, unit_of, words
from ingest.detectors.job import Job
from ingest.detectors.parsing.table import Table, header_read
from ingest.detectors.sources.sheet import Row, Sheet, is_blank
from ingest.detectors.sources.source import OtherContentError, Source
from ingest.detectors.sources.text import printable
from ingest.errors import InputError


@dataclass(frozen=True)
class Content:
    """A kind of table: it needs one field of each group in `required`."""

    name: str
    required: tuple[tuple[str, ...], ...]
    optional: tuple[str, ...]

    @property
    def fields(self) -> set[str]:
        return {*self.optional, *(field for group in self.required for field in group)}


READINGS = Content(
    "readings",
    (("detector",), ("timestamp", "date", "end"), ("flow", "speed", "occupancy")),
    ("interval", "lane", "observed"),
)
DETECTORS = Content(
    "detectors",
    (("detector",), ("position", "latitude", "longitude")),
    ("kind", "lanes", "road", "direction", "bearing", "description"),
)
# Where one of these words heads a column that was not understood, going on would lose it in silence.
_TELLING = {"flow": r"\b(flow|volume)\b", "speed": r"\bspeed\b(?! limit)"}

_Found = dict[str, list[tuple[int, Meaning]]]


@dataclass(frozen=True, eq=False)
class Plain:
    """A table, and the unit that the header gives each of its fields, or ""."""

    table: Table
    units: dict[str, str]


def plain_tables(source: Source, job: Job, content: Content) -> Iterator[Plain]:
    """Every sheet that has the required columns. If none has, the refusal is about the nearest miss."""
    headers = [(sheet, *_best_header(sheet, job, content)) for sheet in source.sheets]
    complete = [header for header in headers if _missing(header[3], content) is None]
    if not complete:
        sheet, header, _, found = max(headers, key=lambda header: len(header[3]))
        raise _refusal(sheet, header, found, job, content)
    for sheet, header, skip, found in complete:
        table = Table(sheet, job, header, skip, {field: each[0][0] for field, each in found.items()})
        _check(table, found, content)
        yield Plain(table, {field: each[0][1].unit for field, each in found.items()})


def _best_header(sheet: Sheet, job: Job, content: Content) -> tuple[Row, int, _Found]:
    """The header, how many rows it and its titles take, and its fields."""
    if not sheet.top:
        return [], 0, {}
    scores = [(len(_fields(row, job, content)), sum(not is_blank(cell) for cell in row)) for row in sheet.top]
    at = scores.index(max(scores))
    header, skip = sheet.top[at], at + 1
    if skip < len(sheet.top) and _is_units(sheet.top[skip]):
        pairs = zip_longest(header, sheet.top[skip])
        header, skip = [_with_unit(name, unit) for name, unit in pairs], skip + 1
    return header, skip, _fields(header, job, content)


def _is_units(row: Row) -> bool:
    cells = [cell for cell in row if not is_blank(cell)]
    has_value = any(
        not isinstance(cell, str) or re.fullmatch(r"[\d\s:/.,+TZ-]{4,}|\s*\d+\s*", cell) for cell in cells
    )
    return not has_value and any(cell == "-" or unit_of(field, cell) for field in FIELDS for cell in cells)


def _with_unit(name: object, unit: object) -> object:
    named = meaning(name)
    return f"{name} ({unit})" if named and not named.unit and unit_of(named.field, unit) else name


def _fields(header: Row, job: Job, content: Content) -> _Found:
    """The columns that could be each field, the best first. What `--column` names comes before all."""
    chosen = {squeezed(theirs): meaning(ours) for ours, theirs in job.options.columns.items()}
    found: _Found = {}
    for at, cell in enumerate(header):
        named = meaning(cell) if isinstance(cell, str) else None
        if ours := chosen.get(squeezed(cell)):
            stated = named.unit if named and named.field == ours.field else unit_of(ours.field, cell)
            named = Meaning(ours.field, ours.unit or stated, -1)
        if named and named.field in content.fields:
            found.setdefault(named.field, []).append((at, named))
    if "description" in content.fields and len(found.get("detector", [])) > 1:
        # Beside an id, a column such as "Station Name" is the name for people.
        best = min(found["detector"], key=lambda pair: _preference(pair[1]))
        for at, named in found["detector"]:
            if at != best[0] and squeezed(header[at]).endswith("name"):
                found.setdefault("description", []).append((at, Meaning("description", "", named.rank - 100)))
    return {field: sorted(each, key=lambda pair: _preference(pair[1])) for field, each in found.items()}


def _preference(named: Meaning) -> tuple[int, bool]:
    return named.rank, not named.unit


def _missing(found: _Found, content: Content) -> str | None:
    return next((group[0] for group in content.required if not found.keys() & {*group}), None)


def _check(table: Table, found: _Found, content: Content) -> None:
    for ours, theirs in table.job.options.columns.items():
        named = meaning(ours)
        if named and named.field in content.fields and squeezed(theirs) not in map(squeezed, table.header):
            raise table.refusal(f"--column names '{printable(theirs)}', which the file does not have")
    for field, ((first, best), *others) in found.items():
        # The same quantity in two units is no doubt.
        if rivals := [at for at, named in others if named == best]:
            both = f"{printable(table.header[first])} and {printable(table.header[rivals[0]])}"
            raise table.refusal(f"{both} could each be the {field}; choose with --column {field}=NAME")
    unused = [cell for at, cell in enumerate(table.header) if at not in table.columns.values()]
    for field in sorted(_TELLING.keys() & content.fields - found.keys()):
        if cell := next((cell for cell in unused if re.search(_TELLING[field], words(cell))), None):
            advice = f"if it is the {field} of all lanes, set --column {field}=NAME, or else remove it"
            raise table.refusal(f"the column '{printable(cell)}' is not understood; {advice}")
    if len(lone := found.keys() & {"latitude", "longitude"}) == 1:
        field = ({"latitude", "longitude"} - lone).pop()
        raise table.refusal(f"has no {field} column; name it with --column {field}=NAME")


def _refusal(sheet: Sheet, header: Row, found: _Found, job: Job, content: Content) -> InputError:
    other = DETECTORS if content is READINGS else READINGS
    if _missing(_fields(header, job, other), other) is None:
        return OtherContentError(
            f"{sheet.name}: holds {other.name}, not {content.name}. {header_read(header)}"
        )
    field = _missing(found, content)
    undecoded = any(re.search("[\ud800-\udfff]", str(cell)) for cell in header)
    advice = f"name it with --column {field}=NAME" + (", and set --encoding" if undecoded else "")
    error = InputError if len(found) > 1 else OtherContentError
    return error(f"{sheet.name}: has no {field} column; {advice}. {header_read(header)}")
