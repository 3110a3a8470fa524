"""A real Dask cluster on loopback, started with Dask's own commands."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from types import SimpleNamespace

# Dask cannot do without a status port, so it gets any free one on loopback.
LOOPBACK = ["--host", "tcp://127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def wait_for(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return found


@contextmanager
def dask_cluster(folder, workers):
    """Gives its `address`, a `client`, and its `workers` as processes. None is restarted if it is killed."""
    from distributed import Client

    processes, file = [], folder / "scheduler.json"
    file.unlink(missing_ok=True)

    def start(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
        settings = os.environ | {
            "DASK_TEMPORARY_DIRECTORY": str(folder),
            "FORECAST_DATABASE": "/absent/none.db",
        }
        with (folder / "dask.log").open("a") as log:
            processes.append(subprocess.Popen(command, cwd=folder, env=settings, stdout=log, stderr=log))

    def written_address():
        with suppress(OSError, ValueError):
            return json.loads(file.read_text())["address"]

    try:
        start("scheduler", "--port", "0", "--scheduler-file", str(file))
        address = wait_for(written_address)
        for _ in range(workers):
            start("worker", address, "--nthreads", "1", "--no-nanny")
        with Client(address, set_as_default=False, timeout=120) as client:
            wait_for(lambda: len(client.nthreads()) == workers)
            yield SimpleNamespace(
                address=address, client=client, scheduler=processes[0], workers=processes[1:]
            )
    finally:
        for process in processes:
            process.kill()
            process.wait()
