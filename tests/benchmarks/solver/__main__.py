"""Measure the solver, and write the tables and plots of docs/performance.md and docs/solver.md."""

import argparse
import os
import platform
import re
from importlib.metadata import version
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from forecast_service.particleclaw import compile_kernel
from tests.benchmarks.solver import loads, measure
from tests.forecast_service.particleclaw import paper_cases

ROOT = Path(__file__).resolve().parents[3]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--data", type=Path, default=ROOT.parent / "shared", help="the folder of cases/ and maps/"
    )
    data = parser.parse_args().data
    if not (data / "maps").is_dir():
        parser.error(f"{data} has no maps/")
    compile_kernel()
    report_accuracy(data)
    report_speed(data)


def report_accuracy(data):
    header = "Case", "h, d, Δt", "Mean absolute error", "Target", "Particles", "Last resorts"
    steps, errors = paper_cases.convergence_study()
    order = np.polyfit(np.log(steps), np.log(errors), 1)[0]
    study = f"In the convergence study the L2 error falls from {errors[0]:.1e} to {errors[-1]:.1e}."
    publish(
        "solver.md", f"{table(header, measure.accuracy(data))}\n\n{study} The fitted order is {order:.2f}."
    )

    figure = Figure(figsize=(5, 3.4), layout="constrained")
    axes = figure.add_subplot(xlabel="Δt", ylabel="L2 error", title="Bottleneck: convergence in the step")
    axes.loglog(steps, errors, "o-", label=f"particles, fitted order {order:.2f}")
    axes.loglog(steps, errors[0] * (steps / steps[0]) ** 2, "--", color="grey", label="second order")
    axes.legend(frameon=False)
    figure.savefig(ROOT / "docs/images/solver-convergence.png", dpi=110)


def report_speed(data):
    rows, curves, busy = [], {}, []

    def add(new_rows):
        for row in new_rows:
            print(" | ".join(row), flush=True)
            rows.append(row)
        busy.append(os.getloadavg()[0])

    for name in ("bottleneck", "diamond"):
        new_rows, curves[name.capitalize()] = measure.paper_case(data, name)
        add(new_rows)
    netherlands, rotterdam = (
        loads.on_map(data / "maps/netherlands.osm.gz"),
        data / "maps/rotterdam.overpass.json",
    )
    new_rows, curves["Netherlands, one hour"] = measure.against_godunov(netherlands)
    add(new_rows)
    add(measure.against_simulators(loads.on_map(rotterdam, empty=True)))
    add(measure.threads(netherlands))
    add(measure.scaling(loads.on_map(rotterdam)))
    add(measure.memory(netherlands))
    add(measure.ensemble())
    header = "Work", "Particles", "Compared with", "Ratio", "Target"
    publish("performance.md", f"{table(header, rows)}\n\n{describe_machine(busy)}")
    plot_curves(curves)


def describe_machine(busy):
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    name = processor[1] if processor else platform.machine()
    versions = ", ".join(f"{package} {version(package)}" for package in ("numba", "uxsim", "eclipse-sumo"))
    return (
        f"Measured in one run on {os.cpu_count()} cores of {name},"
        f" with Python {platform.python_version()}, {versions}.\n"
        f"The load average, with the benchmark's own, was {min(busy):.1f} to {max(busy):.1f}."
    )


def plot_curves(curves):
    matplotlib.rcdefaults()  # importing UXsim changes the font
    figure = Figure(figsize=(11, 3.5), layout="constrained")
    for axes, (title, (ours, grid)) in zip(figure.subplots(1, len(curves)), curves.items(), strict=True):
        axes.loglog(*zip(*ours, strict=True), "o-", label="particles")
        axes.loglog(*zip(*grid, strict=True), "s-", label="Godunov")
        axes.set(title=title, xlabel="seconds", ylabel="mean absolute error")
        axes.grid(alpha=0.3)
        axes.tick_params(axis="x", which="minor", labelbottom=False)
    axes.set(ylabel="mean absolute error, veh/km/lane")
    axes.legend(frameon=False)
    figure.savefig(ROOT / "docs/images/solver-error-time.png", dpi=110)


def table(header, rows):
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in (header, ["---"] * len(header), *rows))


def publish(page, text):
    """Replace what stands between a page's two markers."""
    path, start, end = ROOT / "docs" / page, "<!-- measured -->", "<!-- end measured -->"
    before, _, rest = path.read_text(encoding="utf-8").partition(start)
    path.write_text(f"{before}{start}\n{text}\n{end}{rest.split(end)[1]}", encoding="utf-8")


if __name__ == "__main__":
    main()
