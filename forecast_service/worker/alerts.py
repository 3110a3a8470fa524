"""Alerts: queued with their run, and sent to the webhook by a job of their own."""

import difflib
import logging
import uuid
from typing import Any

import pandas as pd

from forecast_service.forecast.road.places import Landmarks
from forecast_service.store import alerts, runs
from forecast_service.store.database import Connection
from forecast_service.store.sites import Site, load_site
from forecast_service.worker.context import Worker, back_off_s
from forecast_service.worker.rules import junction_places_m, matches
from forecast_service.worker.settings import Rule, Settings
from forecast_service.worker.transfers import TransferError, post
from ingest.calibration.sites import Sites
from ingest.times import local

log = logging.getLogger(__name__)

TIMEOUT_S = 10.0
FIRST_RETRY_S, LONGEST_RETRY_S = 10, 300
GIVE_UP_S = 3600  # by then it is no forecast any more
_NO_MARKUP = str.maketrans(
    "<>[]@", "‹›()＠"
)  # a name on the map must not become a link or a mention in a chat


def unknown_junctions(settings: Settings, site: Site) -> list[str]:
    """A message for each rule whose junction the network lacks."""
    sites, faults = Sites(site.network, site.detectors), []
    for number, rule in enumerate(settings.alerts.rule if settings.alerts else [], 1):
        if rule.junction and not len(junction_places_m(sites, rule.junction)):
            names = Landmarks(sites).table["name"].unique().tolist()
            holding = [name for name in names if rule.junction.casefold() in name.casefold()]
            like = (holding or difflib.get_close_matches(rule.junction, names, cutoff=0))[:3]
            hint = f"; the nearest names are {', '.join(map(repr, like))}" * bool(like)
            faults.append(f"alerts.rule[{number}].junction: the network has no {rule.junction!r}{hint}")
    return faults


def queue_alerts(worker: Worker, connection: Connection, run_id: int) -> None:
    """Within the run's transaction, so that neither is kept without the other."""
    run = runs.find_run(connection, run_id)
    if not (worker.settings.alerts and run) or (fronts := runs.load_fronts(connection, run_id)).empty:
        return
    site = load_site(worker.database, connection, run.network_id)
    sites, jams = Sites(site.network, site.detectors), runs.load_jams(connection, run_id).set_index("jam")
    for rule in worker.settings.alerts.rule:
        try:
            bodies = [_body(rule, run, site, jams, tail) for tail in matches(rule, sites, fronts)]
        except Exception:  # the forecast matters more
            log.exception("A rule could not be applied", extra={"rule": rule.name})
            continue
        for body in bodies:
            alerts.queue_alert(
                connection, alerts.Alert(rule.name, body["jam"], worker.now_s(), 0, body), run_id
            )


def _body(
    rule: Rule, run: runs.RunRecord, site: Site, jams: pd.DataFrame, tail: dict[str, Any]
) -> dict[str, Any]:
    jam, minute, length_m = int(tail["jam"]), int(tail["minute"]), tail["queue_length_m"]
    place = {name: str(jams.at[jam, name]) for name in ("road", "direction", "from_junction", "to_junction")}
    issued, expected = (local(run.issued_at + 60 * later, site.network.timezone) for later in (0, minute))
    road = f"{place['road']} {place['direction']}".strip() or "the road"
    where = f"Jam {jam} on {road}" + f" before {place['to_junction']}" * bool(place["to_junction"])
    verb, mark = ("reach", rule.junction) if rule.junction else ("pass", f"{rule.length_km:g} km")
    what = f"is forecast to {verb} {mark} at {expected:%H:%M}" if minute else f"has {verb}ed {mark}"
    text = f"{where} {what} ({tail['probability']:.0%} likely; {length_m / 1000:.1f} km long)."
    return {
        "id": str(uuid.uuid4()),
        "text": " ".join(text.translate(_NO_MARKUP).split()),
        "rule": rule.name,
        "jam": jam,
        "run_id": run.id,
        **place,
        "issued_at": issued.isoformat(),
        "expected_at": expected.isoformat(),
        "probability": round(tail["probability"], 2),
        "queue_length_m": length_m,
        **{name: None if pd.isna(tail[name]) else tail[name] for name in ("latitude", "longitude")},
    }


def send_alerts(worker: Worker) -> None:
    """All that are due. A crash just after sending repeats one, with the same id."""
    while worker.settings.alerts and not worker.stopping.is_set():
        with worker.database.reading() as connection:
            if alerts.next_due(connection, worker.now_s()) is None:
                return
        with worker.database.writing() as connection:
            alert = alerts.next_due(connection, worker.now_s())
            if alert is None:
                return
            alerts.update_alert(connection, alert, next_attempt_at=worker.lease_s())
        outcome = _send(worker, worker.settings.alerts.webhook, alert)
        with worker.database.writing() as connection:
            alerts.update_alert(connection, alert, **outcome)


def _send(worker: Worker, webhook: str, alert: alerts.Alert) -> dict[str, Any]:
    """Gives what is to be noted of it."""
    facts, attempts = {"rule": alert.rule, "jam": alert.jam}, alert.attempts + 1
    if worker.now_s() - alert.queued_at > GIVE_UP_S:
        log.error("Alert given up: %s", alert.body["text"], extra=facts)
        return {"state": "failed"}
    try:
        post(webhook, alert.body, {"Idempotency-Key": alert.body["id"]}, TIMEOUT_S)
    except TransferError as error:
        cause, now_s = worker.describe(error), worker.now_s()
        log.warning("Alert not sent: %s", cause, extra=facts)
        wait_s = max(back_off_s(attempts, FIRST_RETRY_S, LONGEST_RETRY_S), error.retry_after_s(now_s))
        return {"attempts": attempts, "error": cause, "next_attempt_at": now_s + wait_s}
    log.info("Alert sent: %s", alert.body["text"], extra=facts)
    return {"attempts": attempts, "error": None, "state": "sent", "sent_at": worker.now_s()}
