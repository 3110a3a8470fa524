from contextlib import ExitStack

import pytest

from tests.forecast_service.worker.rig import Clock, Road, serving


@pytest.fixture(autouse=True)
def _no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")


@pytest.fixture
def road(tmp_path):
    return Road(tmp_path)


@pytest.fixture
def each_road(tmp_path, database_url):
    """On each engine."""
    return Road(tmp_path, database_url)


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def serve():
    with ExitStack() as stack:
        yield lambda answer: stack.enter_context(serving(answer))


@pytest.fixture
def fleet(tmp_path):
    from tests.forecast_service.worker.launcher import Fleet

    with Fleet(tmp_path) as started:
        yield started
