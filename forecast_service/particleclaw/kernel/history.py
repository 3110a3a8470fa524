"""What happened at a node within one step, where the paper's reconstruction falls short of second order.

Both cases take the flow over time to have the shape that the paper gives the density over space: a constant
part and a linear part, which join the flows at the two ends of the step and hold the vehicles that passed.
"""

from forecast_service.particleclaw.kernel.flux import characteristic_speed, density, flow
from forecast_service.particleclaw.kernel.interpolant import bridge, place
from forecast_service.particleclaw.kernel.jit import compiled, inlined
from forecast_service.particleclaw.kernel.records import Record, Records


@inlined
def _linear_part(before: float, mean: float, after: float) -> tuple[float, float]:
    """How long ago the linear part began and ended, as fractions of the step."""
    changed = min(max((mean - before) / (after - before), 0.0), 1.0)
    return min(2 * changed, 1.0), max(2 * changed - 1, 0.0)


@compiled
def held_back(before: float, mean: float, after: float, granted: float) -> float:
    """The mean flow that is refused to a demand which has risen past the `granted` flow."""
    began, ended = _linear_part(before, mean, after)
    refused = after - granted
    return refused * (ended + (began - ended) * refused / (2 * (after - before)))


@compiled
def emit_fan(p: Records, edge: Record, end: Record, i: int, pieces: int, dt: float) -> int:
    """Add the characteristics that left the node while its flow rose towards capacity.

    Near the sonic point the density is the square root of the flow, which one sloping part cannot follow.
    Particle i has the old û. Returns the index of the last one added, which has the new û.
    """
    sign, z_old, z_new = end.sign, p[i].z, end.state
    before, after = flow(edge, z_old), end.flow
    began, ended = _linear_part(before, before + sign * end.missing / dt, after)
    area = 0.0
    for piece in range(pieces + 1):
        z = z_new + (z_old - z_new) * (pieces - piece) / pieces if piece else z_old
        q, c = flow(edge, z), characteristic_speed(edge, z)
        age = dt * (ended + (began - ended) * (after - q) / (after - before))
        # The area up to this characteristic: its own state's, and what the node has passed beyond its flow.
        deeper, area = area, sign * ((after - q) * (age + dt * ended) / 2 + density(edge, z) * c * age)
        x = end.x + c * age
        if piece:
            i = bridge(p, edge, i, -sign, x, z, deeper - area, min(p[i].z, z), max(p[i].z, z))
        else:
            i -= sign
            place(edge, p[i], x, z)
    end.missing = 0.0
    return i
