"""OpenStreetMap, or a list of detectors, to a road graph."""

from ingest.network.corridor import build_corridor
from ingest.network.download import download_osm
from ingest.network.model import Network
from ingest.network.osm import read_osm

__all__ = ["Network", "build_corridor", "download_osm", "read_osm"]
