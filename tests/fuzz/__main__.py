"""Fuzz the readers: every input must give a sound result or a refusal, quickly and without a warning.

    python -m tests.fuzz [TARGET ...] [--seconds 120] [--seed 0] [--keep FOLDER]

Inputs that are refused in new words, and some that are read, are kept and changed further. The first input of
each kind of failure is saved, and the exit status is then 1.
"""

import argparse
import logging
import random
import re
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path

from ingest.errors import InputError
from tests.fuzz.mutations import mutated
from tests.fuzz.targets import TARGETS

SLOW_S = 5


def fuzz(name, seconds, seed, folder):
    """Try inputs for so many seconds of CPU time, and give the number of different failures."""
    read, samples = TARGETS[name]
    chance, path = random.Random(seed), folder / f"{name}.input"
    pool, seen, failures, counts = list(samples), set(), set(), Counter()
    for sample in samples:
        path.write_text(sample)
        read(path)
    end_s = time.process_time() + seconds
    while (start_s := time.process_time()) < end_s:
        data = mutated(chance.choice(chance.choice((samples, samples, samples, pool))), samples, chance)
        path.write_bytes(data)
        try:
            read(path)
            outcome = "read"
            assert time.process_time() - start_s < SLOW_S, "too slow"
            if chance.random() < 0.2:
                pool.append(data.decode("utf-8", "replace"))
        except InputError as error:
            outcome = "refused"
            if (words := re.sub(r"'.*?'|\d+|The (header|first row).*", "", str(error))[:200]) not in seen:
                seen.add(words)
                pool.append(data.decode("utf-8", "replace"))
        except Exception as error:
            outcome, place = "failed", _place(error)
            if place not in failures:
                failures.add(place)
                saved = path.rename(folder / f"{name}-{seed}-{len(failures)}")
                print(f"{saved}: {place}: {str(error)[:200]!r}", flush=True)
        counts[outcome] += 1
    print(f"{name}: {counts.total():,} inputs, {dict(counts)}", flush=True)
    return len(failures)


def _place(error):
    """The kind of error, and the last line of the project that it passed."""
    frames = [
        each for each in traceback.extract_tb(error.__traceback__) if "site-packages" not in each.filename
    ]
    return f"{type(error).__name__} at {Path(frames[-1].filename).name}:{frames[-1].lineno}"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("targets", nargs="*", metavar="TARGET", help=", ".join(TARGETS))
    parser.add_argument("--seconds", type=float, default=120)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--keep", type=Path, help="where failing inputs go; by default a new temporary folder"
    )
    options = parser.parse_args()
    if unknown := set(options.targets) - TARGETS.keys():
        parser.error(f"no such target: {', '.join(sorted(unknown))}")
    folder = options.keep or Path(tempfile.mkdtemp(prefix="fuzz-"))
    folder.mkdir(exist_ok=True)
    logging.disable()
    warnings.simplefilter("error")
    failures = sum(fuzz(name, options.seconds, options.seed, folder) for name in options.targets or TARGETS)
    sys.exit(failures > 0)


if __name__ == "__main__":
    main()
