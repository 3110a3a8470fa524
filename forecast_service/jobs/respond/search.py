"""Searches the rates of diversions and meters for the least delay.

This is coordinate descent. Each measure is first tuned alone; then those that helped are added to the best
one in turn, each tuned anew beside those already chosen. Every trial is a run of the whole ensemble.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from forecast_service.jobs.respond.measures import Action, Measure

SLIGHT_VEH_H = 1.0  # a smaller difference in delay is not worth an operator's action
MOST_MEASURES = 4  # in one plan

Plan = list[Action]


class Tried(NamedTuple):
    plan: Plan
    extra_delay_veh_h: float


def search(measures: Sequence[Measure], extra_delay_veh_h: Callable[[Plan], float]) -> list[Plan]:
    """Return each measure at its best setting, and each combination that improved on the one before."""
    alone = [_tuned(Tried([], 0.0), measure, extra_delay_veh_h) for measure in measures]
    order = sorted(range(len(alone)), key=lambda own: alone[own].extra_delay_veh_h)
    helpful = [own for own in order if alone[own].extra_delay_veh_h <= -SLIGHT_VEH_H][:MOST_MEASURES]
    best = [alone[own] for own in helpful[:1]]
    for own in helpful[1:]:
        joint = _tuned(best[-1], measures[own], extra_delay_veh_h)
        if joint.extra_delay_veh_h <= best[-1].extra_delay_veh_h - SLIGHT_VEH_H:
            best.append(joint)
    return [tried.plan for tried in alone + best[1:]]


def _tuned(start: Tried, measure: Measure, extra_delay_veh_h: Callable[[Plan], float]) -> Tried:
    """Add ever stronger settings of a measure to a plan until the delay rises, and return the best of them.

    A tie goes on, since a mild meter holds nobody back, but the milder setting wins it.
    """
    best: Tried | None = None
    for action in measure.actions:
        plan = [*start.plan, action]
        tried = Tried(plan, extra_delay_veh_h(plan))
        least = min(start.extra_delay_veh_h, (best or tried).extra_delay_veh_h)
        if best is None or tried.extra_delay_veh_h <= best.extra_delay_veh_h - SLIGHT_VEH_H:
            best = tried
        if tried.extra_delay_veh_h >= least + SLIGHT_VEH_H:
            break
    return best or start
