"""Slots: the times at which a run is due, and who is making it."""

from collections.abc import Mapping

import pandas as pd
import sqlalchemy as sa
from sqlalchemy import Connection

from forecast_service.store.frames import select_frame
from forecast_service.store.worker_tables import slots

STATES = ("claimed", "done", "failed", "skipped")
_SLOTS = slots.c


def load_slots(connection: Connection, limit: int | None = None) -> pd.DataFrame:
    """Newest first."""
    query = sa.select(_SLOTS.slot_at, _SLOTS.state, _SLOTS.cause, _SLOTS.run_id)
    return select_frame(connection, query.order_by(_SLOTS.slot_at.desc()).limit(limit))


def count_slots(connection: Connection) -> dict[str, int]:
    """By state, of those that have not been pruned."""
    found = connection.execute(sa.select(_SLOTS.state, sa.func.count()).group_by(_SLOTS.state))
    return dict.fromkeys(STATES, 0) | {row[0]: row[1] for row in found}


def is_settled(connection: Connection, slot_s: int) -> bool:
    return bool(
        connection.scalar(sa.select(sa.exists().where(_SLOTS.slot_at == slot_s, _SLOTS.held_until.is_(None))))
    )


def is_free(connection: Connection, slot_s: int, worker: str, now_s: int) -> bool:
    """A worker may take up its own claim again at once, as it must when the database has been down."""
    free = (_SLOTS.held_until <= now_s) | _held_by(worker)
    row = connection.execute(sa.select(free).where(_SLOTS.slot_at == slot_s)).first()
    return row is None or bool(row[0])


def slot_before(connection: Connection, slot_s: int) -> int | None:
    found: int | None = connection.scalar(
        sa.select(sa.func.max(_SLOTS.slot_at)).where(_SLOTS.slot_at < slot_s)
    )
    return found


def is_overtaken(connection: Connection, slot_s: int, now_s: int) -> bool:
    """Whether a later slot has its run. One in the future, left by a wrong clock, does not count."""
    later = sa.exists().where(_SLOTS.slot_at > slot_s, _SLOTS.slot_at <= now_s, _SLOTS.state == "done")
    return bool(connection.scalar(sa.select(later)))


def claim_slot(connection: Connection, slot_s: int, worker: str, until_s: int) -> None:
    connection.execute(slots.delete().where(_SLOTS.slot_at == slot_s))
    connection.execute(
        slots.insert().values(slot_at=slot_s, state="claimed", worker=worker, held_until=until_s)
    )


def renew_slot(connection: Connection, slot_s: int, worker: str, until_s: int) -> None:
    held = slots.update().where(_SLOTS.slot_at == slot_s, _held_by(worker))
    connection.execute(held.values(held_until=until_s))


def finish_slot(
    connection: Connection,
    slot_s: int,
    worker: str,
    state: str,
    *,
    cause: str | None = None,
    run_id: int | None = None,
    retry_s: int | None = None,
) -> bool:
    """False if the claim is no longer the worker's. With `retry_s` it may be claimed again from then."""
    held = slots.update().where(_SLOTS.slot_at == slot_s, _held_by(worker))
    ending = held.values(state=state, cause=cause, run_id=run_id, held_until=retry_s)
    return bool(connection.execute(ending).rowcount)


def fail_abandoned(connection: Connection, before_s: int, worker: str, now_s: int, cause: str) -> list[int]:
    """The earlier slots whose claims have expired, or which this worker has left."""
    left = (_SLOTS.held_until <= now_s) | (_SLOTS.worker == worker)
    expired = _SLOTS.state == "claimed", _SLOTS.slot_at < before_s, left
    failing = slots.update().where(*expired).values(state="failed", cause=cause, held_until=None)
    return list(connection.scalars(failing.returning(_SLOTS.slot_at)))


def save_skipped(connection: Connection, causes: Mapping[int, str]) -> None:
    rows = [{"slot_at": slot_s, "state": "skipped", "cause": cause} for slot_s, cause in causes.items()]
    connection.execute(slots.insert(), rows)


def _held_by(worker: str) -> sa.ColumnElement[bool]:
    return (_SLOTS.state == "claimed") & (_SLOTS.worker == worker)
