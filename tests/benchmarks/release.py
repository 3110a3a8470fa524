"""Runs a script on the released code or on today's, so that the two can be compared."""

import io
import json
import os
import subprocess
import sys
import tarfile

from tests.benchmarks.publishing import ROOT

COMMIT = "2b65b68"


def unpack(folder):
    """Put the release's files into a folder, and return that."""
    archive = subprocess.run(["git", "archive", COMMIT], cwd=ROOT, capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


def run(code, script, *arguments):
    """Return the JSON that the script prints, in a new process that imports from the folder `code`."""
    command = [sys.executable, "-c", script, *map(str, arguments)]
    done = subprocess.run(command, cwd=code, env=os.environ | {"PYTHONPATH": str(code)}, capture_output=True)
    if done.returncode:
        sys.exit(done.stderr.decode())
    return json.loads(done.stdout)
