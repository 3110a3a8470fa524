"""The similarity interpolant (section 3.1), and shapes of it that hold a given area."""

from math import sqrt

from forecast_service.particleclaw.kernel.flux import (
    average,
    characteristic_speed,
    density,
    state_between,
    state_of_density,
)
from forecast_service.particleclaw.kernel.jit import compiled, inlined
from forecast_service.particleclaw.kernel.records import Record, Records

# Areas closer than this share of a full jam's are the same area.
SAME_AREA = 1e-14


@inlined
def put(particle: Record, x: float, z: float, c: float) -> None:
    """Fill a particle's slot."""
    particle.x, particle.z, particle.c = x, z, c


@inlined
def place(edge: Record, particle: Record, x: float, z: float) -> None:
    """Fill a particle's slot, given no speed."""
    put(particle, x, z, characteristic_speed(edge, z))


@inlined
def interpolate(edge: Record, a: Record, b: Record, fraction: float) -> tuple[float, float]:
    """The state and speed at a fraction of the way from particle a to b: f′ is linear between them."""
    if a.z == b.z or fraction <= 0:
        return a.z, a.c
    return state_between(edge, a.z, b.z, fraction), a.c + fraction * (b.c - a.c)


@compiled
def area_between(p: Records, edge: Record, i: int, j: int) -> float:
    """The area under the interpolant from particle i to particle j."""
    area = 0.0
    for k in range(i, j):
        area += (p[k + 1].x - p[k].x) * average(edge, p[k].z, p[k + 1].z)
    return area


@compiled
def middle_state(
    edge: Record, before: float, z_before: float, after: float, z_after: float, z: float, extra: float
) -> float:
    """The state of a particle under which there is `extra` more area than if it had the state z.

    Its neighbours are at the distances `before` and `after`. For these fluxes a(u, v) is a Möbius function of
    each state, so the equation that the paper solves by Newton's method is a quadratic.
    """
    gain_before, pole_before = _response(edge, z_before, z)
    gain_after, pole_after = _response(edge, z_after, z)
    gain_before, gain_after = before * gain_before, after * gain_after
    # The sum over both sides of gain δ / (1 − pole δ) is `extra`.
    a = gain_before * pole_after + gain_after * pole_before + extra * pole_before * pole_after
    b = gain_before + gain_after + extra * (pole_before + pole_after)
    root = sqrt(max(b * b - 4 * a * extra, 0.0))
    if b > 0:
        return z + 2 * extra / (b + root)
    return z + (b - root) / (2 * a) if a != 0 else z


@inlined
def _response(edge: Record, fixed: float, z: float) -> tuple[float, float]:
    """Gain and pole in a(fixed, z + δ) − a(fixed, z) = gain δ / (1 − pole δ)."""
    scale = 1 / (1 - edge.sharpness * fixed * z)
    rise = edge.slope * (1 + fixed) - edge.capacity_over_speed * fixed
    pole = edge.sharpness * fixed * scale
    return rise * scale + pole * average(edge, fixed, z), pole


@inlined
def knee(edge: Record, width: float, z_near: float, z_far: float, area: float) -> tuple[float, float]:
    """Join two states by a constant part and a sloping part that hold `area`: step (1) of section 4.3.

    Returns the distance from the near state to the particle between the parts, and its state. The distance
    is negative if no such shape exists.
    """
    sloping = average(edge, z_near, z_far)
    extra = area - width * sloping
    near_is_constant = (extra > 0) == (z_near > z_far)
    z = z_near if near_is_constant else z_far
    constant = extra / (density(edge, z) - sloping)
    if not 0 <= constant <= width:
        return -1.0, z
    return (constant if near_is_constant else width - constant), z


@compiled
def bridge(
    p: Records, edge: Record, i: int, direction: int, x: float, z: float, area: float, low: float, high: float
) -> int:
    """Continue from particle i to a new one at (x, z), over exactly `area`, with states from `low` to `high`.

    It takes up to two particles between them. Returns the index of the new last one.
    """
    x_from, z_from = p[i].x, p[i].z
    width = direction * (x - x_from)
    if width > 0 and abs(area - width * average(edge, z_from, z)) > SAME_AREA * width * edge.jam_density:
        half = width / 2
        least = half * (average(edge, z_from, low) + average(edge, low, z))
        most = half * (average(edge, z_from, high) + average(edge, high, z))
        distance, z_middle = knee(edge, width, z_from, z, area)
        if least <= area <= most:
            distance = half
            z_middle = min(max(middle_state(edge, half, z_from, half, z, low, area - least), low), high)
        if distance >= 0:
            i += direction
            place(edge, p[i], x_from + direction * distance, z_middle)
        else:
            level = state_of_density(edge, area / width)
            place(edge, p[i + direction], x_from, level)
            i += 2 * direction
            place(edge, p[i], x, level)
    place(edge, p[i + direction], x, z)
    return i + direction
