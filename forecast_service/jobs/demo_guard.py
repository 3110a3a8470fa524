"""Keeps real roads out of the demo's database, where they would meet its simulated detectors and readings."""

from forecast_service.store.database import Connection, Database
from forecast_service.store.networks import current_network_id, kept_network
from ingest.errors import InputError
from ingest.network import Network

# Every release draws the demo within this box of open sea, so its databases need no mark of their own.
_LONGITUDES, _LATITUDES = (2.3, 2.9), (54.5, 54.9)
_ROADS = {"A 91", "A 94"}


def is_demo(network: Network) -> bool:
    """Tell whether these are the demo's made-up roads."""
    nodes = network.nodes
    at_sea = nodes.longitude.between(*_LONGITUDES) & nodes.latitude.between(*_LATITUDES)
    return bool(at_sea.all() and network.edges.road.isin(_ROADS).any())


def refuse_other_roads(database: Database, connection: Connection, network: Network) -> None:
    """Raise an InputError if the database holds the demo, and `network` is another."""
    network_id = current_network_id(connection)
    if network_id is not None and not is_demo(network) and is_demo(kept_network(connection, network_id)):
        other = "roads.db" if database.path else "URL"
        raise InputError(
            f"{database}: holds the demo's made-up roads and simulated readings. Give your own network "
            f"a new database, with --database {other} on each command or FORECAST_DATABASE={other}; "
            "or delete this one first"
        )
