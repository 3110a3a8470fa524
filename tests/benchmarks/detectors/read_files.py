"""Times the detector readers beside parsers that only split the same files.

Usage: python tests/benchmarks/detectors/read_files.py FORMATS_FOLDER
"""

import gzip
import sys
import time
from pathlib import Path

import pandas as pd
from lxml import etree

from ingest.detectors import ReadOptions, read_detectors, read_readings


def compare(name, ours, peer, repeats=5):
    """Take turns, so that both meet the same load, and keep the least processor time of each."""
    times_s = {ours: [], peer: []}
    for _ in range(repeats):
        for work, taken in times_s.items():
            start = time.process_time()
            work()
            taken.append(time.process_time() - start)
    ours_s, peer_s = map(min, times_s.values())
    print(f"{name:<24} {ours_s:5.2f} s   peer {peer_s:5.2f} s   ratio {ours_s / peer_s:4.1f}")


def rows(path, layouts=None):
    return sum(len(batch.readings) for batch in read_readings([path], ReadOptions(), layouts))


def bare_xml(path, tag):
    with gzip.open(path) as file:
        for _, element in etree.iterparse(file, tag=f"{{*}}{tag}", remove_blank_text=True):
            element.clear()


def main(folder):
    day = folder / "pems/d12_text_station_5min_2019_10_08.txt.gz"
    sites, minute = (folder / f"datex2/netherlands-{name}.xml.gz" for name in ("sites", "measurements"))
    compare("PeMS day", lambda: rows(day), lambda: pd.read_csv(day, header=None))
    layouts = read_detectors([sites], ReadOptions()).layouts
    compare("DATEX II minute", lambda: rows(minute, layouts), lambda: bare_xml(minute, "siteMeasurements"), 3)
    compare(
        "DATEX II site table",
        lambda: read_detectors([sites], ReadOptions()),
        lambda: bare_xml(sites, "measurementSiteRecord"),
        3,
    )


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "../shared/formats"))
