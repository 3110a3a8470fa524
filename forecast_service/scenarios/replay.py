"""Plays a forecast's inputs again, with changes. Nothing steers the run, so nothing undoes them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from forecast_service.forecast.ensemble.run import Controls, Ensemble, Script, Step
from forecast_service.forecast.road.model import Model
from forecast_service.scenarios.changes import Change
from forecast_service.scenarios.ledger import Ledger
from forecast_service.scenarios.levers import SAME_M, Levers
from ingest.arrays import Floats


def replay(
    model: Model,
    script: Script,
    changes: Sequence[Change],
    places_m: Floats,
    *,
    looks_a_minute: int | None = None,
    baseline: Ledger | None = None,
) -> tuple[Ensemble, Ledger]:
    """`baseline` is the run that this one will be compared with.

    With `looks_a_minute`, speeds are kept for each minute. Without, the run is sampled as a now-cast is.
    """
    fine = with_nodes(model, [node_m for change in changes for node_m in change.nodes_m])
    script = _on_pieces(model, fine, script)
    changes = sorted(changes, key=lambda change: change.order)
    ensemble = Ensemble(fine, script.steps[0].width, script.density_vpm, places_m, looks_a_minute or 1)
    ledger, minute = Ledger(fine, ensemble), 0
    for step in script.steps:
        for left in reversed(range(step.minutes)):
            levers = Levers(fine, ensemble, step, ledger.last_vps)
            for change in changes:
                if change.first_min <= minute < change.last_min:
                    change.apply(levers)
            ensemble.set_diagrams(levers.width, levers.fluxes)
            ensemble.advance(levers.controls(ledger.spared_vps(baseline)), 1)
            ensemble.script.steps.clear()  # a day of them would fill the memory
            ledger.count(ensemble, levers.detour_s)
            minute += 1
            if looks_a_minute or not left:
                ensemble.sample()
    ledger.close(ensemble)
    return ensemble, ledger


def with_nodes(model: Model, nodes_m: Sequence[float]) -> Model:
    """The model with a node at or very near each of these places."""
    cuts_m: list[float] = []
    for node_m in sorted(nodes_m):
        bounds_m = np.r_[model.pieces.start_m, model.pieces.end_m, cuts_m]
        if np.abs(bounds_m - node_m).min() >= SAME_M:
            cuts_m.append(node_m)
    return replace(model, cuts_m=tuple(cuts_m)) if cuts_m else model


def _on_pieces(model: Model, fine: Model, script: Script) -> Script:
    """The same inputs for a model with more cuts. The network's own turns come first in both."""
    if fine is model:
        return script
    whole = model.pieces.locate(fine.pieces.middle_m)[0]
    first, last = np.diff(whole, prepend=-1) > 0, np.diff(whole, append=whole[-1] + 1) > 0
    more = ((0, 0), (0, fine.pieces.links.turns - model.pieces.links.turns))

    def moved(step: Step) -> Step:
        demand, share, merging, limit = step.controls
        controls = Controls(
            demand[:, whole] * first,
            np.pad(share, more, constant_values=1),
            merging[:, whole],
            np.where(last, limit[:, whole], np.inf),
        )
        return Step(step.minutes, step.width[:, whole], controls)

    return Script(script.density_vpm[:, whole], [moved(step) for step in script.steps])
