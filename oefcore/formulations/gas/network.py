"""In-service gas networks of all periods, scaled, with every arc pointing the way its gas may flow.

A scaled flow is an amount over its period's weighted hours, so that one scaled price is the same money in all periods.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from oefcore.arrays import Flags, Floats, Indices, joined, open_if_huge, sum_at, typical
from oefcore.elements import KINDS, LINK_TABLES, TRADE_TABLES
from oefcore.elements.offer import Constraints, Injections, Offer
from oefcore.elements.pipes import initial_line_pack, weymouth_constants
from oefcore.tables.system import Rows, System


class Nodes(NamedTuple):
    place: Indices  # in the whole system's network, as in each group below
    row: Indices  # of its table
    market: Indices
    demand: Floats
    u_min: Floats
    u_max: Floats
    flow_unit: Floats  # the case's gas units per hour in one scaled flow
    weighted_hours: Floats
    pressure_unit: Floats
    packed: Flags  # its market has line pack, and so is written in pressures instead of their squares


class Pipes(NamedTuple):
    place: Indices
    row: Indices
    start: Indices
    end: Indices
    sign: Floats  # -1 where start is the case's to_node
    resistance: Floats  # NaN for a pipe that only holds gas, in a transport network
    flow_max: Floats
    capacity: Floats  # in the market: flow_max, or 0 for a stalled pipe
    two_way: Flags
    pack: Floats  # the gas held for each unit of mean pressure
    previous: Indices  # the same pipe in the period before
    initial: Floats  # the gas held before its first period; NaN where it is cyclic, and in later periods
    final: Floats  # the least after its last; else NaN
    pooled: Flags  # that least holds only for the sum over its market's pipes, as in a window of a rolled horizon
    weight: Floats  # of its period: the three amounts above are scaled in proportion to it


class Links(NamedTuple):
    """Compressors, valves and regulators: low·U_start ≤ U_end ≤ high·U_start."""

    place: Indices
    row: Indices
    table: Indices  # its place in LINK_TABLES
    start: Indices
    end: Indices
    sign: Floats
    gain: Floats
    low: Floats
    high: Floats
    back_gain: Floats  # the same three once it is turned round
    back_low: Floats
    back_high: Floats
    flow_min: Floats
    flow_max: Floats
    reversible: Flags


class Sources(NamedTuple):
    """The market's own variables: supplies, unserved demand, and the flows and levels of stores."""

    place: Indices
    node: Indices
    weight: Floats  # of each in its node's balance
    lower: Floats
    upper: Floats
    price: Floats
    slope: Floats


class Units(NamedTuple):
    """The operator's trades. A sale is a negative burn."""

    place: Indices
    row: Indices
    table: Indices  # its place in TRADE_TABLES
    node: Indices
    lower: Floats
    upper: Floats
    burn_per_mw: Floats
    fixed_burn: Floats  # on top of that, whatever the output


@dataclass(frozen=True, eq=False)
class GasNetwork:
    nodes: Nodes
    pipes: Pipes
    links: Links
    sources: Sources
    units: Units
    storage: tuple[Constraints, ...]  # rows over the sources
    offer: Injections  # the whole system's sources, by name
    price_unit: float
    price_floor: float
    price_cap: float

    @property
    def node_count(self) -> int:
        return len(self.nodes.row)

    @property
    def node_money(self) -> Floats:
        """The worth of one scaled flow at one scaled price. It is the same throughout a market."""
        return self.nodes.flow_unit * self.nodes.weighted_hours * self.price_unit

    @property
    def money(self) -> float:
        """`node_money`, in a network that is a single market."""
        return float(self.nodes.flow_unit[0] * self.nodes.weighted_hours[0]) * self.price_unit

    @property
    def source_money(self) -> Floats:
        return self.node_money[self.sources.node]

    @property
    def is_steady(self) -> bool:
        return not self.storage and not self.nodes.packed.any()

    @property
    def choices(self) -> Flags:
        """By arc, the pipes and then the links: whether its direction is the market's choice."""
        return np.append(self.pipes.two_way, self.links.reversible)

    @property
    def backwards(self) -> Flags:
        """By arc."""
        return np.append(self.pipes.sign, self.links.sign) < 0

    def pointing(self, backwards: Flags) -> GasNetwork:
        """The network with these arcs against the case's direction, and all others with it."""
        flipped, pipes, links = np.split(backwards != self.backwards, [len(self.pipes.row)]), self.pipes, self.links
        ends = ("start", "end")
        pipes = _swapped(pipes._replace(capacity=pipes.flow_max), flipped[0], ends)
        links = _swapped(links, flipped[1], ends, *((name, f"back_{name}") for name in ("gain", "low", "high")))
        return replace(self, pipes=pipes, links=links)

    def as_drawn(self) -> GasNetwork:
        """With every arc in the case's own direction."""
        return self.pointing(np.zeros(len(self.backwards), bool))

    def pointing_links(self, backwards: Flags) -> GasNetwork:
        """With these links against the case's direction. The pipes keep the case's, as under the exact law."""
        return self.pointing(backwards & (np.arange(len(backwards)) >= len(self.pipes.row)))

    def arcs_of(self, part: GasNetwork) -> Indices:
        """Where the arcs of one of the whole network's markets stand among its own."""
        return np.append(part.pipes.place, len(self.pipes.row) + part.links.place)

    def markets(self) -> list[GasNetwork]:
        return [self.part(self.nodes.market == label) for label in np.unique(self.nodes.market)]

    def part(self, inside: Flags) -> GasNetwork:
        """`inside` flags the nodes of whole markets."""
        if inside.all():
            return self
        node, pipes, sources = (
            np.cumsum(inside, dtype=np.int32) - 1,
            inside[self.pipes.start],
            inside[self.sources.node],
        )
        storage = []
        for block in self.storage:
            if len(kept := np.flatnonzero(abs(block.matrix) @ sources)):
                matrix, rows = block.matrix[kept][:, sources], block.rows[kept]
                storage.append(
                    block._replace(matrix=matrix, rows=rows, offset=block.offset[kept], rate=block.rate[kept])
                )
        return replace(
            self,
            nodes=taken(self.nodes, inside),
            pipes=taken(self.pipes, pipes, start=node, end=node, previous=np.cumsum(pipes) - 1),
            links=taken(self.links, inside[self.links.start], start=node, end=node),
            sources=taken(self.sources, sources, node=node),
            units=taken(self.units, inside[self.units.node], node=node),
            storage=tuple(storage),
        )


