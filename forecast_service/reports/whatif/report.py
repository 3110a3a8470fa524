"""The report: one HTML page that needs no other file and no network."""

import base64
import io
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from forecast_service.reports.whatif.comparison import Comparison, heading, on_several_roads
from forecast_service.reports.whatif.diagrams import Mark, unpack_diagram
from forecast_service.reports.whatif.wording import COLUMNS, LEGEND, event_in_words
from forecast_service.scenarios.comparison import Diagram
from forecast_service.scenarios.events import Scenario
from forecast_service.store.scenarios import ScenarioRecord
from ingest.times import local

_BEST = 4  # of a sweep, which are drawn with its worst
_TOP_KMH = 120
_MARK_COLOUR = "white"  # edged with black, so that it shows on any speed
_drawing = threading.Lock()  # Matplotlib is not safe in a server's threads
_templates = Environment(
    loader=PackageLoader(__package__, "."),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


class Section(NamedTuple):
    """A scenario that gets diagrams. `entry` is one of a comparison's scenarios."""

    entry: dict[str, Any]
    scenario: Scenario
    diagram: bytes


def drawn(best_first: list[int]) -> list[int]:
    return best_first[:_BEST] + best_first[_BEST:][-1:]


def write_report(comparison: Comparison, sections: Sequence[Section]) -> str:
    return _templates.get_template("report.html").render(
        comparison=comparison,
        heading=heading(comparison),
        columns=COLUMNS,
        legend=LEGEND,
        sections=[_shown(section) for section in sections],
        several_roads=on_several_roads(comparison),
        drawn_ranks={section.entry["rank"] for section in sections},
    )


def posted_report(record: ScenarioRecord, diagram: bytes) -> str:
    """Of a scenario from the API's queue that is done."""
    scenario = Scenario.model_validate(record.scenario)
    entry = {"name": record.name, "rank": 1, "swept": {}, **(record.result or {})}
    comparison = Comparison(
        local(record.issued_at, record.timezone),
        None,
        scenario.horizon_min,
        tuple(record.lacked or ()),
        0,
        {"name": "Baseline", **(record.baseline or {})},
        [entry],
    )
    return write_report(comparison, [Section(entry, scenario, diagram)])


def _shown(section: Section) -> dict[str, Any]:
    diagram, marks = unpack_diagram(section.diagram)
    incidents = [mark for mark in marks if not mark.event]
    return {
        "entry": section.entry,
        "events": [event_in_words(event) for event in section.scenario.event],
        "road": diagram.road,
        "incidents": bool(incidents),
        "pictures": {
            "Baseline": _picture(diagram, diagram.baseline_kmh, incidents),
            "Scenario": _picture(diagram, diagram.scenario_kmh, marks),
        },
    }


def _picture(diagram: Diagram, speed_kmh: list[list[int]], marks: Sequence[Mark]) -> str:
    """A PNG in base 64. It has no text of the user's, which a font might lack."""
    png = io.BytesIO()
    with _drawing:
        figure = Figure(figsize=(5.2, 3.9))
        axes, scale = figure.add_axes((0.13, 0.13, 0.69, 0.83)), figure.add_axes((0.84, 0.13, 0.03, 0.83))
        # Lightness alone carries the speed, so it reads with any colour vision and in grey.
        mesh = axes.pcolormesh(
            diagram.minutes, diagram.position_km, np.array(speed_kmh).T, cmap="viridis", vmin=0, vmax=_TOP_KMH
        )
        axes.set(xlim=(0, diagram.minutes[-1]), xlabel="minutes", ylabel="km (traffic drives up)")
        axes.autoscale(False)
        for mark in marks:
            _draw_mark(axes, mark, diagram.minutes[-1])
        figure.colorbar(mesh, cax=scale, label="km/h")
        figure.savefig(png, format="png", dpi=140, metadata={"Software": None})
    return base64.b64encode(png.getvalue()).decode()


def _draw_mark(axes: Axes, mark: Mark, horizon_min: int) -> None:
    first, last = max(mark.first_min, 0), min(mark.last_min, horizon_min)
    axes.plot(
        [first, last, last, first, first],
        [mark.from_km, mark.from_km, mark.to_km, mark.to_km, mark.from_km],
        color=_MARK_COLOUR,
        linewidth=1.5,
        path_effects=[withStroke(linewidth=3, foreground="black")],
    )
    # Events at one place and time keep their numbers apart.
    along = (0.5 + 0.23 * (mark.event - 1)) % 0.9 + 0.05
    axes.text(
        first + along * (last - first),
        mark.to_km,
        f"{mark.event:.0f}" if mark.event else "!",
        ha="center",
        va="center",
        fontsize=9,
        bbox={"boxstyle": "circle,pad=0.2", "facecolor": "white", "linewidth": 0.8},
    )
