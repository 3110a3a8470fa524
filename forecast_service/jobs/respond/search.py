"""Searches the rates of diversions and meters for the least delay.

This is coordinate descent. Each measure is first tuned alone; then those that helped are added to the best
one in turn, each tuned anew beside those already chosen. Every trial is a run of the particle solver.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from forecast_service.jobs.respond.measures import Action, Measure

SLIGHT_VEH_H = 1.0  # a smaller difference in delay counts as none
_MOST_MEASURES = 4  # in one plan
_FINALISTS = 5

Plan = list[Action]


class _Tried(NamedTuple):
    plan: Plan
    extra_delay_veh_h: float


def search(
    measures: Sequence[Measure], fixed: Sequence[Action], extra_delay_veh_h: Callable[[Plan], float]
) -> list[Plan]:
    """Return the few plans that save most, and the best diversion and the best meter even if they save none.

    The `fixed` actions have no rate to search, and are tried alone.
    """
    alone = [_tuned(_Tried([], 0.0), measure, extra_delay_veh_h) for measure in measures]
    order = sorted(range(len(alone)), key=lambda own: alone[own].extra_delay_veh_h)
    helpful = [own for own in order if _helps(alone[own])][:_MOST_MEASURES]
    grown = [alone[own] for own in helpful[:1]]
    for own in helpful[1:]:
        joint = _tuned(grown[-1], measures[own], extra_delay_veh_h)
        if joint.extra_delay_veh_h <= grown[-1].extra_delay_veh_h - SLIGHT_VEH_H:
            grown.append(joint)
    others = [_Tried([action], extra_delay_veh_h([action])) for action in fixed]
    return _finalists([*alone, *grown[1:], *others])


def _helps(tried: _Tried) -> bool:
    return tried.extra_delay_veh_h <= -SLIGHT_VEH_H


def _tuned(start: _Tried, measure: Measure, extra_delay_veh_h: Callable[[Plan], float]) -> _Tried:
    """Add ever stronger settings of a measure to a plan until the delay rises, and return the best of them.

    A tie goes on, since a mild meter holds nobody back, but the milder setting wins it. All the exits of a
    plan together take about as many of the drivers, at most, as one of them can at its strongest.
    """
    best: _Tried | None = None
    for action in measure.actions:
        plan = [*start.plan, action]
        diverted = 1 - math.prod(1 - own.diverted for own in plan)
        if action.diverted and round(diverted, 1) > measure.actions[-1].diverted:
            break
        tried = _Tried(plan, extra_delay_veh_h(plan))
        least = min(start.extra_delay_veh_h, (best or tried).extra_delay_veh_h)
        if best is None or tried.extra_delay_veh_h <= best.extra_delay_veh_h - SLIGHT_VEH_H:
            best = tried
        if tried.extra_delay_veh_h >= least + SLIGHT_VEH_H:
            break
    return best or start


def _finalists(candidates: list[_Tried]) -> list[Plan]:
    ranked = sorted(candidates, key=lambda own: own.extra_delay_veh_h)
    kept = [own.plan for own in ranked[:_FINALISTS] if _helps(own)]
    for own in ranked:
        if not any(action.event["kind"] == own.plan[0].event["kind"] for plan in kept for action in plan):
            kept.append(own.plan)
    return kept
