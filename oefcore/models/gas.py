"""The lower level: the primal rows of a gas market. docs/model.md gives the symbols."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from oefcore.arrays import Floats, Indices
from oefcore.conic.builder import Builder, Term, Values
from oefcore.models.gas_network import GasNetwork


@dataclass
class GasColumns:
    supply: Indices
    flow: Indices
    link_flow: Indices
    u: Indices
    burn: Indices
    balance: Indices = field(init=False)  # rows


class GasFlow(NamedTuple):
    supply: Floats
    flow: Floats
    link_flow: Floats
    u: Floats
    burn: Floats

    @classmethod
    def read(cls, v: GasColumns, x: Floats) -> "GasFlow":
        return cls(x[v.supply], x[v.flow], x[v.link_flow], x[v.u], x[v.burn])

    def errors(self, net: GasNetwork) -> Floats:
        """By pipe: the drop in squared pressure that its flow does not explain."""
        pipes = net.pipes
        return self.u[pipes.start] - self.u[pipes.end] - pipes.resistance * self.flow * np.abs(self.flow)

    def gap(self, net: GasNetwork) -> float:
        return float(np.abs(self.errors(net)).max(initial=0.0))

    def within(self, net: GasNetwork, market: GasNetwork) -> "GasFlow":
        """The part that lies in one of the network's markets."""
        inside = net.nodes.market == market.nodes.market[0]
        masks = (
            inside[net.sources.node],
            inside[net.pipes.start],
            inside[net.links.start],
            inside,
            inside[net.units.node],
        )
        return GasFlow(*(values[mask] for values, mask in zip(self, masks, strict=True)))


def gas_variables(builder: Builder, net: GasNetwork) -> GasColumns:
    pipes = net.pipes
    return GasColumns(
        builder.variables(len(net.sources.row), net.sources.lower, net.sources.upper),
        builder.variables(len(pipes.row), 0.0, pipes.capacity),
        builder.variables(len(net.links.row), net.links.flow_min, net.links.flow_max),
        builder.variables(net.node_count, net.nodes.u_min, net.nodes.u_max),
        builder.variables(len(net.units.row), net.units.lower, net.units.upper),
    )


def add_gas(builder: Builder, net: GasNetwork, weight: Values, extra: Sequence[Term] = ()) -> GasColumns:
    """The market's own problem, with its cost times `weight`. `extra` terms feed the node balances."""
    v = gas_variables(builder, net)
    supply_cost(builder, net, v, weight)
    node_balance(builder, net, v, extra)
    pipe_cones(builder, net, v)
    ratio_limits(builder, net, v)
    return v


def supply_cost(builder: Builder, net: GasNetwork, v: GasColumns, weight: Values) -> None:
    builder.cost(v.supply, weight * net.sources.price, weight * net.sources.slope)


def cost_of(net: GasNetwork, supply: Floats) -> Floats:
    """What each source's supply costs, in money."""
    sources = net.sources
    return (sources.price + sources.slope * supply / 2) * supply * net.source_money


def node_balance(builder: Builder, net: GasNetwork, v: GasColumns, extra: Sequence[Term] = ()) -> None:
    terms = [
        (net.sources.node, v.supply, 1.0),
        (net.pipes.end, v.flow, 1.0),
        (net.pipes.start, v.flow, -1.0),
        (net.links.end, v.link_flow, net.links.gain),
        (net.links.start, v.link_flow, -1.0),
        (net.units.node, v.burn, -1.0),
        *extra,
    ]
    v.balance = builder.zero("node balance", net.node_count, terms, -net.nodes.demand)


def pressure_drop(net: GasNetwork, v: GasColumns) -> list[tuple[Indices, Values]]:
    return [(v.u[net.pipes.start], 1.0), (v.u[net.pipes.end], -1.0)]


def pipe_cones(builder: Builder, net: GasNetwork, v: GasColumns) -> None:
    """R f² ≤ U_start - U_end."""
    drop, size = pressure_drop(net, v), 0.1
    root = [(v.flow, 2 * np.sqrt(size * net.pipes.resistance))]
    builder.cones("pipe", len(v.flow), (drop, size), (root, 0.0), (drop, -size))


def ratio_rows(net: GasNetwork) -> tuple[Indices, Indices, Floats]:
    """The links' ratio limits as U_led ≤ factor·U_leader: the leaders, the led and the factors."""
    links = net.links
    capped, floored = np.isfinite(links.high), links.low > 0
    return (
        np.concatenate([links.start[capped], links.end[floored]]),
        np.concatenate([links.end[capped], links.start[floored]]),
        np.concatenate([links.high[capped], 1 / links.low[floored]]),
    )


def pressure_arcs(net: GasNetwork) -> tuple[Indices, Indices, Floats]:
    """The pipes, which act as ratio rows with a factor of one, and then `ratio_rows`."""
    pipes, (leader, led, factor) = net.pipes, ratio_rows(net)
    return np.append(pipes.start, leader), np.append(pipes.end, led), np.append(np.ones(len(pipes.row)), factor)


def ratio_limits(builder: Builder, net: GasNetwork, v: GasColumns) -> None:
    links = net.links
    rigid = links.low == links.high
    for name, add, of, ratio, sign in (
        ("fixed ratio", builder.zero, rigid, links.high, 1.0),
        ("ratio max", builder.nonnegative, ~rigid & np.isfinite(links.high), links.high, 1.0),
        ("ratio min", builder.nonnegative, ~rigid & (links.low > 0), links.low, -1.0),
    ):
        add(name, int(of.sum()), [(v.u[links.start[of]], sign * ratio[of]), (v.u[links.end[of]], -sign)])