def taken(group: Any, kept: Flags, **renumbered: Indices) -> Any:
    at = np.flatnonzero(kept)
    fields = zip(group._fields, group, strict=True)
    return group._make(renumbered[name][values[at]] if name in renumbered else values[at] for name, values in fields)


def _swapped(arcs: Any, flipped: Flags, *pairs: tuple[str, str]) -> Any:
    changes = {"sign": np.where(flipped, -arcs.sign, arcs.sign)}
    for pair in pairs:
        for own, other in (pair, pair[::-1]):
            changes[own] = np.where(flipped, getattr(arcs, other), getattr(arcs, own))
    return arcs._replace(**changes)


def gas_network_of(system: System) -> GasNetwork:
    """With every arc in the case's own direction."""
    offer = Offer()
    for name, kind in KINDS.items():
        if kind.supply and len(rows := system.on(name)):
            kind.supply(rows, offer)
    at, variable, weight = offer.triplets("gas")
    at, weight = at[np.argsort(variable)], weight[np.argsort(variable)]
    trades = _trades(system)
    nodes = _nodes(system, trades)
    price_unit = typical(system.on("wells").price, system.price_cap / 10 or 1.0)
    offered, money = offer.finish(nodes.flow_unit[at]), (nodes.flow_unit * nodes.weighted_hours * price_unit)[at]
    unit = nodes.flow_unit[trades.node]
    return GasNetwork(
        nodes,
        _pipes(system.on("pipes"), nodes),
        _links(system, nodes),
        Sources(
            np.arange(len(at)),
            at,
            weight,
            offered.lower,
            offered.upper,
            offered.cost / money,
            offered.quadratic / money,
        ),
        trades._replace(
            lower=open_if_huge(trades.lower / unit),
            upper=open_if_huge(trades.upper / unit),
            burn_per_mw=trades.burn_per_mw / unit,
            fixed_burn=trades.fixed_burn / unit,
        ),
        offered.constraints,
        offered,
        price_unit,
        system.price_floor / price_unit,
        system.price_cap / price_unit,
    )


def _trades(system: System) -> Units:
    """In the case's units."""
    parts: list[tuple[Any, ...]] = []
    for number, name in enumerate(TRADE_TABLES):
        rows, trade_of = system.on(name), KINDS[name].trade
        if trade_of and (len(rows) or not parts):
            trade = trade_of(rows)
            fixed = np.broadcast_to(trade.fixed, len(rows))
            ends = np.sort([trade.rate * trade.p_min, trade.rate * trade.p_max], axis=0) + fixed
            parts.append((rows.index, np.full(len(rows), number), trade.node, *ends, trade.rate, fixed))
    fields = [np.concatenate(part) for part in zip(*parts, strict=True)]
    return Units(np.arange(len(fields[0])), *fields)


