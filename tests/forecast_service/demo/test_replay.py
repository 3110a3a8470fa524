import json
import os
import subprocess
import sys
from datetime import timedelta
from itertools import islice
from pathlib import Path

from forecast_service import Service
from forecast_service.demo.files import RUSH_HOUR
from forecast_service.demo.replay import replay
from forecast_service.store.database import Database

CHECKOUT = Path(__file__).resolve().parents[3]


def test_demo_runs_from_a_wheel_outside_the_checkout_and_then_replays(tmp_path, program):
    def run(*command, **options):
        return subprocess.run(
            command, cwd=tmp_path, check=True, capture_output=True, text=True, **options
        ).stdout

    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, CHECKOUT)
    run(
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-index",
        "--target",
        "site",
        *tmp_path.glob("*.whl"),
    )
    outside = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    where = run(sys.executable, "-c", "import forecast_service as f; print(f.__file__)", env=outside)
    assert where.startswith(str(tmp_path))
    summary = json.loads(run(tmp_path / "site/bin/forecast-service", "demo", "--once", "--json", env=outside))
    assert summary["jams"] >= 2
    assert summary["balance_error"] < 1e-9

    assert "A 91 E" in program("demo", "--once").out
    runs = list(islice(replay(Database(), pace_s=0.01), 3))
    assert [run.issued_at - RUSH_HOUR[0] for run in runs] == [timedelta(minutes=m) for m in (0, 5, 10)]
    assert all(run.jams for run in runs)
    assert set(Service().export("runs").calibration_id) == {1}
