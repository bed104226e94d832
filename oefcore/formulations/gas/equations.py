"""The lower level: the rows of a gas market. docs/model.md gives the symbols."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from oefcore.arrays import Flags, Floats, Indices, sum_at
from oefcore.conic.builder import Builder, Term, Values, matrix_term
from oefcore.conic.nonlinear import Squares
from oefcore.formulations.gas.network import GasNetwork, Links

DROP_SIZE = 0.1  # balances the two sides of a pipe's cone; any positive value gives the same set


@dataclass
class GasColumns:
    """Where a network's variables and rows stand in a program."""

    supply: Indices
    flow: Indices
    link_flow: Indices
    u: Indices  # squared pressure, or where `packed` the pressure itself
    burn: Indices
    packed: Flags
    balance: Indices = field(init=False)  # rows
    rows: dict[str, tuple[Indices, Indices]] = field(default_factory=dict)  # by block: its rows, and the arcs of those

    def groups(self) -> tuple[Indices, ...]:
        """In the order of `GasFlow`."""
        return self.supply, self.flow, self.link_flow, self.u, self.burn


class GasFlow(NamedTuple):
    """The scaled values of a network's variables at one point."""

    supply: Floats
    flow: Floats
    link_flow: Floats
    u: Floats  # always squared
    burn: Floats

    @classmethod
    def read(cls, v: GasColumns, x: Floats) -> "GasFlow":
        return cls(x[v.supply], x[v.flow], x[v.link_flow], np.where(v.packed, x[v.u] ** 2, x[v.u]), x[v.burn])

    def errors(self, net: GasNetwork) -> Floats:
        """By pipe: the drop in squared pressure that its flow does not explain."""
        pipes = net.pipes
        return self.u[pipes.start] - self.u[pipes.end] - pipes.resistance * self.flow * np.abs(self.flow)

    def gap(self, net: GasNetwork) -> float:
        """The largest miss of the Weymouth equation."""
        return float(np.abs(self.errors(net)).max(initial=0.0))

    def within(self, market: GasNetwork) -> "GasFlow":
        """The part of the whole network's flow that lies in one market."""
        places = market.sources.place, market.pipes.place, market.links.place, market.nodes.place, market.units.place
        return GasFlow(*(values[place] for values, place in zip(self, places, strict=True)))


def gas_variables(builder: Builder, net: GasNetwork, packed: Flags | None = None) -> GasColumns:
    pipes = net.pipes
    nodes = net.nodes
    packed = nodes.packed if packed is None else packed
    return GasColumns(
        builder.variables("supply", len(net.sources.node), net.sources.lower, net.sources.upper),
        builder.variables("pipe flow", len(pipes.row), 0.0, pipes.capacity),
        builder.variables("link flow", len(net.links.row), net.links.flow_min, net.links.flow_max),
        builder.variables("pressure", net.node_count, potential(nodes.u_min, packed), potential(nodes.u_max, packed)),
        builder.variables("burn", len(net.units.row), net.units.lower, net.units.upper),
        packed,
    )


def potential(squared: Floats, packed: Flags) -> Floats:
    """A pressure or a ratio as the variables state it: squared, except in a market with line pack."""
    return np.where(packed, np.sqrt(squared), squared) if packed.any() else squared


def add_gas(builder: Builder, net: GasNetwork, weight: Values, extra: Sequence[Term] = ()) -> GasColumns:
    """The market's own problem, with its cost times `weight`. `extra` terms feed the node balances."""
    v = add_network(builder, net, weight, extra)
    pipe_cones(builder, net, v)
    return v


def add_exact_gas(
    builder: Builder, net: GasNetwork, weight: Values, start: GasFlow | None, extra: Sequence[Term] = ()
) -> GasColumns:
    """The same with the Weymouth equality, under which any pipe may flow either way."""
    v = add_network(builder, net, weight, extra)
    builder.bound(v.flow, -net.pipes.flow_max, net.pipes.flow_max)
    weymouth_law(builder, net, v)
    if start:
        for columns, values in zip(v.groups(), start._replace(u=potential(start.u, v.packed)), strict=True):
            builder.start_at(columns, values)
    return v


