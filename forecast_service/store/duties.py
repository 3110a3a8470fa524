"""Duties: work that one worker does at a time, under a claim that expires."""

import sqlalchemy as sa
from sqlalchemy import Connection

from forecast_service.store.worker_tables import duties

_DUTIES = duties.c


def claim_duty(connection: Connection, duty: str, worker: str, now_s: int, until_s: int) -> bool:
    if not connection.scalar(sa.select(sa.exists().where(_DUTIES.duty == duty))):
        connection.execute(duties.insert().values(duty=duty, held_until=0))
    free = (_DUTIES.held_until <= now_s) | (_DUTIES.worker == worker)
    claim = duties.update().where(_DUTIES.duty == duty, free).values(worker=worker, held_until=until_s)
    return bool(connection.execute(claim).rowcount)


def renew_duty(connection: Connection, duty: str, worker: str, until_s: int) -> None:
    held = duties.update().where(_DUTIES.duty == duty, _DUTIES.worker == worker)
    connection.execute(held.values(held_until=until_s))


def release_duties(connection: Connection, worker: str, duty: str | None = None) -> None:
    """That one, or all that the worker holds."""
    held = duties.update().where(
        _DUTIES.worker == worker, sa.true() if duty is None else _DUTIES.duty == duty
    )
    connection.execute(held.values(worker=None, held_until=0))


def mark_done(connection: Connection, duty: str, now_s: int) -> None:
    connection.execute(duties.update().where(_DUTIES.duty == duty).values(done_at=now_s))


def last_done_s(connection: Connection, duty: str) -> int | None:
    done_s: int | None = connection.scalar(sa.select(_DUTIES.done_at).where(_DUTIES.duty == duty))
    return done_s
