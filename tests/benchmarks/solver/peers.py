"""UXsim and SUMO on a load's network, with vehicles drawn from its demand and turning shares.

Both get fixed routes, so neither pays for route choice, and only their simulation loops are timed.
"""

import os
import re
import subprocess
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import sumo
import uxsim

from forecast_service.particleclaw.schedule import plan
from tests.benchmarks.solver.loads import PERIOD_S, PERIODS

HOUR_S = PERIOD_S * PERIODS
PLATOON = 5  # UXsim's default


class Run(NamedTuple):
    seconds: float
    arrived: float  # vehicles that left the network within the hour


def trips(load, vehicles_each):
    """Departure times in order, each with the edges of a random walk from an entry to an exit."""
    rng, roads, found = np.random.default_rng(0), load.roads, []
    turns = [np.flatnonzero(roads.turn_from == edge) for edge in range(len(roads.length))]
    demanded = np.cumsum([np.zeros(len(turns)), *(i.demand * PERIOD_S for i in load.inputs)], axis=0)
    for entry in np.flatnonzero(demanded[-1]):
        counts = np.arange(vehicles_each / 2, demanded[-1, entry], vehicles_each)
        for departure in np.interp(counts, demanded[:, entry], PERIOD_S * np.arange(PERIODS + 1)):
            share, route = load.inputs[int(departure // PERIOD_S)].share, [entry]
            while len(options := turns[route[-1]]):
                chosen = np.searchsorted(share[options].cumsum()[:-1], rng.random())
                route.append(roads.turn_to[options[chosen]])
            found.append((departure, route))
    return sorted(found)


def run_uxsim(load, platoons):
    """`platoons` are the `trips` of PLATOON vehicles each."""
    roads, nodes = load.roads, plan(load.roads, PERIOD_S)
    world = uxsim.World(
        cpp=True,
        threads=1,
        deltan=PLATOON,
        reaction_time=1.5,  # gives the load's wave speed of 5 m/s
        tmax=HOUR_S,
        duo_update_time=10 * HOUR_S,
        vehicle_logging_timestep_interval=-1,
        print_mode=0,
        save_mode=0,
        random_seed=0,
    )
    for node in range(len(nodes.level)):
        world.addNode(str(node), 0, 0)
    for edge, lanes in enumerate(load.lanes):
        ends = str(nodes.upstream[edge]), str(nodes.downstream[edge])
        speed, jam_density = roads.fluxes.free_speed[edge], roads.fluxes.jam_density[edge]
        world.addLink(
            str(edge),
            *ends,
            roads.length[edge],
            speed,
            jam_density,
            number_of_lanes=lanes,
            merge_priority=lanes,
        )
    for departure, route in platoons:
        ends = str(nodes.upstream[route[0]]), str(nodes.downstream[route[-1]])
        step = int(departure // world.DELTAT)
        world.addVehicle(*ends, step, departure_time_is_time_step=1).enforce_route(list(map(str, route)))
    world.exec_simulation(until_t=0)  # sets up, and searches shortest paths that nobody will take
    started = time.process_time()
    world.exec_simulation(until_t=HOUR_S - 2 * world.DELTAT)  # the last step would start its analysis
    seconds = time.process_time() - started
    return Run(seconds, PLATOON * sum(vehicle.state == "end" for vehicle in world.VEHICLES.values()))


def run_sumo(load):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _write_sumo_files(load, folder)
        run_sumo_tool(
            folder, "netconvert -n nodes.xml -e edges.xml -x connections.xml -o net.xml --no-internal-links"
        )
        (loading_s, _), (seconds, output) = (_run_sumo_until(folder, end_s) for end_s in (5, HOUR_S))
    inserted, running = (int(re.search(rf"{key}: (\d+)", output)[1]) for key in ("Inserted", "Running"))
    return Run(seconds - loading_s, inserted - running)


def _run_sumo_until(folder, end_s):
    """SUMO's processor seconds, and what it printed."""
    before = os.times()
    output = run_sumo_tool(
        folder,
        f"sumo --mesosim -n net.xml -r routes.xml --end {end_s} --no-step-log --verbose"
        " --meso-edgelength 500 --meso-recheck 1 --step-length 5",  # a third of the defaults' time
    )
    after = os.times()
    return after.children_user + after.children_system - before.children_user - before.children_system, output


def _write_sumo_files(load, folder):
    roads, nodes = load.roads, plan(load.roads, PERIOD_S)
    places = np.random.default_rng(0).uniform(0, 1e5, (len(nodes.level), 2))  # lengths are given apart
    elements = {
        "nodes": [f'<node id="{n}" x="{x}" y="{y}" type="unregulated"/>' for n, (x, y) in enumerate(places)],
        "edges": [
            f'<edge id="{e}" from="{nodes.upstream[e]}" to="{nodes.downstream[e]}" numLanes="{lanes}"'
            f' speed="{roads.fluxes.free_speed[e]}" length="{roads.length[e]}"/>'
            for e, lanes in enumerate(load.lanes)
        ],
        "connections": [
            f'<connection from="{i}" to="{j}"/>' for i, j in zip(roads.turn_from, roads.turn_to, strict=True)
        ],
        "routes": [
            f'<vehicle id="{n}" depart="{at:.1f}"><route edges="{" ".join(map(str, route))}"/></vehicle>'
            for n, (at, route) in enumerate(trips(load, 1))
        ],
    }
    for tag, lines in elements.items():
        (folder / f"{tag}.xml").write_text("\n".join([f"<{tag}>", *lines, f"</{tag}>"]))


def run_sumo_tool(folder, command):
    program, *arguments = command.split()
    line = [Path(sumo.SUMO_HOME) / "bin" / program, *arguments, "--no-warnings", "--xml-validation", "never"]
    return subprocess.run(line, cwd=folder, stdout=subprocess.PIPE, text=True, check=True).stdout
