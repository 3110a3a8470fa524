"""When a DATEX II record is in force: its overall span, and the periods within it."""

from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from typing import TYPE_CHECKING

from ingest.detectors.sources.text import printable
from ingest.incidents import values
from ingest.incidents.formats.elements import first, has, texts, within
from ingest.incidents.records import Period

if TYPE_CHECKING:
    from lxml.etree import _Element as Element

Span = tuple[int, int]

_DAY_S = 86_400
_RECURRING_S = (-7 * _DAY_S, 92 * _DAY_S)  # how far around its publication a recurring period is listed
_NEVER = 2**62
_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_WEEKS = ("first", "second", "third", "fourth", "fifth")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def read_validity(
    record: "Element", updated_at: int | None, published_at: int | None, zone: values.Zone
) -> tuple[int, int | None, tuple[Period, ...]]:
    """Give the start, the end and the periods of a record, as `Incident` has them."""
    validity = record.find("{*}validity")
    starts_at, ends_at = (
        values.moment(first(validity, name), name, zone) for name in ("overallStartTime", "overallEndTime")
    )
    if first(record, "cancel") in ("true", "1") or first(record, "operatorActionStatus") == "rejected":
        return (starts_at := values.span(starts_at, None)[0]), starts_at, ()
    starts_at, ends_at = values.span(starts_at, ends_at)
    now = published_at or updated_at or starts_at
    overrunning = first(validity, "overrunning") in ("true", "1")
    if first(record, "end") in ("true", "1") or first(validity, "validityStatus") == "suspended":
        ends_at, overrunning = values.ended(starts_at, ends_at, updated_at or published_at), False
    elif overrunning and ends_at is not None and ends_at <= now:
        ends_at = None

    def spans(name: str) -> list[Span]:
        overall, around = (starts_at, ends_at or _NEVER), max(now, starts_at)
        return sorted(own for each in within(validity, name) for own in _spans(each, overall, around, zone))

    whole = [(starts_at, ends_at or _NEVER)]
    valid = spans("validPeriod") if has(validity, "validPeriod") else whole
    for gap_start, gap_end in spans("exceptionPeriod"):
        parts = ([(start, min(end, gap_start)), (max(start, gap_end), end)] for start, end in valid)
        valid = [(start, end) for part in parts for start, end in part if start < end]
    if overrunning and all(end <= now for _, end in valid):
        valid = [*valid[:-1], (valid[-1][0] if valid else starts_at, ends_at or _NEVER)]
    if valid == whole:
        return starts_at, ends_at, ()
    periods = tuple((start, None if end == _NEVER else end) for start, end in valid)
    return starts_at, ends_at, periods or ((starts_at, starts_at),)


def _spans(period: "Element", overall: Span, around: int, zone: values.Zone) -> Iterator[Span]:
    """List the times of one period within the overall span."""
    start, end = (values.moment(first(period, name), name, zone) for name in ("startOfPeriod", "endOfPeriod"))
    start, end = max(start or 0, overall[0]), min(end or _NEVER, overall[1])
    hours = [
        (_clock(own, "startTimeOfPeriod"), _clock(own, "endTimeOfPeriod"))
        for own in within(period, "recurringTimePeriodOfDay")
    ]
    calendars = list(within(period, "recurringDayWeekMonthPeriod"))
    found = [(start, end)]
    if hours or calendars:
        last = min(end, max(around, start) + _RECURRING_S[1])
        days = range(max(start, min(around, last) + _RECURRING_S[0]) // _DAY_S - 2, last // _DAY_S + 2)
        found = [
            _on(day, *clocks, zone)
            for day in (date(1970, 1, 1) + timedelta(days=number) for number in days)
            if not calendars or any(_applies(calendar, day) for calendar in calendars)
            for clocks in hours or [(time(), time())]
        ]
    clipped = ((max(own_start, start), min(own_end, end)) for own_start, own_end in found)
    return (own for own in clipped if own[0] < own[1])


def _clock(element: "Element", name: str) -> time:
    written = first(element, name) or "00:00"
    try:
        return time.fromisoformat(f"00{written[2:]}" if written.startswith("24") else written)
    except ValueError:
        raise ValueError(f"{name} is '{printable(written)}', which is not a time of day") from None


def _applies(calendar: "Element", day: date) -> bool:
    chosen = {
        "applicableDay": _DAYS[day.weekday()],
        "applicableWeek": _WEEKS[(day.day - 1) // 7],
        "applicableMonth": _MONTHS[day.month - 1],
    }
    return all(
        any(own.startswith(word) for own in texts(calendar, name) or [word]) for name, word in chosen.items()
    )


def _on(day: date, start: time, end: time, zone: values.Zone) -> Span:
    """Give the span that starts on that day. One that ends at an earlier hour runs through the night."""
    begins, ends = (
        datetime.combine(day, clock, clock.tzinfo or zone.of("a time of day")) for clock in (start, end)
    )
    return int(begins.timestamp()), int((ends + timedelta(days=ends <= begins)).timestamp())