def add_network(builder: Builder, net: GasNetwork, weight: Values, extra: Sequence[Term] = ()) -> GasColumns:
    """All but the pipes' law."""
    v = gas_variables(builder, net)
    supply_cost(builder, net, v, weight)
    node_balance(builder, net, v, [*extra, *line_pack(builder, net, v.u)])
    storage(builder, net, v)
    ratio_limits(builder, net, v)
    return v


def supply_cost(builder: Builder, net: GasNetwork, v: GasColumns, weight: Values) -> None:
    builder.cost(v.supply, weight * net.sources.price, weight * net.sources.slope)


def cost_of(net: GasNetwork, supply: Floats) -> Floats:
    """What each source's supply costs, in money."""
    sources = net.sources
    return (sources.price + sources.slope * supply / 2) * supply * net.source_money


def node_balance(builder: Builder, net: GasNetwork, v: GasColumns, extra: Sequence[Term] = ()) -> None:
    """Supplies + inflow - outflow = demand + burn. Its duals are the nodal prices."""
    terms = [
        (net.sources.node, v.supply, net.sources.weight),
        (net.pipes.end, v.flow, 1.0),
        (net.pipes.start, v.flow, -1.0),
        (net.links.end, v.link_flow, net.links.gain),
        (net.links.start, v.link_flow, -1.0),
        (net.units.node, v.burn, -1.0),
        *extra,
    ]
    v.balance = builder.zero("node balance", net.node_count, terms, -firm_demand(net))


def firm_demand(net: GasNetwork) -> Floats:
    """Less the gas that pipes start with, which `line_pack` counts as taken anew in their first period."""
    pipes = net.pipes
    demand = net.nodes.demand.copy()
    given = ~np.isnan(pipes.initial)
    if given.any():
        for ends in (pipes.start, pipes.end):
            np.subtract.at(demand, ends[given], pipes.initial[given] / 2)
    return demand


def line_pack(builder: Builder, net: GasNetwork, pressure: Indices) -> list[Term]:
    """Each end gives half of what a pipe gains. Returns those terms of the balances, and adds the final least."""
    pipes = net.pipes
    of = np.flatnonzero(pipes.pack)
    if not len(of):
        return []
    _final_line_pack(builder, net, pressure)
    # Half of the gain, which goes with the mean of two pressures. A given start is part of `firm_demand`.
    taken_now = pipes.pack[of] / 4
    held_before = np.where(np.isnan(pipes.initial[of]), taken_now, 0.0)
    before = pipes.previous[of]
    terms: list[Term] = []
    for balance in (pipes.start, pipes.end):
        for ends in (pipes.start, pipes.end):
            terms.append((balance[of], pressure[ends[of]], -taken_now))
            terms.append((balance[of], pressure[ends[before]], held_before))
    return terms


def _final_line_pack(builder: Builder, net: GasNetwork, pressure: Indices) -> None:
    """One row for each pipe that owes gas at the end, or for all of a market's pooled pipes together."""
    pipes = net.pipes
    owing = np.flatnonzero(~np.isnan(pipes.final))
    label = np.where(pipes.pooled, -1 - net.nodes.market[pipes.start], pipes.place)  # negative for a market
    groups, group = np.unique(label[owing], return_inverse=True)
    unweighted = pipes.weight.max() / pipes.weight[owing]
    held: list[Term] = [
        (group, pressure[ends[owing]], unweighted * pipes.pack[owing] / 2) for ends in (pipes.start, pipes.end)
    ]
    owed = sum_at(group, unweighted * pipes.final[owing], len(groups))
    builder.nonnegative("final line pack", len(groups), held, -owed)


def storage(builder: Builder, net: GasNetwork, v: GasColumns) -> None:
    """The rows that the sources bring with them, such as a store's levels."""
    for block in net.storage:
        add = builder.zero if block.equal else builder.nonnegative
        rows = add(block.name, len(block.rows), [matrix_term(block.matrix, v.supply)], block.offset)
        v.rows[f"{block.table} {block.name}"] = rows, block.rows


def pressure_drop(net: GasNetwork, v: GasColumns, of: Indices | slice = slice(None)) -> list[tuple[Indices, Values]]:
    """The terms of U_start - U_end."""
    return [(v.u[net.pipes.start[of]], 1.0), (v.u[net.pipes.end[of]], -1.0)]


