"""Sorted intervals of one axis, as pairs of arrays."""

import numpy as np

from ingest.arrays import Floats, Ints


def joined(start: Floats, end: Floats, gap: float) -> tuple[Floats, Floats, Ints]:
    """Join intervals that are at most `gap` apart. Also gives the first of the intervals in each result."""
    if not len(start):
        return start, end, np.zeros(0, np.int64)
    first = np.flatnonzero(np.r_[True, start[1:] - end[:-1] > gap])
    return start[first], np.maximum.reduceat(end, first), first


def containing(start: Floats, end: Floats, at: Floats) -> Ints:
    """The interval that holds each place, or −1."""
    found = np.searchsorted(start, at, side="right") - 1
    return np.where(at <= np.r_[end, -np.inf][found], found, -1)


def touching(start: Floats, end: Floats, low: Floats, high: Floats) -> tuple[Ints, Ints]:
    """Every pair of a range from `low` to `high` and an interval that it meets, as their two numbers."""
    first = np.searchsorted(end, low)
    count = np.maximum(np.searchsorted(start, high, side="right") - first, 0)
    ranges = np.repeat(np.arange(len(low)), count)
    return ranges, np.arange(len(ranges)) - np.repeat(np.cumsum(count) - count - first, count)
