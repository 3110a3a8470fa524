"""The measurements. Each returns rows for a table, and some also curves of (seconds, error) for the plot."""

import itertools
import multiprocessing
import sys
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np

from forecast_service.particleclaw import ROAD_RESOLUTION, Resolution, Simulation
from tests.benchmarks.solver import loads
from tests.benchmarks.solver.parabola import ParabolaGodunov
from tests.forecast_service.particleclaw import paper_cases
from tests.forecast_service.particleclaw.godunov import Godunov
from tests.forecast_service.particleclaw.small_roads import centres

PAPER_RESOLUTIONS = [
    ("diamond", (0.4, 0.1, 0.2), 2e-2),
    ("diamond", (0.1, 0.025, 0.05), 3e-3),
    ("diamond", (0.02, 0.005, 0.01), 6e-4),
    ("bottleneck", (0.08, 0.02, 0.02), 4e-3),
]
CASE_LADDER = [(0.2, 0.01, 0.4), (0.1, 1e-3, 0.2), (0.05, 1e-4, 0.1), (0.03, 1e-4, 0.05), (0.02, 1e-4, 0.02)]
ROAD_LADDER = [Resolution(100, 10, 15, 0.5), ROAD_RESOLUTION, Resolution(50, 1, 2.5, 0.005)]
ROAD_REFERENCE = Resolution(10, 0.2, 1)
GRID_STEPS_S = [3, 1.5, 0.75, 0.375]  # at 120 km/h, cells of 100 m down to 12 m


def row(work, ours, peer, result, target, met):
    """Give a row of the manual's table. Whoever runs the benchmark is told of a result below its target."""
    if not met:
        print(f"Missed: {work} gave {result}, and its target is {target}", file=sys.stderr, flush=True)
    return work, ours, peer, result


def seconds(value):
    return f"{value:.3g} s" if value >= 0.1 else f"{1000 * value:.3g} ms"


def _case_error(solver, case, reference):
    return abs(solver.density(*centres(case[0], 2000)) - reference).mean()


def accuracy(shared):
    for name, resolution, most in PAPER_RESOLUTIONS:
        case = getattr(paper_cases, name)()
        simulation = paper_cases.solve(case, resolution)
        error = _case_error(simulation, case, paper_cases.reference(shared, name))
        assert error <= most, f"{name} at {resolution} has an error of {error:.1e}"
        figures = f"{error:.1e}", simulation.particles, simulation.last_resorts
        yield name, ", ".join(map(str, resolution)), *figures


def paper_case(shared, name):
    case, reference = getattr(paper_cases, name)(), paper_cases.reference(shared, name)
    roads, initial, inputs, until = case

    def best(make, repeats):
        times = []
        for _ in range(repeats):
            solver = make(queue_at_entries=False)
            started = time.process_time()
            solver.advance(until, inputs)
            times.append(time.process_time() - started)
        return min(times), _case_error(solver, case, reference)

    ours = [best(lambda r=r, **o: Simulation(roads, initial, Resolution(*r), **o), 20) for r in CASE_LADDER]
    steps = 1 / (100 * 2 ** np.arange(7) * roads.fluxes.free_speed.max())
    grid = [best(lambda s=s, **o: ParabolaGodunov(roads, initial, s, **o), 3) for s in steps]
    our_time = min(t for t, error in ours if error <= 1e-4)
    log_times, log_errors = np.log(grid[::-1]).T
    grid_time = np.exp(np.interp(np.log(1e-4), log_errors, log_times))
    ratio = grid_time / our_time
    cells = (
        f"Paper's {name} at error 1e-4",
        seconds(our_time),
        f"Godunov {seconds(grid_time)}",
        f"{ratio:.0f}×",
    )
    return [row(*cells, "20×", ratio >= 20)], (ours, grid)


def _hour_s(load):
    return _advance_s(Simulation(load.roads, load.initial), load)


def _advance_s(simulation, load):
    started = time.process_time()
    for inputs in load.inputs:
        simulation.advance(loads.PERIOD_S, inputs)
    return time.process_time() - started


