"""Particleclaw on one edge, with no regard to its nodes (sections 3 and 4.1)."""

from forecast_service.particleclaw.kernel.flux import average, shock_speed
from forecast_service.particleclaw.kernel.interpolant import interpolate, middle_state, place, put
from forecast_service.particleclaw.kernel.jit import compiled, inlined
from forecast_service.particleclaw.kernel.records import Record, Records
from forecast_service.particleclaw.kernel.storage import MARGIN, make_room, shift, thin


@inlined
def evolve(p: Records, edge: Record, duration: float, final: bool) -> None:
    """Move the particles along their characteristics, and merge those that collide.

    A `final` evolution is one whose result will be read.
    """
    if duration > 0 and edge.first < edge.last:
        colliding = False
        for i in range(edge.first, edge.last):
            colliding |= _collide(p[i], p[i + 1], duration)
        if colliding:
            _merge_all(p, edge, duration, 0.5 if final else 1.0)
        for i in range(edge.first, edge.last + 1):
            p[i].x += p[i].c * duration
    if edge.last - edge.first >= edge.crowded:
        thin(p, edge)


@inlined
def _collide(left: Record, right: Record, duration: float) -> bool:
    collide: bool = (left.c > right.c) & (left.x + left.c * duration > right.x + right.c * duration)
    return collide


@compiled
def _merge_all(p: Records, edge: Record, duration: float, foresight: float) -> None:
    """Merge pairs in the order of their collision times T (section 3.1).

    No particle moves yet: a new one gets the x from which it would have come. Each merge looks ahead over the
    share `foresight` of the remaining time. Less of it costs merges, and keeps an accelerating shock narrow.
    """
    now = 0.0
    low, high = 0, edge.last - edge.first  # the pairs that may still collide, counted from the first
    while True:
        make_room(p, edge)
        first = edge.first
        soonest, pair, lowest, highest = duration, -1, -1, -1
        for i in range(first + max(low, 0), min(first + high, edge.last)):
            if _collide(p[i], p[i + 1], duration):
                time = (p[i + 1].x - p[i].x) / (p[i].c - p[i + 1].c)
                if pair < 0 or time < soonest:
                    soonest, pair = time, i
                lowest, highest = (i if lowest < 0 else lowest), i
        if pair < 0:
            return
        now = min(max(now, soonest), duration)
        _merge(p, edge, pair, now, foresight * (duration - now))
        low, high = lowest - first - 1, highest - first + 3


@inlined
def _merge(p: Records, edge: Record, i: int, now: float, rest: float) -> None:
    """Replace particles i and i + 1, which meet now, by one over the same area (section 3.2)."""
    x, z_left, z_right = p[i].x + p[i].c * now, p[i].z, p[i + 1].z
    speed = shock_speed(edge, _side(p, edge, i, -1, now + rest), _side(p, edge, i + 1, 1, now + rest))
    new_before, before, z_before, c_before = _neighbour(p, edge, i, -1, speed, now, rest)
    new_after, after, z_after, c_after = _neighbour(p, edge, i + 1, 1, speed, now, rest)
    extra = after * (average(edge, z_right, z_after) - average(edge, z_left, z_after))
    z = min(max(middle_state(edge, before, z_before, after, z_after, z_left, extra), z_left), z_right)

    added = new_before + new_after - 1
    shift(p, i + 2, edge.last, added)
    edge.last += added
    if new_before:
        put(p[i], x - before - c_before * now, z_before, c_before)
        i += 1
    place(edge, p[i], x, z)
    p[i].x -= p[i].c * now
    if new_after:
        put(p[i + 1], x + after - c_after * now, z_after, c_after)


@inlined
def _side(p: Records, edge: Record, i: int, direction: int, time: float) -> float:
    """The state on one side of a shock: particle i's, or its neighbour's if that is part of the shock."""
    j = i + direction
    if edge.first <= j <= edge.last and _collide(p[min(i, j)], p[max(i, j)], time):
        i = j
    z: float = p[i].z
    return z


@inlined
def _neighbour(
    p: Records, edge: Record, i: int, direction: int, speed: float, now: float, rest: float
) -> tuple[int, float, float, float]:
    """The particle beside a merge: whether it must be inserted, and its distance, state and speed.

    The paper inserts one if none is within d. Here it is the one that will be at d/2 after the time `rest`,
    for the shock swallows all that is nearer. So a shock takes a few merges a step, however small d is.

    Beyond the outermost particle it gets that particle's state. The area credit of section 4.1 needs no
    record, because `ends.truncate` measures areas from that same state.
    """
    wanted = edge.shock_distance / 2 + max(direction * (speed - p[i].c), 0.0) * rest
    j = i + direction
    if not edge.first <= j <= edge.last:
        return 1, wanted, p[i].z, p[i].c
    widening = direction * (p[j].c - p[i].c)
    gap = max(direction * (p[j].x - p[i].x) + widening * now, 0.0)
    final_gap = gap + widening * rest
    full = edge.last - edge.first + 2 * MARGIN + 4 >= edge.stop - edge.start
    if final_gap <= 1.25 * wanted or full:
        return 0, gap, p[j].z, p[j].c
    z, c = interpolate(edge, p[i], p[j], wanted / final_gap)
    return 1, gap * wanted / final_gap, z, c
