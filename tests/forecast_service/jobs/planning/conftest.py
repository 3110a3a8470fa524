import shutil

import pytest

from tests.forecast_service.planned_road import planned_road


@pytest.fixture(scope="session")
def planned(tmp_path_factory):
    return planned_road(tmp_path_factory.mktemp("planned"))


@pytest.fixture
def database(planned, tmp_path):
    """The path of a copy of the planned road's database, which is the one that `program` uses."""
    return shutil.copy(planned.database, tmp_path / "forecast.db")
