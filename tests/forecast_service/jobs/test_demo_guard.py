"""Real roads are kept out of the demo's database."""

import re
from pathlib import Path

import pytest

from forecast_service.demo.roads import lay_out, write_osm
from tests.ingest.network.maps import Map

IMPORT = "import-network", "--timezone", "Europe/Amsterdam"


@pytest.fixture
def demo_map(tmp_path):
    write_osm(lay_out(), tmp_path / "demo.osm")
    return tmp_path / "demo.osm"


@pytest.fixture(params=["map", "corridor"])
def own_roads(request, tmp_path):
    """The arguments that import them. The map's motorway has the same number as one of the demo's."""
    if request.param == "corridor":
        (tmp_path / "own.csv").write_text("detector,position_km\nA,0\nB,1\n")
        return ["--corridor", tmp_path / "own.csv"]
    drawn = Map(tmp_path)
    drawn.way((0, 0), (2000, 0), lanes=2, ref="A 91")
    return [drawn.xml()]


def test_other_roads_are_refused_with_advice_that_works(demo_map, own_roads, program):
    program(*IMPORT, demo_map)
    before = Path("forecast.db").read_bytes()
    refusal = program(*IMPORT, *own_roads, status=2).err
    assert "forecast.db: holds the demo's" in refusal
    assert Path("forecast.db").read_bytes() == before
    program(*IMPORT, *own_roads, *re.search(r"--database \S+", refusal)[0].split())
    program(*IMPORT, *own_roads, "--database", "roads.db")  # real roads may replace real roads
    program(*IMPORT, demo_map)  # and the demo's may replace the demo's
