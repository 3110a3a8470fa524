"""The `simulate` command."""

import math
from pathlib import Path
from typing import Annotated

import typer

from forecast_service.cli.common import JsonOption, report
from forecast_service.reports.outputs import check_output, replacing
from ingest.errors import InputError


def simulate(
    case: Annotated[Path, typer.Argument(help="A case file (JSON).")],
    until: Annotated[float, typer.Option(help="The final time, in the case's own units.")],
    spacing: Annotated[
        float | None, typer.Option(help="h, the distance between particles.", show_default="median edge / 50")
    ] = None,
    shock_distance: Annotated[
        float | None, typer.Option(help="d, the width of a shock.", show_default="h / 20")
    ] = None,
    step: Annotated[
        float | None, typer.Option(help="Δt, the longest step of a node.", show_default="h / top speed")
    ] = None,
    samples: Annotated[int, typer.Option(min=1, max=10_000_000, help="Cells an edge for --out.")] = 100,
    out: Annotated[
        Path | None, typer.Option(help="Write edge,x,density at the cells' centres as CSV.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw each edge's density: .png, .svg or .pdf.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Run the bare solver on a case file."""
    from forecast_service.cases.files import read_case
    from forecast_service.cases.run import solve_case, write_samples

    _check_numbers(until, {"--spacing": spacing, "--shock-distance": shock_distance, "--step": step})
    check_output(out, "--out", source=case)
    check_output(plot, "--plot", source=case, picture=True)
    solution = solve_case(read_case(case), until, spacing, shock_distance, step)
    if out:
        with replacing(out) as path:
            write_samples(solution, samples, path)
    if plot:
        from forecast_service.cases.plot import plot_solution

        with replacing(plot) as path:
            plot_solution(solution, path)
    simulation = solution.simulation
    summary = {
        "particles": simulation.particles,
        "balance_error": simulation.balance_error,
        "solve_seconds": solution.solve_seconds,
        "last_resorts": simulation.last_resorts,
    }
    text = (
        f"Reached t = {until:g} in {solution.solve_seconds:.2g} s, with {simulation.particles:,} particles.\n"
        f"Balance error: {simulation.balance_error:.1e}. Last resorts: {simulation.last_resorts:,}."
    )
    report(summary, text, as_json)


def _check_numbers(until: float, resolution: dict[str, float | None]) -> None:
    if not 0 <= until < math.inf:
        raise InputError(f"--until must be 0 or more, not {until:g}")
    for option, value in resolution.items():
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"{option} must be a positive number, not {value:g}")