def against_godunov(load):
    _, reference = loads.run_hour(Simulation(load.roads, load.initial, ROAD_REFERENCE, threads=2), load)

    def point(solver):
        elapsed, densities = loads.run_hour(solver, load)
        return elapsed, abs(densities - reference).mean()

    ours = [point(Simulation(load.roads, load.initial, resolution)) for resolution in ROAD_LADDER]
    grid = [point(Godunov(load.roads, load.initial, step)) for step in GRID_STEPS_S]
    (our_time, coarse_time), _ = in_turns(
        [(load, Simulation), (load, partial(Godunov, step=GRID_STEPS_S[0]))]
    )
    our_error = ours[ROAD_LADDER.index(ROAD_RESOLUTION)][1]
    grid[0], lead = (coarse_time, grid[0][1]), coarse_time / our_time
    # The finest grid that is still less accurate: Godunov needs longer than that for the same error.
    finest = min((p for p in grid if p[1] >= our_error), key=lambda p: p[1])
    our_cell, ratio = f"{seconds(our_time)}, error {our_error:.3f}", finest[0] / our_time
    peers = [f"Godunov {seconds(t)}, error {error:.3f}" for t, error in (finest, grid[0])]
    edge, _ = loads.sample_points(load.roads)
    jammed = (reference[-1] * load.lanes[edge] > 1500 * load.roads.fluxes.critical_density[edge]).mean()
    work = f"Netherlands, one hour ({len(load.lanes):,} edges, {jammed:.0%} jammed at its end)"
    return [
        row(work, our_cell, peers[0], f"over {ratio:.0f}×", "5×", ratio >= 5),
        row("The same, against 100 m cells", our_cell, peers[1], f"{lead:.2f}×", "1.5×", lead >= 1.5),
    ], (ours, grid)


def against_simulators(load):
    from tests.benchmarks.solver import peers  # kept out of the process whose memory is measured

    simulation = Simulation(load.roads, load.initial)
    _advance_s(simulation, load)
    platoons = peers.trips(load, peers.PLATOON)
    our_times, uxsim = zip(*((_hour_s(load), peers.run_uxsim(load, platoons)) for _ in range(3)), strict=True)
    our_time = min(our_times)
    ours = f"{seconds(our_time)}, {np.delete(simulation.left(), load.roads.turn_from).sum():,.0f} arrive"
    for name, (elapsed, arrived), target in ("UXsim", min(uxsim), 12), ("SUMO", peers.run_sumo(load), 10):
        peer, ratio = f"{name} {seconds(elapsed)}, {arrived:,.0f} arrive", elapsed / our_time
        work = f"Rotterdam, one hour from empty ({len(load.lanes):,} edges)"
        yield row(work, ours, peer, f"{ratio:.1f}×", f"{target}×", ratio >= target)


def in_turns(solvers, clock=time.process_time):
    """Mean seconds of an hour for each pair of a load and a solver's class, and the last simulations.

    They take turns every period, so that a machine whose speed drifts treats all alike.
    """
    times, repeats = np.zeros(len(solvers)), 4
    for _ in range(repeats):
        simulations = [make(load.roads, load.initial) for load, make in solvers]
        for period, (k, (load, _)) in itertools.product(range(loads.PERIODS), enumerate(solvers)):
            started = clock()
            simulations[k].advance(loads.PERIOD_S, load.inputs[period])
            times[k] += clock() - started
    return times / repeats, simulations


def scaling(load):
    tenfold = loads.repeated(load, 10)
    (small, large), _ = in_turns([(load, Simulation), (tenfold, Simulation)])
    cells = "Ten Rotterdams: time", seconds(large), f"one {seconds(small)}", f"{large / small:.1f}×"
    yield row(*cells, "at most 12×", large / small <= 12)
    small, large = _allocated_mb(load), _allocated_mb(tenfold)
    cells = "Ten Rotterdams: memory", f"{large:.1f} MB", f"one {small:.1f} MB", f"{large / small:.1f}×"
    yield row(*cells, "at most 12×", large / small <= 12)


def _allocated_mb(load):
    tracemalloc.start()
    _hour_s(load)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1e6


def memory(load):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        peak = pool.apply(_process_peak_mb, (load,))
    return [row("Netherlands: the whole process", f"{peak:.0f} MB", "", "", "under 500 MB", peak < 500)]


def _process_peak_mb(load):
    _hour_s(load)
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def ensemble(runs=40):
    """What a backtest asks for: many small simulations, read every minute."""
    load = loads.on_corridors(copies=20)
    threshold, edges = 1.5 * load.roads.fluxes.critical_density, np.arange(0, len(load.lanes), 3)
    started = time.process_time()
    for _ in range(runs):
        simulation = Simulation(load.roads, load.initial)
        for minute in range(60):
            simulation.advance(60, None if minute % 5 else load.inputs[minute // 5])
            simulation.stretches_above(threshold)
            simulation.vehicles()
            simulation.density(edges, 50.0)
    each = (time.process_time() - started) / runs
    return [
        (
            f"Corridors ({len(load.lanes)} edges): set up, run an hour, read every minute",
            seconds(each),
            "",
            "",
        )
    ]
