"""Pipes that can have no pressure drop, such as one beside an open valve.

Such a pipe carries nothing, but its cone has no interior, so the market's dual would not be attained: prices would
blur, and the optimality conditions would miss real clearings. Fixing its flow at zero restores both.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from oefcore.formulations.gas.equations import pressure_arcs
from oefcore.formulations.gas.network import GasNetwork
from oefcore.graphs import adjacency


def with_stalled_pipes(net: GasNetwork) -> GasNetwork:
    pipes, count = net.pipes, net.node_count
    if not len(pipes.row):
        return net
    leader, led, factor = pressure_arcs(net)
    # Around a cycle along which pressure cannot rise, it cannot fall either.
    level = factor <= 1
    graph = adjacency(count, leader[level], led[level])
    cycle = connected_components(graph, connection="strong")[1]
    # Or the limits leave no room between the highest inlet and the lowest outlet.
    highest, lowest = net.nodes.u_max.copy(), net.nodes.u_min.copy()
    for _ in range(count):
        before = np.concatenate([highest, lowest])
        np.minimum.at(highest, led, factor * highest[leader])
        np.maximum.at(lowest, leader, lowest[led] / factor)
        if np.array_equal(before, np.concatenate([highest, lowest])):
            break
    stalled = (cycle[pipes.start] == cycle[pipes.end]) | (highest[pipes.start] <= lowest[pipes.end] + 1e-12)
    return replace(net, pipes=pipes._replace(capacity=np.where(stalled, 0.0, pipes.flow_max)))
