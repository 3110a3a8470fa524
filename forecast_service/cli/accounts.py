"""The account that an import gives of its files, as text."""

import textwrap
from collections.abc import Iterator, Mapping
from typing import Annotated, Any

import typer

from forecast_service.cli.common import report

DryRunOption = Annotated[
    bool, typer.Option("--dry-run", help="Show how the files are read, and store nothing.")
]

_MOST_ACCOUNTS = 10
_WIDTH = 100
_MEASURES = {"flow_vph": "flow {} veh/h", "speed_kmh": "speed {} km/h", "occupancy": "occupancy {}"}


def report_import(summary: Mapping[str, Any], lines: list[str], as_json: bool) -> None:
    """Print how the files were read, and then the `lines` that say what came of it."""
    accounts = summary["read"]
    text = [line for account in accounts[:_MOST_ACCOUNTS] for line in _account(account)]
    if more := sum(account["files"] for account in accounts[_MOST_ACCOUNTS:]):
        text.append(f"{more:,} more files were read in other ways; --json shows all.")
    if "extent" in summary and summary["extent"]["timestamp"]:
        text += _extent(summary["extent"])
    ending = ["This was a dry run, and nothing was stored."] if summary.get("dry_run") else []
    report(summary, "\n".join([*text, *lines, *ending]), as_json)


def _account(account: Mapping[str, Any]) -> Iterator[str]:
    others = f" and {account['files'] - 1:,} more" if account["files"] > 1 else ""
    yield f"Read {account['file']}{others} as {account['format']}."
    yield from _item("Used", ", ".join(map(_column, account["columns"])))
    yield from _item("Ignored", ", ".join(account["ignored"]))
    yield from _item("Interval", ", ".join(f"{each:g} s" for each in account["interval_s"]))
    for number, text in enumerate(account["assumed"]):
        yield from _item("" if number else "Assumed", text)


def _column(column: Mapping[str, str]) -> str:
    meaning = "" if column["read_as"] == column["column"].casefold() else f" as {column['read_as']}"
    return column["column"] + meaning + (f" ({column['unit']})" if column["unit"] else "")


def _item(label: str, text: str) -> list[str]:
    return textwrap.wrap(
        text,
        _WIDTH,
        initial_indent=f"  {label:<10}",
        subsequent_indent=" " * 12,
        break_long_words=False,
        break_on_hyphens=False,
    )


def _extent(extent: Mapping[str, Any]) -> list[str]:
    count, (first, last) = extent["detectors"], extent["timestamp"]
    ranges = [
        text.format(
            " to ".join(dict.fromkeys(f"{each:,.{2 * (name == 'occupancy')}f}" for each in extent[name]))
        )
        for name, text in _MEASURES.items()
        if name in extent
    ]
    heading = f"Found {count:,} detector{'s' * (count != 1)}, from {first} to {last}."
    return [heading, *_item("Values", ", ".join(ranges))]
