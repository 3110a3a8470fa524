"""A small database with runs, and real servers of it on loopback."""

import shutil
from contextlib import ExitStack

import pytest

from forecast_service.store.database import Database
from tests.forecast_service.web.serving import NOW_S, TOKEN, jammed_motorway, serving


@pytest.fixture(scope="session")
def original(tmp_path_factory):
    """The motorway with its two runs. Tests leave it as it is."""
    return jammed_motorway(tmp_path_factory.mktemp("web"))


@pytest.fixture
def database(original, tmp_path):
    """A copy of it, for one test."""
    return Database(shutil.copy(original.database, tmp_path / "forecast.db"))


@pytest.fixture
def serve():
    """`serve(database, clock=, **settings)` starts a server, and gives an httpx client of it."""
    with ExitStack() as servers:
        yield lambda database, **options: servers.enter_context(serving(database, **options))


@pytest.fixture
def client(serve, database):
    """It bears the write token, a minute after the latest run."""
    client = serve(database, clock=lambda: NOW_S, token=TOKEN)
    client.headers["Authorization"] = f"Bearer {TOKEN}"
    return client


@pytest.fixture(scope="session")
def reader(original):
    """A client without a token, of a server that many tests share."""
    with serving(Database(original.database)) as client:
        yield client
