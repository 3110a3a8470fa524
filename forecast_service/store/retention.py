"""Deleting what is old. Each function deletes a little and counts it, to be called until that is none."""

from collections.abc import Collection

import sqlalchemy as sa
from sqlalchemy import Connection

from forecast_service.store import calibration_tables, run_tables, tables
from forecast_service.store.days import window_start_s
from forecast_service.store.networks import current_network_id, timezone_of
from forecast_service.store.readings.timeline import Timeline
from forecast_service.store.worker_tables import alerts, feeds, scores, slots

_ROWS, _RUNS_AT_ONCE = 20_000, 4
_RUNS, _CALIBRATIONS = run_tables.runs.c, calibration_tables.calibrations.c


def readings_start_s(connection: Connection, now_s: int, days: float) -> int:
    """Find where the last `days` that have readings begin. Readings dated after `now_s` do not count."""
    timeline, timezone = Timeline(connection), timezone_of(connection, current_network_id(connection))
    newest_s = timeline.last_start_s(int(now_s) + 1)
    return window_start_s(timeline, newest_s, days, timezone or "UTC") if newest_s else 0


def prune_runs(connection: Connection, before_s: int) -> int:
    """The run stored last holds the next jam's number, and the one issued last the numbers in use."""
    latest = connection.scalar(sa.select(sa.func.max(_RUNS.id)))
    newest = connection.scalar(sa.select(_RUNS.id).order_by(_RUNS.issued_at.desc(), _RUNS.id.desc()).limit(1))
    old = sa.select(_RUNS.id).where(_RUNS.issued_at < before_s, _RUNS.id.not_in([latest, newest]))
    ids = connection.scalars(old.limit(_RUNS_AT_ONCE)).all()
    return connection.execute(run_tables.runs.delete().where(_RUNS.id.in_(ids))).rowcount


def prune_slots(connection: Connection, before_s: int) -> int:
    """The newest stays, to show how long an outage was."""
    newest_s = connection.scalar(sa.select(sa.func.max(slots.c.slot_at))) or 0
    return _delete_oldest(connection, slots.c.slot_at, min(before_s, newest_s))


def prune_scores(connection: Connection, before_s: int) -> int:
    """Those of a run that is kept stay, or it would be scored again."""
    return _delete_oldest(
        connection, scores.c.issued_at, before_s, ~sa.exists().where(_RUNS.id == scores.c.run_id)
    )


def prune_alerts(connection: Connection, before_s: int) -> int:
    """Those of a jam that a kept run has stay, or it could be announced again."""
    gone = alerts.c.jam.not_in(sa.select(run_tables.jams.c.jam))
    return _delete_oldest(connection, alerts.c.queued_at, before_s, gone)


def prune_feeds(connection: Connection, before_s: int, kept: Collection[str]) -> int:
    unpolled = feeds.delete().where(feeds.c.polled_at < before_s, feeds.c.feed.not_in(kept))
    return connection.execute(unpolled).rowcount


def prune_calibrations(connection: Connection, now_s: int) -> int:
    """One that no run uses. The two newest usable ones stay, since a forecast may be under way with either.

    So does the very last, whose id SQLite would give out again.
    """
    ours = _CALIBRATIONS.network_id == current_network_id(connection), ~_CALIBRATIONS.automatic
    newest = sa.select(_CALIBRATIONS.id).order_by(_CALIBRATIONS.id.desc())
    queries = (
        newest.limit(1),
        newest.where(*ours).limit(1),
        newest.where(*ours, _CALIBRATIONS.until <= now_s).limit(2),
    )
    kept = [found for query in queries for found in connection.scalars(query)]
    unused = _CALIBRATIONS.id.not_in(kept), _CALIBRATIONS.id.not_in(sa.select(_RUNS.calibration_id))
    one = connection.scalar(newest.where(*unused).limit(1))
    return connection.execute(
        calibration_tables.calibrations.delete().where(_CALIBRATIONS.id == one)
    ).rowcount


def prune_networks(connection: Connection) -> int:
    """An earlier one that has no calibration left, and so no run."""
    network_id = tables.networks.c.id
    unused = (
        network_id != current_network_id(connection),
        network_id.not_in(sa.select(_CALIBRATIONS.network_id)),
    )
    one = connection.scalar(sa.select(network_id).where(*unused).limit(1))
    return connection.execute(tables.networks.delete().where(network_id == one)).rowcount


def _delete_oldest(
    connection: Connection, time: sa.Column[int], before_s: int, *also: sa.ColumnElement[bool]
) -> int:
    old = time < before_s, *also
    last_s = connection.scalar(sa.select(time).where(*old).order_by(time).offset(_ROWS).limit(1))
    return connection.execute(time.table.delete().where(*old, time <= (last_s or before_s))).rowcount
