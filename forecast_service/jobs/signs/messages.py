"""What each sign shows for a run."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from forecast_service.forecast.road.speeds import Speeds
from forecast_service.forecast.road.travel import travel_range_seconds, travel_seconds
from forecast_service.jobs.signs.ahead import Queue, Way, Ways
from forecast_service.jobs.signs.wording import Facts, fill, steady_figures
from forecast_service.store import runs, signs
from forecast_service.store.database import Connection
from forecast_service.store.incidents import load_incidents
from forecast_service.store.sites import Site
from ingest.calibration.sites import Sites
from ingest.errors import InputError

REMEMBERED_S = 20 * 60  # an older run's figures are no longer on the signs
_CAUSE_REACH_M = 1000.0  # between a reported incident and the head of its queue
_CAUSES = {"accident": "ACCIDENT", "roadworks": "ROADWORKS"}


def write_messages(connection: Connection, site: Site, run_id: int, issued_s: int) -> None:
    """Work out and store each sign's message for a stored run, starting from those of the run before."""
    if not (listed := signs.load_signs(connection)):
        return
    ways, speeds = Ways(Sites(site.network, site.detectors)), runs.load_speeds(connection, run_id)
    fronts = runs.load_fronts(connection, run_id).query("minute == 0")
    causes, shown = _causes(connection, site, issued_s), _shown_before(connection, site, issued_s)
    messages = []
    for sign in listed:
        message = {"sign": sign["sign"], "to": sign["to"], "text": "", "shown": {}}
        try:
            way = ways.of(sign)
        except InputError as error:
            messages.append(message | {"reason": str(error)})
            continue
        queue = way.first_queue(fronts)
        facts = _facts(sign, way, queue, speeds, causes)
        figures = steady_figures(facts, shown.get((sign["sign"], sign["to"]), {}))
        message |= {"text": fill(sign["template"], figures), "shown": figures, "reason": way.reason}
        message |= way.spot._asdict() | ({"jam": queue.jam, "distance_to_tail_m": queue.tail_m} if queue else {})
        messages.append(message | dict(zip(("travel_s", "travel_low_s", "travel_high_s"), facts.travel_s or (), strict=False)))
    signs.save_messages(connection, run_id, messages)


def _facts(sign: Mapping[str, Any], way: Way, queue: Queue | None, speeds: Speeds, causes: pd.DataFrame) -> Facts:
    facts = Facts(to=sign["to_name"] or sign["to"])
    if way.route is not None:
        travel_s = travel_seconds(way.route, speeds, np.zeros(1))
        low_s, high_s = travel_range_seconds(travel_s, way.route.free_s)
        facts = facts._replace(travel_s=(float(travel_s[0]), float(low_s[0]), float(high_s[0])))
    if queue is None:
        return facts
    past_head_m = way.origin_m[causes.edge.to_numpy()] + causes.offset_m - queue.head_m
    kinds = causes.kind[past_head_m.between(-_CAUSE_REACH_M - causes.length_m, _CAUSE_REACH_M)]
    facts = facts._replace(cause=min((_CAUSES.get(kind, "INCIDENT") for kind in kinds), default=""))
    return facts._replace(distance_m=queue.tail_m) if queue.tail_m else facts._replace(length_m=queue.head_m)


def _causes(connection: Connection, site: Site, at_s: int) -> pd.DataFrame:
    """Load the incidents that have begun and may explain a queue, with the number of each one's edge."""
    found = load_incidents(connection, open_at_s=at_s, causes_until_s=at_s)
    found = found.assign(edge=pd.Index(site.network.edges.edge).get_indexer(pd.Index(found.edge)))
    return found[(found.edge >= 0) & (found.starts_at <= at_s)]


def _shown_before(connection: Connection, site: Site, at_s: int) -> dict[tuple[str, str], Mapping[str, Any]]:
    before = runs.run_before(connection, site.network_id, at_s - 1)
    if before is None or at_s - before.issued_at > REMEMBERED_S:
        return {}
    messages = signs.load_messages(connection, before.id)
    return dict(zip(zip(messages.sign, messages["to"], strict=True), messages.shown, strict=True))