def _nodes(system: System, trades: Units) -> Nodes:
    """Each market's flows are scaled by a quarter of what it can trade in a period, its pressures by its
    highest limit.
    """
    nodes, wells, pipes = system.on("gas_nodes"), system.on("wells"), system.on("pipes")
    count, hours, low, high = len(nodes), nodes.weighted_hours, nodes.pressure_min, nodes.pressure_max
    market = system.places["gas_nodes"][system.market[nodes.index]]

    def total(at: Indices, rates: Floats) -> Floats:
        return sum_at(market[at], rates * hours[at], count)

    load = 2 * np.abs(system.buses.p_demand).sum() / len(system.hours) or np.inf  # a huge p_max must not set the scale
    fixed = total(nodes.place, np.abs(nodes.demand))
    wanted = fixed + total(
        trades.node, np.minimum(np.maximum(trades.upper, -trades.lower), np.abs(trades.burn_per_mw) * load)
    )
    traded = np.maximum(fixed, np.minimum(wanted, total(wells.at("node"), np.abs(wells.supply_max))))
    spanned = np.bincount(
        np.unique(market * np.int64(len(system.hours)) + nodes.period) // len(system.hours), minlength=count
    )
    traded = np.where(np.isfinite(traded), traded, fixed) / np.maximum(spanned, 1)
    flow = np.where(traded > 0, traded / 4, typical(wells.supply_max))[market] / hours
    # A limit far above the others stands for "none", and must not set the scale.
    usual = np.isfinite(high) & (high <= 20 * high.min(initial=np.inf))
    pressure = np.zeros(count)
    np.maximum.at(pressure, market, np.where(usual, high, low))
    pressure = np.where(pressure > 0, pressure, typical(high))[market]
    packed = np.isin(market, market[pipes.at("from_node")[holds_gas(pipes)]])
    limits = (low / pressure) ** 2, open_if_huge((high / pressure) ** 2)
    return Nodes(nodes.place, nodes.index, market, nodes.demand / flow, *limits, flow, hours, pressure, packed)


def holds_gas(pipes: Rows) -> Flags:
    """Whether each pipe's line pack can change."""
    packs = pipes.line_pack > 0
    if not packs.any():
        return packs
    sequence = pipes.system.timeline.sequence
    lasts = np.bincount(sequence)[sequence[pipes.period]] > 1
    return packs & (lasts | ~np.isnan(initial_line_pack(pipes)))


def _pipes(pipes: Rows, nodes: Nodes) -> Pipes:
    start, end = pipes.at("from_node"), pipes.at("to_node")
    flow, pressure = nodes.flow_unit[start], nodes.pressure_unit[start]
    resistance = (flow / (weymouth_constants(pipes.system)[pipes.index] * pressure)) ** 2
    flow_max, amount, holds = open_if_huge(pipes.flow_max / flow), flow * pipes.hours, holds_gas(pipes)
    previous, initial, final = pipes.place, np.full(len(pipes), np.nan), np.full(len(pipes), np.nan)
    pooled = np.zeros(len(pipes), bool)
    if holds.any():
        chain, began = pipes.chain(), np.where(holds, initial_line_pack(pipes), np.nan)
        owed = began
        if "pooled" in pipes.system.pipes.columns:
            owed, pooled = np.where(holds, pipes.line_pack_final, np.nan), pipes.pooled
        previous = np.where(holds, chain.previous, previous)
        initial, final = np.where(chain.first, began, np.nan) / amount, np.where(chain.last, owed, np.nan) / amount
    packing = holds * pipes.line_pack * pressure / amount, previous, initial, final, pooled
    return Pipes(
        pipes.place,
        pipes.index,
        start,
        end,
        np.ones(len(pipes)),
        resistance,
        flow_max,
        flow_max,
        pipes.two_way,
        *packing,
        pipes.system.timeline.weights[pipes.period],
    )


def _links(system: System, nodes: Nodes) -> Links:
    parts: list[tuple[Any, ...]] = []
    for number, name in enumerate(LINK_TABLES):
        rows, ways_of = system.on(name), KINDS[name].ways
        if ways_of and (len(rows) or not parts):
            ways, start, ones = ways_of(rows), rows.at("from_node"), np.ones(len(rows))
            flow_max = open_if_huge(rows.flow_max / nodes.flow_unit[start])
            laws = [
                law
                for gain, low, high in (ways.forwards, ways.backwards)
                for law in (gain * ones, low**2 * ones, open_if_huge(high**2 * ones))
            ]
            ends = rows.index, np.full(len(rows), number), start, rows.at("to_node"), ones
            parts.append((*ends, *laws, np.where(ways.signed, -flow_max, 0.0), flow_max, ways.reversible & (ones > 0)))
    fields = [joined(part, part[0].dtype) for part in zip(*parts, strict=True)]
    return Links(np.arange(len(fields[0])), *fields)
