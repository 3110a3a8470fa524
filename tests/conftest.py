from pathlib import Path

import pytest
from hypothesis import settings

from forecast_service.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of real maps and readings beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "maps").is_dir():
        pytest.skip("the real maps and readings in ../shared are absent")
    return folder


@pytest.fixture
def program(tmp_path, monkeypatch, capsys):
    """Runs `forecast-service` in an empty folder, and gives what it printed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("FORECAST_DATABASE", raising=False)

    def run(*arguments, status=0):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        assert ended.value.code == status, printed.err
        return printed

    return run