def pipe_cones(builder: Builder, net: GasNetwork, v: GasColumns) -> None:
    """R f² ≤ U_start - U_end."""
    pipes = net.pipes
    packed = v.packed[pipes.start]
    has_law = ~np.isnan(pipes.resistance)
    of = np.flatnonzero(has_law & ~packed)
    drop = pressure_drop(net, v, of)
    root = [(v.flow[of], 2 * np.sqrt(DROP_SIZE * pipes.resistance[of]))]
    v.rows["pipe"] = builder.cones("pipe", len(of), (drop, DROP_SIZE), (root, 0.0), (drop, -DROP_SIZE)), of
    if len(of := np.flatnonzero(has_law & packed)):
        ends = v.u[pipes.start[of]], v.u[pipes.end[of]]
        v.rows["packed pipe"] = pressure_cones(builder, *ends, v.flow[of], pipes.resistance[of]), of


def pressure_cones(builder: Builder, inlet: Indices, outlet: Indices, flow: Indices, resistance: Floats) -> Indices:
    """The same in pressures: ‖(√R f, outlet)‖ ≤ inlet."""
    tails = ([(flow, np.sqrt(resistance))], 0.0), ([(outlet, 1.0)], 0.0)
    return builder.cones("packed pipe", len(flow), ([(inlet, 1.0)], 0.0), *tails)


def weymouth_law(builder: Builder, net: GasNetwork, v: GasColumns) -> None:
    """U_start - U_end = R f |f|."""
    pipes = net.pipes
    packed = v.packed[pipes.start]  # there the variables are pressures, so the drop is no linear term
    linear_drop = [(u, np.where(packed, 0.0, sign)) for u, sign in pressure_drop(net, v)]
    rows = builder.zero("weymouth", len(v.flow), linear_drop)
    v.rows["weymouth"] = rows, np.arange(len(rows))
    builder.smooth(Squares(rows, v.flow[None], -pipes.resistance, signed=True))
    for pressure, sign in pressure_drop(net, v):
        builder.smooth(Squares(rows[packed], pressure[None, packed], np.full(packed.sum(), sign)))


def ratio_rows(net: GasNetwork) -> tuple[Indices, Indices, Floats]:
    """The links' ratio limits as U_led ≤ factor·U_leader: the leaders, the led and the factors."""
    return ratio_rows_between(net.links, net.links.low, net.links.high)


def ratio_rows_between(links: Links, low: Floats, high: Floats) -> tuple[Indices, Indices, Floats]:
    """The same for other limits on U_end / U_start."""
    capped = np.isfinite(high)
    floored = low > 0
    leader = np.append(links.start[capped], links.end[floored])
    led = np.append(links.end[capped], links.start[floored])
    return leader, led, np.append(high[capped], 1 / low[floored])


def pressure_arcs(net: GasNetwork) -> tuple[Indices, Indices, Floats]:
    """The pipes, which act as ratio rows with a factor of one, and then `ratio_rows`."""
    pipes = net.pipes
    leader, led, factor = ratio_rows(net)
    return np.append(pipes.start, leader), np.append(pipes.end, led), np.append(np.ones(len(pipes.row)), factor)


def ratio_limits(builder: Builder, net: GasNetwork, v: GasColumns) -> None:
    """low·U_start ≤ U_end ≤ high·U_start, as one equality where the two are the same."""
    links = net.links
    rigid = links.low == links.high
    for name, add, chosen, squared, sign in (
        ("fixed ratio", builder.zero, rigid, links.high, 1.0),
        ("ratio max", builder.nonnegative, ~rigid & np.isfinite(links.high), links.high, 1.0),
        ("ratio min", builder.nonnegative, ~rigid & (links.low > 0), links.low, -1.0),
    ):
        of = np.flatnonzero(chosen)
        ratio = potential(squared[of], v.packed[links.start[of]])
        terms: list[Term] = [(v.u[links.start[of]], sign * ratio), (v.u[links.end[of]], -sign)]
        v.rows[name] = add(name, len(of), terms), of
