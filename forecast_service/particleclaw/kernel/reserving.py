"""Reserved flows, which pass a node ahead of its rule. They are no part of the paper, and are 0 by default.

With a reserved flow r to a branch of share a, that branch gets r + a (γ − r) of the node's flow γ. It thus
keeps r when another branch is blocked, where the paper's first-in-first-out rule would leave it nothing.
"""

from forecast_service.particleclaw.fluxes import Floats
from forecast_service.particleclaw.kernel.jit import compiled
from forecast_service.particleclaw.kernel.records import Record, Records


@compiled
def set_aside(ends: Records, node: Record, shares: Floats, duration: float) -> None:
    """Take the reserved flows out of the wishes, which are counts over `duration`, or flows if that is 1."""
    for i in range(node.first, node.stop):
        ends[i].ahead = 0.0
    slot = len(shares) // 2 + node.matrix
    for i in range(node.first, node.middle):
        for j in range(node.middle, node.stop):
            passing = min(shares[slot] * duration, ends[i].wish, ends[j].wish)
            ends[i].wish -= passing
            ends[j].wish -= passing
            ends[i].ahead += passing
            ends[j].ahead += passing
            slot += 1


@compiled
def add_back(ends: Records, node: Record) -> None:
    """Add what was set aside to the wishes and to the rule's grants."""
    for i in range(node.first, node.stop):
        ends[i].wish += ends[i].ahead
        ends[i].grant += ends[i].ahead
