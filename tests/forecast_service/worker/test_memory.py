"""What one job has freed serves the next, whichever thread that runs in."""

import platform
import subprocess
import sys

import pytest

# Six threads stay alive. Each in turn uses 30 MB, and keeps one small piece, which stops its heap shrinking.
JOBS = """
import os, sys
from concurrent.futures import ThreadPoolExecutor
from forecast_service.worker import memory

def resident_mb():
    return int(open("/proc/self/statm").read().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6

if sys.argv[1] == "shared":
    memory.share_one_heap()
before_mb, threads = resident_mb(), [ThreadPoolExecutor(1) for _ in range(6)]
kept = [thread.submit(lambda: [b"x" * 30_000 * one for one in [1] * 1000][-1]).result() for thread in threads]
print(resident_mb() - before_mb)
memory.give_back_memory()
print(resident_mb() - before_mb)
"""


def growth_mb(heap):
    return [float(line) for line in subprocess.check_output([sys.executable, "-c", JOBS, heap]).split()]


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc's heaps are managed")
def test_six_jobs_need_the_memory_of_one_and_give_it_back():
    assert growth_mb("own")[0] > 4 * 30
    held_mb, left_mb = growth_mb("shared")
    assert held_mb < 2 * 30
    assert left_mb < 10
