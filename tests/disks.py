"""A small file system that a test can fill. Mounting one needs root; without it, the test is skipped."""

import errno
import itertools
import shutil
import subprocess
from contextlib import contextmanager

import pytest


@contextmanager
def small_disk(folder, size="4m"):
    folder.mkdir()
    command = ["mount", "-t", "tmpfs", "-o", f"size={size},nr_inodes=50", "tmpfs", folder]
    if not shutil.which("mount") or subprocess.run(command, capture_output=True).returncode:
        pytest.skip("a small file system cannot be mounted")
    try:
        yield folder
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


def fill(folder, *, inodes=False):
    """With `inodes`, not even an empty file can be made. Deleting the folder that it gives makes room."""
    filling = folder / "filling"
    filling.mkdir()

    def write():
        with (filling / "bytes").open("wb", buffering=0) as file:
            while True:
                file.write(bytes(4096))

    def touch():
        for number in itertools.count():
            (filling / str(number)).touch()

    for step in [write, touch][: 1 + inodes]:
        with pytest.raises(OSError, match=f"Errno {errno.ENOSPC}"):
            step()
    return filling
