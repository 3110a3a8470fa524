import json
import socket
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import unquote_plus

import osmnx as ox
import pytest
import shapely

from ingest.errors import InputError
from ingest.network import download_osm
from ingest.network.download import PAUSE_S
from tests.ingest.network.maps import assert_same, degrees, junction

BOX = (*degrees(-100, -500), *degrees(3100, 500))


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.answer(200, json.dumps(self.server.places))

    def do_POST(self):
        self.server.queries.append(
            unquote_plus(self.rfile.read(int(self.headers["Content-Length"])).decode())
        )
        self.server.events.append("query")
        self.answer(*(self.server.first.pop(0) if self.server.first else self.server.overpass))

    def answer(self, status, body, retry_after=None):
        self.server.headers.append(self.headers)
        self.send_response(status)
        if retry_after:
            self.send_header("Retry-After", retry_after)
        self.end_headers()
        self.wfile.write(body.encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Overpass and Nominatim on loopback. Its `events` are the queries, and the waits in seconds."""
    (tmp_path / "empty").mkdir()
    monkeypatch.chdir(tmp_path / "empty")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.places, server.queries, server.headers, server.events, server.first = [], [], [], [], []
        monkeypatch.setattr(time, "sleep", lambda wait_s: wait_s and server.events.append(wait_s))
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
    assert [headers["User-Agent"].partition("/")[0] for headers in server.headers] == ["forecast-service"] * 2
    assert "osmnx" not in "".join(map(str, server.headers)).lower()


def test_the_queries_of_a_large_area_have_pauses_between_them(server):
    west, south, _, north = BOX
    download(server, bbox=(west, south, west + 5, north + 3))
    assert len(server.queries) > 1
    assert server.events == ["query", PAUSE_S] * len(server.queries)


def test_a_busy_server_is_left_alone_for_half_a_minute_or_as_long_as_it_asks(server, tmp_path):
    server.first = [(429, "busy", "5"), (504, "late", "200")]
    assert_same(download(server, bbox=BOX), junction(tmp_path).network())
    assert server.events == ["query", 30, "query", 200, "query", PAUSE_S]
    assert len(set(server.queries)) == 1


@pytest.mark.parametrize(
    ("answer", "queries"), [((429, "busy"), 4), ((504, "late", "soon"), 4), ((429, "busy", "86400"), 1)]
)
def test_a_server_that_stays_busy_is_given_up(server, answer, queries):
    server.overpass = answer
    with pytest.raises(InputError, match=f"answered {answer[0]}.*import a map file"):
        download(server, bbox=BOX)
    assert len(server.queries) == queries


def test_an_unknown_place_is_refused(server):
    with pytest.raises(InputError, match="Cannot download 'Atlantis'"):
        download(server, place="Atlantis")


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        ((406, "who are you?"), "answered 406"),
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
