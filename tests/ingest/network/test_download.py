import json
import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import unquote_plus

import osmnx as ox
import pytest
import shapely

from ingest.errors import InputError
from ingest.network import download_osm
from tests.ingest.network.maps import assert_same, degrees, junction

BOX = (*degrees(-100, -500), *degrees(3100, 500))


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.answer(200, json.dumps(self.server.places))

    def do_POST(self):
        self.server.queries.append(
            unquote_plus(self.rfile.read(int(self.headers["Content-Length"])).decode())
        )
        self.answer(*self.server.overpass)

    def answer(self, status, body):
        self.send_response(status)
        self.end_headers()
        self.wfile.write(body.encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Overpass and Nominatim on the loopback interface."""
    (tmp_path / "empty").mkdir()
    monkeypatch.chdir(tmp_path / "empty")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.places, server.queries = [], []
        server.overpass = (200, json.dumps({"elements": junction(tmp_path).elements()}))
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        yield server
        server.shutdown()
        thread.join()


def download(server, **area):
    url = f"http://127.0.0.1:{server.server_port}"
    return download_osm(**area, timezone="Europe/Rome", overpass_url=url, nominatim_url=url)


def test_a_box_gives_the_files_network_and_leaves_nothing_behind(server, tmp_path):
    settings, getaddrinfo = dict(vars(ox.settings)), socket.getaddrinfo
    assert_same(download(server, bbox=BOX), junction(tmp_path).network())
    assert "motorway_link" in server.queries[0]
    assert "trunk" not in server.queries[0]
    assert (vars(ox.settings), socket.getaddrinfo) == (settings, getaddrinfo)
    assert not list((tmp_path / "empty").iterdir())


def test_a_place_is_looked_up_and_its_roads_end_at_the_first_node_outside(server):
    box = shapely.box(*degrees(-100, -10), *degrees(700, 10))
    west, south, east, north = box.bounds
    server.places = [
        {
            "geojson": box.__geo_interface__,
            "boundingbox": [south, north, west, east],
            "importance": 1,
            "lat": south,
            "lon": west,
            "display_name": "Millbrook",
        }
    ]
    assert download(server, place="Millbrook", trunk=True).length_m == pytest.approx(1000, abs=1)
    assert "trunk_link" in server.queries[0]


def test_an_unknown_place_is_refused(server):
    with pytest.raises(InputError, match="Cannot download 'Atlantis'"):
        download(server, place="Atlantis")


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        ((429, "busy"), "answered 429"),
        ((504, "late"), "answered 504"),
        ((200, "<html>"), "did not answer with whole JSON"),
        ((200, '{"elements": [], "remark": "runtime error: Query timed out"}'), "Query timed out"),
        ((200, '{"elements": []}'), "no motorway found"),
    ],
)
def test_a_failing_server_is_asked_once_and_reported(server, answer, cause):
    server.overpass = answer
    settings = dict(vars(ox.settings))
    with pytest.raises(InputError, match=cause):
        download(server, bbox=BOX)
    assert len(server.queries) == 1
    assert vars(ox.settings) == settings


def test_a_server_that_is_down_is_reported(server):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(InputError, match=f"no answer from {url}"):
            download_osm(bbox=BOX, timezone="UTC", overpass_url=url, nominatim_url=url)


@pytest.mark.parametrize(
    "area", [{}, {"place": "x", "bbox": BOX}, {"bbox": (11, 45, 10, 46)}, {"place": " "}]
)
def test_the_area_is_checked_before_anything_is_asked(server, area):
    with pytest.raises(InputError, match="box"):
        download(server, **area)
    assert not server.queries
