"""What the worker keeps, as the tables that users read."""

from collections.abc import Callable

import pandas as pd

from forecast_service.reports.tables.scores import score_table
from forecast_service.reports.view import View
from forecast_service.store.alerts import load_alerts
from forecast_service.store.feeds import count_refused, load_feeds
from forecast_service.store.slots import load_slots


def _slots(view: View) -> pd.DataFrame:
    slots = load_slots(view.connection)
    return slots.assign(slot_at=view.times(slots.slot_at), run_id=slots.run_id.astype("Int64"))


def _feeds(view: View) -> pd.DataFrame:
    feeds, refused = load_feeds(view.connection), count_refused(view.connection)
    return feeds.assign(
        polled_at=view.times(feeds.polled_at),
        succeeded_at=view.times(feeds.succeeded_at),
        refused_files=pd.Series([refused.get(feed, 0) for feed in feeds.feed], dtype="int64"),
    )


def _alerts(view: View) -> pd.DataFrame:
    alerts = load_alerts(view.connection)
    return alerts[["rule", "jam", "run_id", "state", "attempts", "error"]].assign(
        queued_at=view.times(alerts.queued_at),
        sent_at=view.times(alerts.sent_at),
        **{key: pd.Series([body[key] for body in alerts.body], dtype="str") for key in ("id", "text")},
    )


def _scores(view: View) -> pd.DataFrame:
    scores = score_table(view.connection).round(3)
    return scores.assign(issued_at=view.times(scores.issued_at))


TABLES: dict[str, Callable[[View], pd.DataFrame]] = {
    "slots": _slots,
    "feeds": _feeds,
    "alerts": _alerts,
    "scores": _scores,
}
