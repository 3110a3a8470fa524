"""What a worker's jobs share: the database, the settings, the clock, and claims that last while it works."""

import os
import socket
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from threading import Event, Thread

from forecast_service.store import duties
from forecast_service.store.database import Connection, Database, UnavailableError
from forecast_service.worker.settings import Settings

LEASE_S = 45  # so long after its last renewal, a claim is anyone's
RENEW_S = 10.0
_ERROR_CHARS = 500


def _unique_name() -> str:
    return f"{socket.gethostname()}:{os.getpid()}:{uuid.uuid4().hex[:8]}"


@dataclass(frozen=True, eq=False)
class Worker:
    """Once `stopping` is set, no job takes up new work."""

    database: Database
    settings: Settings
    secrets: frozenset[str] = frozenset()
    clock: Callable[[], float] = time.time
    stopping: Event = field(default_factory=Event)
    name: str = field(default_factory=_unique_name)

    def now_s(self) -> int:
        return int(self.clock())

    def slot_s(self) -> int:
        """The newest slot whose readings have had their time to arrive. UTC knows no change of the clocks."""
        step_s = 60 * self.settings.slot_min
        return (self.now_s() - self.settings.delay_s) // step_s * step_s

    def lease_s(self) -> int:
        return self.now_s() + LEASE_S

    def describe(self, error: Exception) -> str:
        """For the database, and so for the API: short, and without secrets or the database's address."""
        text = str(error).removeprefix(f"{self.database}: ") or type(error).__name__
        for secret in sorted(self.secrets, key=len, reverse=True):
            text = text.replace(secret, "***")
        return text[:_ERROR_CHARS]

    @contextmanager
    def renewing(self, renew: Callable[[Connection], None]) -> Iterator[None]:
        finished = Event()

        def keep() -> None:
            while not finished.wait(RENEW_S):
                with suppress(UnavailableError), self.database.writing(RENEW_S) as connection:
                    renew(connection)

        Thread(target=keep, name="lease", daemon=True).start()
        try:
            yield
        finally:
            finished.set()

    @contextmanager
    def duty(self, duty: str, is_due: Callable[[Connection], bool]) -> Iterator[bool]:
        """Whether it is due and this worker's to do."""
        with self.database.reading() as connection:
            ours = not self.stopping.is_set() and is_due(connection)
        if ours:
            with self.database.writing() as connection:
                ours = is_due(connection) and duties.claim_duty(
                    connection, duty, self.name, self.now_s(), self.lease_s()
                )
        if not ours:
            yield False
            return
        try:
            with self.renewing(lambda writer: duties.renew_duty(writer, duty, self.name, self.lease_s())):
                yield True
        finally:
            with suppress(UnavailableError), self.database.writing(RENEW_S) as connection:
                duties.release_duties(connection, self.name, duty)


def back_off_s(failures: int, first_s: float, longest_s: float) -> int:
    return round(min(first_s * 2 ** min(failures - 1, 20), max(longest_s, first_s)))
