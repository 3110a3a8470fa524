"""Keeping an edge's particles within its slots."""

from forecast_service.particleclaw.kernel.interpolant import area_between, bridge, put
from forecast_service.particleclaw.kernel.jit import compiled, inlined
from forecast_service.particleclaw.kernel.records import Record, Records

# The most particles that one reconstruction adds beyond the outermost.
MARGIN = 4


@inlined
def shift(p: Records, first: int, last: int, by: int) -> None:
    """Move the particles first..last to other slots."""
    if by < 0:
        for i in range(first, last + 1):
            put(p[i + by], p[i].x, p[i].z, p[i].c)
    elif by > 0:
        for i in range(last, first - 1, -1):
            put(p[i + by], p[i].x, p[i].z, p[i].c)


@inlined
def make_room(p: Records, edge: Record) -> None:
    """See that slots are free at both ends."""
    if edge.first - edge.start < MARGIN or edge.stop - edge.last <= MARGIN:
        centre(p, edge)


@compiled
def centre(p: Records, edge: Record) -> None:
    """Move the particles to the middle of the edge's slots."""
    by = (edge.start + edge.stop - 1 - edge.first - edge.last) // 2
    shift(p, edge.first, edge.last, by)
    edge.first += by
    edge.last += by


@compiled
def thin(p: Records, edge: Record) -> None:
    """Drop the particles that say least, conserving area, until the edge is no longer crowded."""
    while edge.last - edge.first >= edge.crowded:
        total, least = 0.0, _detail(p, edge.first)
        for i in range(edge.first, edge.last - 3):
            detail = _detail(p, i)
            total, least = total + detail, min(least, detail)
        _drop_details(p, edge, max(least, 0.25 * total / (edge.last - edge.first - 3)))


@compiled
def _drop_details(p: Records, edge: Record, negligible: float) -> None:
    """Bridge each run of five particles that has no more detail than this."""
    kept = i = edge.first
    while i < edge.last:
        if i + 4 <= edge.last and not _detail(p, i) > negligible:
            low = high = p[i].z
            for k in range(i + 1, i + 5):
                low, high = min(low, p[k].z), max(high, p[k].z)
            kept = bridge(
                p, edge, kept, 1, p[i + 4].x, p[i + 4].z, area_between(p, edge, i, i + 4), low, high
            )
            i += 4
        else:
            kept, i = kept + 1, i + 1
            put(p[kept], p[i].x, p[i].z, p[i].c)
    edge.last = kept


@compiled
def _detail(p: Records, i: int) -> float:
    """How far three particles lie from the interpolant between i and i + 4, as an area in x and f′."""
    width, rise = p[i + 4].x - p[i].x, p[i + 4].c - p[i].c
    detail = 0.0
    for k in range(i + 1, i + 4):
        detail += abs((p[k].c - p[i].c) * width - (p[k].x - p[i].x) * rise)
    return detail
