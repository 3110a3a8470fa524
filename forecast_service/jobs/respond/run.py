"""Makes, ranks and stores the response plans for one incident."""

import logging
import math
import re
import time
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from forecast_service.jobs.incidents import find_incident
from forecast_service.jobs.moments import stored_moment
from forecast_service.jobs.respond.measures import REACH_M, feedback_meters, measures_upstream
from forecast_service.jobs.respond.search import SLIGHT_VEH_H, Plan, search
from forecast_service.jobs.whatif.origin import forecast_origin
from forecast_service.jobs.whatif.outcomes import work_out
from forecast_service.jobs.whatif.run import check_report
from forecast_service.reports.outputs import replacing
from forecast_service.reports.place_words import place_in_words
from forecast_service.reports.response import Response
from forecast_service.reports.units import Units, chosen_units
from forecast_service.scenarios.comparison import Baseline
from forecast_service.scenarios.events import Place
from forecast_service.scenarios.locating import locate
from forecast_service.scenarios.planning import plan_scenario
from forecast_service.store.database import Database
from forecast_service.store.responses import save_response
from forecast_service.store.scenarios import PackedOutcome
from forecast_service.store.sites import Site, load_site
from ingest.errors import InputError
from ingest.times import local

log = logging.getLogger(__name__)

MAX_HORIZON_MIN = 360
_HORIZONS_MIN = (60, 120)
_RECOVERY_MIN = 30


def respond(
    database: Database,
    incident: int | str,
    at: str | datetime | None = None,
    horizon_min: int | None = None,
    *,
    report: Path | None = None,
    units: Units | None = None,
) -> Response:
    """Rank plans for a stored incident beside doing nothing, and keep the answer for the dashboard.

    By default they run until half an hour after the incident's end, but for one to two hours.
    """
    units = units or chosen_units()
    if horizon_min is not None and not 1 <= horizon_min <= MAX_HORIZON_MIN:
        raise InputError(f"--horizon is {horizon_min}; it must be from 1 to {MAX_HORIZON_MIN} minutes")
    check_report(database, report)
    with database.reading() as connection:
        site = load_site(database, connection)
        row = find_incident(connection, site, incident)
        at_s = int(time.time()) // 60 * 60 if at is None else site.time(at, "--at")
        horizon_min, times = _timing(site, row, at_s, horizon_min)
        moment = stored_moment(database, connection, site, local(at_s, site.network.timezone), horizon_min)
    baseline, lacked = forecast_origin(moment, horizon_min)
    sites, trials = baseline.model.sites, _Trials(baseline, horizon_min, times)
    spot = locate(sites, Place(edge=row["edge"], offset_m=row["offset_m"]))
    measures = measures_upstream(sites, spot, units, shut=row["lanes"] >= site.network.edges.lanes[spot.edge])
    if not measures:
        lacked.append(
            f"the network has no exit or on-ramp within {units.length(REACH_M)} before the incident"
        )
    if any(measure.assumed for measure in measures):
        lacked.append("some of the ramps are assumed, so check that they exist before you use a plan")
    plans = search(measures, feedback_meters(measures), trials.extra_delay_veh_h)
    plans.sort(key=lambda plan: trials.outcome(plan).figures["delay_veh_h"])
    response = Response(
        issued_at=local(at_s, site.network.timezone),
        typical=None,
        horizon_min=horizon_min,
        lacked=tuple(lacked),
        reused=0,
        baseline={"name": "Do nothing", **trials.outcome([]).figures},
        scenarios=_entries(trials, plans),
        incident_id=row["id"],
        place=place_in_words(sites, sites.edge_start_m[spot.edge] + spot.offset_m, units),
        tried=trials.tried,
        units=units,
    )
    if report:
        _write_report(report, response, trials, plans)
    with database.writing() as connection:
        save_response(connection, row["id"], response.summary())
    return response


