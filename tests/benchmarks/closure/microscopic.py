"""A three-lane motorway with ramps in microscopic SUMO, with its default cars and drivers."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from tests.benchmarks.solver.peers import run_sumo_tool

LENGTH_KM, EXITS_KM, JOINS_KM, CLOSED_KM = 14, (3.0, 8.0), (3.6, 8.6, 12.6), 11.0
LOOPS_KM = np.arange(0.25, LENGTH_KM, 0.5)
SPEED_MPS, EXIT_SHARE = 100 / 3.6, 0.1
# From each minute on: the flow of the mainline and that of each on-ramp.
DEMAND_VPH = {0: (5400, 540, 540, 400), 40: (2000, 200, 200, 200), 80: (5000, 500, 500, 400)}
ISSUE_MIN, CLOSED_MIN, END_MIN = 105, 110, 145
_MERGE_KM = 0.3  # the acceleration lane


class Blockage(NamedTuple):
    """A stopped car in each of the right-hand `lanes`."""

    km: float
    lanes: int
    from_min: int
    until_min: int


def build(folder):
    merged = [km + _MERGE_KM for km in JOINS_KM]
    marks = sorted({0, LENGTH_KM, *EXITS_KM, *JOINS_KM, *merged})
    nodes = [f'<node id="{km:g}" x="{1000 * km}" y="0"/>' for km in marks]
    edges, links, loops = [], [], []
    for start, end in pairwise(marks):
        extra, extra_next = int(start in JOINS_KM), int(end in JOINS_KM)
        edges.append(_edge(f"m{start:g}", f"{start:g}", f"{end:g}", 3 + extra))
        if end < LENGTH_KM:
            links += [_link(f"m{start:g}", n + extra, f"m{end:g}", n + extra_next) for n in range(3)]
        for km in LOOPS_KM[(start <= LOOPS_KM) & (end > LOOPS_KM)]:
            loops += [
                _loop(f"D{km:05.2f}_{n}", f"m{start:g}_{n}", 1000 * (km - start)) for n in range(3 + extra)
            ]
        if end in EXITS_KM:
            nodes.append(f'<node id="out{end:g}" x="{1000 * end + 600}" y="-200"/>')
            edges.append(_edge(f"off{end:g}", f"{end:g}", f"out{end:g}", 1))
            links.append(_link(f"m{start:g}", 0, f"off{end:g}", 0))
            loops.append(_loop(f"off{end:g}", f"off{end:g}_0", 400))
        if end in JOINS_KM:
            nodes.append(f'<node id="in{end:g}" x="{1000 * end - 1500}" y="-300"/>')
            edges.append(_edge(f"on{end:g}", f"in{end:g}", f"{end:g}", 1))
            links.append(_link(f"on{end:g}", 0, f"m{end:g}", 0))
            loops.append(_loop(f"on{end:g}", f"on{end:g}_0", 500))
    for name, rows in {"nodes": nodes, "edges": edges, "connections": links, "additional": loops}.items():
        _write(folder / f"{name}.xml", name, rows)
    run_sumo_tool(
        folder,
        "netconvert -n nodes.xml -e edges.xml -x connections.xml -o net.xml --offset.disable-normalization",
    )


def simulate(folder, seed, blockage):
    """Writes loops.xml and vehicles.csv in a folder that `build` has filled."""
    flows, load = [], np.random.default_rng(seed).normal(1, 0.02)
    for (minute, demand), until in zip(DEMAND_VPH.items(), [*list(DEMAND_VPH)[1:], END_MIN], strict=True):
        for origin, km, flow_vph in zip(
            ["m0", *(f"on{km:g}" for km in JOINS_KM)], (0, *JOINS_KM), demand, strict=True
        ):
            exits = [f"off{exit_km:g}" for exit_km in EXITS_KM if exit_km > km]
            for passed, goal in enumerate([*exits, f"m{JOINS_KM[-1] + _MERGE_KM:g}"]):
                share = (1 - EXIT_SHARE) ** passed * (EXIT_SHARE if goal in exits else 1)
                flows.append(
                    f'<flow id="f{len(flows)}" from="{origin}" to="{goal}" departLane="free"'
                    f' departSpeed="avg" begin="{60 * minute}" end="{60 * until}"'
                    f' period="exp({load * share * flow_vph / 3600})"/>'
                )
    _write(folder / "routes.xml", "routes", flows)
    edge = f"m{JOINS_KM[1] + _MERGE_KM:g}"
    offset_m = 1000 * (blockage.km - JOINS_KM[1] - _MERGE_KM)
    stopped = [
        f'<vehicle id="stopped{lane}" depart="{60 * blockage.from_min}" departLane="{lane}" departPos="stop"'
        f' insertionChecks="collision"><route edges="{edge}"/>'
        f'<stop lane="{edge}_{lane}" endPos="{offset_m}" until="{60 * blockage.until_min}"/></vehicle>'
        for lane in range(blockage.lanes)
    ]
    _write(folder / "blockage.xml", "routes", stopped)
    watched = f" --fcd-output vehicles.csv --device.fcd.begin {60 * CLOSED_MIN} --device.fcd.period 10"
    run_sumo_tool(
        folder,
        f"sumo -n net.xml -r routes.xml,blockage.xml -a additional.xml --end {60 * END_MIN} --seed {seed}"
        " --no-step-log --time-to-teleport -1 --collision.action none" + watched,
    )


def speeds_kmh(folder):
    """The mean speed on the mainline, by minute since the closure and by the middle of each 100 m."""
    seen = pd.read_csv(folder / "vehicles.csv", sep=";").dropna(subset="vehicle_lane")
    seen = seen[seen.vehicle_lane.str.startswith("m")]
    minute, km = np.ceil(seen.timestep_time / 60) - CLOSED_MIN, (seen.vehicle_x // 100 + 0.5) / 10
    return 3.6 * seen.vehicle_speed.groupby([minute, km]).mean().unstack()


def _edge(name, start, end, lanes):
    return f'<edge id="{name}" from="{start}" to="{end}" numLanes="{lanes}" speed="{SPEED_MPS}"/>'


def _link(edge, lane, onward, onward_lane):
    return f'<connection from="{edge}" to="{onward}" fromLane="{lane}" toLane="{onward_lane}"/>'


def _loop(name, lane, offset_m):
    return f'<inductionLoop id="{name}" lane="{lane}" pos="{offset_m}" period="300" file="loops.xml"/>'


def _write(path, root, rows):
    path.write_text("\n".join([f"<{root}>", *rows, f"</{root}>"]))
