"""Which idle two-way pipes could surely be turned round."""

from typing import NamedTuple

import numpy as np

from oefcore.arrays import Flags, Floats, Indices
from oefcore.formulations.gas.equations import pressure_arcs
from oefcore.formulations.gas.network import GasNetwork, Nodes
from oefcore.graphs import components

_ROOM = 1e-6  # in squared pressure


class _Ties(NamedTuple):
    """The arcs that tie pressures, at their largest flows: U_led ≤ factor·U_leader - drop."""

    leader: Indices
    led: Indices
    factor: Floats
    drop: Floats


def free_to_turn(net: GasNetwork, most_flow: Floats) -> Flags:
    """Idle pipes that are all that joins their ends, and whose ends can be levelled whatever else flows."""
    pipes = net.pipes
    count = net.node_count
    idle = pipes.two_way & (most_flow <= 0)
    if not idle.any():
        return idle
    ties = _ties_without(net, idle, most_flow)
    if not (pressures := _sure_pressures(net.nodes, ties)):
        return np.zeros_like(idle)
    offered, wanted = pressures

    chain = components(count, pipes.start[idle], pipes.end[idle])  # the nodes that idle pipes join
    least_offered = np.full(count, np.inf)
    most_wanted = np.zeros(count)
    np.minimum.at(least_offered, chain, offered)
    np.maximum.at(most_wanted, chain, wanted)
    can_level = (least_offered > most_wanted + _ROOM)[chain]

    side = components(count, ties.leader, ties.led)  # the nodes that all other arcs join
    _, meeting, times = np.unique(chain * np.int64(count) + side, return_inverse=True, return_counts=True)
    looped = np.isin(chain, chain[times[meeting] > 1])
    return idle & (can_level & ~looped)[pipes.start]


def _ties_without(net: GasNetwork, idle: Flags, most_flow: Floats) -> _Ties:
    leader, led, factor = pressure_arcs(net)
    ratio_count = len(leader) - len(idle)
    drop = np.append(net.pipes.resistance * most_flow**2, np.zeros(ratio_count))
    kept = np.append(~idle, np.ones(ratio_count, bool))
    return _Ties(leader[kept], led[kept], factor[kept], drop[kept])


def _sure_pressures(nodes: Nodes, ties: _Ties) -> tuple[Floats, Floats] | None:
    """The highest U that each node can count on, and the lowest that suffices downstream. None if they never settle."""
    leader, led, factor, drop = ties
    offered = nodes.u_max.copy()
    wanted = nodes.u_min.copy()
    for _ in range(2 * len(offered)):
        before = np.append(offered, wanted)
        with np.errstate(invalid="ignore"):
            np.minimum.at(offered, led, np.fmax(factor * offered[leader] - drop, nodes.u_min[led]))
        np.maximum.at(wanted, leader, np.minimum((wanted[led] + drop) / factor, nodes.u_max[leader]))
        if np.array_equal(before, np.append(offered, wanted)):
            return offered, wanted
    return None