def _timing(
    site: Site, incident: dict[str, Any], at_s: int, horizon_min: int | None
) -> tuple[int, dict[str, int]]:
    """Return the horizon, and the times of a plan's events: it is in force for as long as the incident."""
    name, ends_s = f"Incident {incident['id']}", incident["ends_at"]
    if incident["cleared_at"] is not None:
        raise InputError(f"{name} has been cleared, so it needs no plan")
    if ends_s is not None and ends_s <= at_s:
        raise InputError(f"{name} ended at {site.text(ends_s)}. Choose an earlier time with --at.")
    first_min = max(round((incident["starts_at"] - at_s) / 60), 0)
    last_min = None if ends_s is None else math.ceil((ends_s - at_s) / 60)
    if horizon_min is None:
        wanted_min = 5 * math.ceil(((last_min or first_min + _RECOVERY_MIN) + _RECOVERY_MIN) / 5)
        horizon_min = int(np.clip(wanted_min, *_HORIZONS_MIN))
    if first_min >= horizon_min:
        raise InputError(
            f"{name} starts at {site.text(incident['starts_at'])}, after the {horizon_min} minutes "
            f"from {site.text(at_s)}. Choose a later time with --at."
        )
    lasts = {"duration_min": max(last_min - first_min, 1)} if last_min and last_min < horizon_min else {}
    return horizon_min, {"start_min": first_min, **lasts}


@dataclass(frozen=True, eq=False)
class _Trials:
    """Runs plans on one baseline, each only once."""

    baseline: Baseline
    horizon_min: int
    times: dict[str, int]
    _done: dict[str, PackedOutcome] = field(default_factory=dict)

    def scenario(self, plan: Plan) -> dict[str, Any]:
        """Return the plan with the keys of a scenario file."""
        name = re.sub(r"[\x00-\x1f\x7f]", " ", _name(plan))[:200]  # what a scenario's name may hold
        events = [action.event | self.times for action in plan]
        return {"name": name, "horizon_min": self.horizon_min, "event": events}

    @property
    def tried(self) -> int:
        return len(self._done.keys() - {"[]"})

    def extra_delay_veh_h(self, plan: Plan) -> float:
        return float(self.outcome(plan).figures["extra_delay_veh_h"])

    def outcome(self, plan: Plan) -> PackedOutcome:
        key = repr(plan)
        if key not in self._done:
            log.info("Trying plans (%d so far)", len(self._done))
            changes = plan_scenario(self.baseline.model.sites, self.scenario(plan)).changes
            self._done[key] = work_out(self.baseline, changes)
        return self._done[key]


def _name(plan: Plan) -> str:
    words = "; ".join(action.words for action in plan) or "do nothing"
    return words[0].upper() + words[1:]


def _entries(trials: _Trials, best_first: list[Plan]) -> list[dict[str, Any]]:
    """The recommended plan is the best of those that save delay both on average and in most members."""
    entries: list[dict[str, Any]] = []
    for rank, plan in enumerate(best_first, 1):
        figures = trials.outcome(plan).figures
        better = np.mean(np.array(figures["members"]["extra_delay_veh_h"]) <= -SLIGHT_VEH_H)
        sound = better > 0.5 and figures["extra_delay_veh_h"] <= -SLIGHT_VEH_H
        verdict = {
            "better_share": round(float(better), 2),
            "recommended": bool(sound) and not any(entry["recommended"] for entry in entries),
        }
        own = {"name": _name(plan), "rank": rank, "swept": {}}
        entries.append(own | figures | verdict | {"scenario": trials.scenario(plan)})
    return entries


def _write_report(report: Path, response: Response, trials: _Trials, plans: list[Plan]) -> None:
    from forecast_service.reports.whatif import report as reports  # Matplotlib is slow to import

    log.info("Drawing the report")
    sites = trials.baseline.model.sites
    sections = [
        reports.Section(
            response.scenarios[number],
            plan_scenario(sites, trials.scenario(plans[number])).scenario,
            trials.outcome(plans[number]).diagram,
        )
        for number in reports.drawn(list(range(len(plans))))
    ]
    with replacing(report) as path:
        path.write_text(reports.write_report(response, sections, sites), encoding="utf-8")
