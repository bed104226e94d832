"""Which idle two-way pipes could surely be turned round."""

import numpy as np

from oefcore.arrays import Flags, Floats
from oefcore.formulations.gas.equations import pressure_arcs
from oefcore.formulations.gas.network import GasNetwork
from oefcore.graphs import components

_ROOM = 1e-6  # in squared pressure


def free_to_turn(net: GasNetwork, most_flow: Floats) -> Flags:
    """Idle pipes that are all that joins their ends, and whose ends can be levelled whatever else flows."""
    pipes, count = net.pipes, net.node_count
    idle = pipes.two_way & (most_flow <= 0)
    if not idle.any():
        return idle
    leader, led, factor = pressure_arcs(net)
    drop = np.append(pipes.resistance * most_flow**2, np.zeros(len(leader) - len(idle)))
    kept = ~np.append(idle, np.zeros(len(leader) - len(idle), bool))
    leader, led, factor, drop = leader[kept], led[kept], factor[kept], drop[kept]
    # The highest pressure that a node can count on at the largest flows, and the lowest that suffices downstream.
    offered, wanted = net.nodes.u_max.copy(), net.nodes.u_min.copy()
    for _ in range(2 * count):
        before = np.append(offered, wanted)
        with np.errstate(invalid="ignore"):
            np.minimum.at(offered, led, np.fmax(factor * offered[leader] - drop, net.nodes.u_min[led]))
        np.maximum.at(wanted, leader, np.minimum((wanted[led] + drop) / factor, net.nodes.u_max[leader]))
        if np.array_equal(before, np.append(offered, wanted)):
            break
    else:
        return idle & False
    chain, side = components(count, pipes.start[idle], pipes.end[idle]), components(count, leader, led)
    lowest, highest = np.full(count, np.inf), np.zeros(count)
    np.minimum.at(lowest, chain, offered)
    np.maximum.at(highest, chain, wanted)
    _, met, times = np.unique(chain * np.int64(count) + side, return_inverse=True, return_counts=True)
    looped = np.isin(chain, chain[times[met] > 1])
    return idle & ((lowest > highest + _ROOM)[chain] & ~looped)[pipes.start]
