"""How much gas each node can give or take, and so the most that any arc has to carry."""

from typing import NamedTuple

import numpy as np

from oefcore.arrays import Flags, Floats, sum_at
from oefcore.formulations.gas.network import gas_network_of
from oefcore.problems.presolve.reduction import always
from oefcore.tables.system import System


class Injections(NamedTuple):
    """By row of gas_nodes, in the case's units: the range of what a node feeds into its arcs."""

    least: Floats
    most: Floats


def injections_of(system: System, burn: Floats | None) -> Injections:
    """The trades may always stand still. A `burn`, by row of gas_units, may be more than the units could use."""
    net = gas_network_of(system)
    sources = net.sources
    units = net.units
    feeds = sources.weight != 0
    ends = np.sort(sources.weight[feeds] * np.array([sources.lower[feeds], sources.upper[feeds]]), axis=0)

    def total(supplied: Floats, burnt: Floats) -> Floats:
        scaled = sum_at(sources.node[feeds], supplied, net.node_count) - sum_at(units.node, burnt, net.node_count)
        by_row = np.zeros(len(system.gas_nodes))
        by_row[net.nodes.row] = (scaled - net.nodes.demand) * net.nodes.flow_unit
        return by_row

    least = total(ends[0], np.maximum(units.upper, 0.0))
    if burn is not None:
        least -= sum_at(system.rows["gas_units", "node"], burn, len(least))
    return Injections(least, total(ends[1], np.minimum(units.lower, 0.0)))


def throughput_of(system: System, burn: Floats | None) -> Floats:
    """By period: what all nodes can give, or what all can take with the fuel on its way, whichever is less.

    No arc carries more in a steady flow that does not go round in a circle.
    """
    injections = injections_of(system, burn)
    periods = len(system.hours)
    given = np.maximum(injections.most, 0.0).reshape(periods, -1).sum(axis=1)
    taken = np.maximum(-injections.least, 0.0).reshape(periods, -1).sum(axis=1)
    arriving = (1 - system.compressors.fuel_fraction).reshape(periods, -1).prod(axis=1)
    return np.minimum(given, taken / arriving)


def has_ample_limit(system: System, table: str, throughput: Floats) -> Flags:
    """By arc: whether its flow_max lies beyond the throughput in every period."""
    flow_max = system.tables[table].flow_max
    return always(system, np.isinf(flow_max) | (flow_max > throughput[system.period_of(table)]))
