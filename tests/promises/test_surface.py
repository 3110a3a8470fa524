"""A program that was written against the release finds all that it uses, and must give nothing more."""

import re
from pathlib import Path

import pytest

from forecast_service.worker.settings import Settings
from tests.promises import surface

RELEASED = set((Path(__file__).with_name("released") / "surface.txt").read_text().splitlines())
TODAY = {
    "python": lambda _: surface.python_promises(),
    "command": lambda _: surface.command_promises(),
    "json": surface.json_promises,
    "route": lambda _: surface.route_promises(),
    "settings": lambda _: surface.settings_promises(Settings),
}


def broken(released, today):
    """Give the offers that are gone, and the new demands on those who call something released."""
    gone = {line for line in released - today if not line.endswith(surface.REQUIRED)}
    demands = {line for line in today - released if line.endswith(surface.REQUIRED)}
    demanding = re.compile(rf"(.*?)( query| header| argument)? \S+{surface.REQUIRED}")
    return sorted(gone | {line for line in demands if demanding.fullmatch(line)[1] in released})


@pytest.mark.parametrize("kind", TODAY)
def test_the_release_keeps_its_promises(kind, tmp_path):
    released = {line for line in RELEASED if line.startswith(f"{kind} ")}
    assert released
    assert broken(released, set(TODAY[kind](tmp_path))) == []


def test_a_lost_flag_and_a_new_demand_are_breaks_but_additions_are_not():
    released = {"command go", "command go --at", "command go --to", "command go --to is required"}
    added = {"command go --fast", "command stop", "command stop --at", "command stop --at is required"}
    assert broken(released, released - {"command go --to is required"} | added) == []
    today = released - {"command go --at"} | {"command go argument 1 is required"}
    assert broken(released, today) == ["command go --at", "command go argument 1 is required"]
