"""What an outage leaves of the gas networks: for each period, a steady network without the lost elements."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from oefcore.arrays import Flags, Indices, joined
from oefcore.elements import LINK_TABLES
from oefcore.formulations.gas.network import GasNetwork, taken
from oefcore.graphs import adjacency, components, grouped
from oefcore.search.security.outages import Outages
from oefcore.tables.system import System


class Damage(NamedTuple):
    """One connected network in one period, before and after an outage."""

    outage: int
    period: int
    before: GasNetwork
    after: GasNetwork


def damages(system: System, net: GasNetwork, outages: Outages) -> Iterator[Damage]:
    """An outage that reaches into several networks damages each on its own."""
    if (outages.table == "branches").all():
        return
    steady = _steady(net)
    period_of_node = system.period_of("gas_nodes")[steady.nodes.row]
    for part in steady.markets():
        pipes = _lost(system, outages, "pipes", part.pipes.row)
        compressors = np.where(part.links.table == LINK_TABLES.index("compressors"), part.links.row, -1)
        links = _lost(system, outages, "compressors", compressors)
        wells = _lost(system, outages, "wells", source_rows(part, "wells", "supply"))
        for outage in sorted({*pipes, *links, *wells}):
            after = _without(part, pipes.get(outage, []), links.get(outage, []), wells.get(outage, []))
            yield Damage(outage, int(period_of_node[part.nodes.place[0]]), part, after)


def source_rows(net: GasNetwork, table: str, variable: str) -> Indices:
    """By source: the row of the table whose variable of that name it is, or -1."""
    rows = np.full(len(net.offer.cost), -1)
    if group := net.offer.groups.get((table, variable)):
        rows[group.columns] = group.rows
    return rows[net.sources.place]


def _steady(net: GasNetwork) -> GasNetwork:
    """Line pack and the stores' levels do not count, and no demand may be shed."""
    pipes, links, sources, units = net.pipes, net.links, net.sources, net.units
    count = len(pipes.row)
    unknown = np.full(count, np.nan)
    market = components(net.node_count, np.append(pipes.start, links.start), np.append(pipes.end, links.end))
    flows = (sources.weight != 0) & (source_rows(net, "gas_nodes", "unserved") < 0)
    return replace(
        net,
        nodes=net.nodes._replace(market=market, packed=np.zeros(net.node_count, bool)),
        pipes=pipes._replace(pack=np.zeros(count), previous=np.arange(count), initial=unknown, final=unknown),
        sources=taken(sources, flows),
        units=units._replace(lower=np.minimum(units.lower, 0.0), upper=np.maximum(units.upper, 0.0)),
        storage=(),
    )


def _lost(system: System, outages: Outages, table: str, rows: Indices) -> dict[int, list[int]]:
    """By outage: the places among `rows` of its members from this table. A row of -1 is of another table."""
    outage, element = outages.members_in(table)
    place_of_element = np.full(system.count(table), -1)
    place_of_element[rows[rows >= 0] % max(system.count(table), 1)] = np.flatnonzero(rows >= 0)
    place = place_of_element[element]
    outage, place = outage[place >= 0], place[place >= 0]
    return {int(outage[own[0]]): place[own].tolist() for own in grouped(outage)}


def _without(net: GasNetwork, pipes: list[int], links: list[int], sources: list[int]) -> GasNetwork:
    def others(count: int, lost: list[int]) -> Flags:
        kept = np.ones(count, bool)
        kept[lost] = False
        return kept

    kept_pipes = others(len(net.pipes.row), pipes)
    return replace(
        net,
        pipes=taken(net.pipes, kept_pipes, previous=np.cumsum(kept_pipes) - 1),
        links=taken(net.links, others(len(net.links.row), links)),
        sources=taken(net.sources, others(len(net.sources.node), sources)),
    )


def supplied(net: GasNetwork, exact: bool) -> Flags:
    """By node: whether gas can reach it from a well or a store. Under the exact law any pipe may flow either way."""
    pipes, links = net.pipes, net.links
    feeding = (net.sources.weight > 0) & (net.sources.upper > 0)
    origins = np.append(net.sources.node[feeding], np.flatnonzero(net.nodes.demand < 0))
    top = net.node_count  # a node that feeds all origins
    turning_pipes = pipes.two_way | exact
    turning_links = links.reversible | (links.flow_min < 0)
    starts = [np.full(len(origins), top), pipes.start, links.start, pipes.end[turning_pipes], links.end[turning_links]]
    ends = [origins, pipes.end, links.end, pipes.start[turning_pipes], links.start[turning_links]]
    graph = adjacency(top + 1, joined(starts, int), joined(ends, int))
    reached = np.zeros(top + 1, bool)
    reached[breadth_first_order(graph, top, return_predecessors=False)] = True
    return reached[:top]
