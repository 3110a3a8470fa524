"""The outbox of alerts. One is `pending` until it has been `sent`, or has `failed` for good."""

from typing import Any, NamedTuple

import pandas as pd
import sqlalchemy as sa
from sqlalchemy import Connection

from forecast_service.store.frames import select_frame
from forecast_service.store.worker_tables import alerts

_ALERTS = alerts.c


class Alert(NamedTuple):
    rule: str
    jam: int
    queued_at: int
    attempts: int
    body: dict[str, Any]


def queue_alert(connection: Connection, alert: Alert, run_id: int) -> None:
    """Unless that rule has had one for that jam."""
    if not connection.scalar(sa.select(sa.exists().where(_is(alert)))):
        values = alert._asdict() | {"run_id": run_id, "state": "pending", "next_attempt_at": alert.queued_at}
        connection.execute(alerts.insert().values(values))


def next_due(connection: Connection, now_s: int) -> Alert | None:
    query = (
        sa.select(*(_ALERTS[name] for name in Alert._fields))
        .where(_ALERTS.state == "pending", _ALERTS.next_attempt_at <= now_s)
        .order_by(_ALERTS.next_attempt_at, _ALERTS.jam, _ALERTS.rule)
    )
    row = connection.execute(query.limit(1)).first()
    return Alert(*row) if row else None


def update_alert(connection: Connection, alert: Alert, **values: Any) -> None:
    connection.execute(alerts.update().where(_is(alert), _ALERTS.state == "pending").values(values))


def load_alerts(connection: Connection) -> pd.DataFrame:
    """Newest first."""
    order = _ALERTS.run_id.desc(), _ALERTS.jam, _ALERTS.rule
    return select_frame(connection, sa.select(alerts).order_by(*order))


def _is(alert: Alert) -> sa.ColumnElement[bool]:
    return (_ALERTS.rule == alert.rule) & (_ALERTS.jam == alert.jam)
