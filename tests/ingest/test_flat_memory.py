"""Each XML reader, and the API, on a flood of elements, in a process whose memory is capped."""

import json
import subprocess
import sys

import pytest


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is set from /proc")
def test_no_xml_reader_keeps_the_elements_that_it_has_passed(tmp_path):
    command = [sys.executable, "-m", "tests.floods", str(tmp_path)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    outcomes = dict(json.loads(line)[:2] for line in done.stdout.splitlines())
    assert outcomes.pop("a parser that keeps them") == "out of memory"
    assert len(outcomes) > 10
    assert not {name: each for name, each in outcomes.items() if each not in ("read", "refused")}
