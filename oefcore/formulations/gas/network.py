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

_USUAL_PRESSURE = 20  # times the lowest pressure_max; a higher one stands for "none", and must not set the scale


class Nodes(NamedTuple):
    """Gas nodes, with the scales of their markets. `u` is a squared pressure."""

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
    """Pipes, each carrying gas from `start` to `end`: resistance·flow² ≤ U_start - U_end."""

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
    """One or more markets. A market is a connected network, over all the periods that its gas ties together."""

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
        flipped_pipes, flipped_links = np.split(backwards != self.backwards, [len(self.pipes.row)])
        ends = ("start", "end")
        laws = [("gain", "back_gain"), ("low", "back_low"), ("high", "back_high")]
        unstalled = self.pipes._replace(capacity=self.pipes.flow_max)
        pipes = _swapped(unstalled, flipped_pipes, ends)
        links = _swapped(self.links, flipped_links, ends, *laws)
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
        node = np.cumsum(inside, dtype=np.int32) - 1  # each node's number within the part
        pipes = inside[self.pipes.start]
        sources = inside[self.sources.node]
        return replace(
            self,
            nodes=taken(self.nodes, inside),
            pipes=taken(self.pipes, pipes, start=node, end=node, previous=np.cumsum(pipes) - 1),
            links=taken(self.links, inside[self.links.start], start=node, end=node),
            sources=taken(self.sources, sources, node=node),
            units=taken(self.units, inside[self.units.node], node=node),
            storage=_rows_over(self.storage, sources),
        )


def _rows_over(storage: tuple[Constraints, ...], sources: Flags) -> tuple[Constraints, ...]:
    """The rows that hold any of these sources, with their columns alone."""
    blocks = []
    for block in storage:
        kept = np.flatnonzero(abs(block.matrix) @ sources)
        if len(kept):
            matrix = block.matrix[kept][:, sources]
            blocks.append(
                block._replace(matrix=matrix, rows=block.rows[kept], offset=block.offset[kept], rate=block.rate[kept])
            )
    return tuple(blocks)


def taken(group: Any, kept: Flags, **renumbered: Indices) -> Any:
    """The kept members of a group. Each field named in `renumbered` is mapped through that array."""
    at = np.flatnonzero(kept)
    fields = zip(group._fields, group, strict=True)
    return group._make(renumbered[name][values[at]] if name in renumbered else values[at] for name, values in fields)


def _swapped(arcs: Any, flipped: Flags, *pairs: tuple[str, str]) -> Any:
    """The arcs with the `flipped` ones turned round, which exchanges each pair of fields."""
    changes = {"sign": np.where(flipped, -arcs.sign, arcs.sign)}
    for pair in pairs:
        for own, other in (pair, pair[::-1]):
            changes[own] = np.where(flipped, getattr(arcs, other), getattr(arcs, own))
    return arcs._replace(**changes)


def gas_network_of(system: System) -> GasNetwork:
    """With every arc in the case's own direction."""
    pipes = system.on("pipes")
    trades = _trades(system)
    nodes = _nodes(system, trades)
    price_unit = typical(system.on("wells").price, system.price_cap / 10 or 1.0)
    sources, offered = _sources(system, nodes, price_unit)
    return GasNetwork(
        nodes=nodes,
        pipes=_with_line_pack(_pipes(pipes, nodes), pipes, nodes),
        links=_links(system, nodes),
        sources=sources,
        units=_scaled_trades(trades, nodes),
        storage=offered.constraints,
        offer=offered,
        price_unit=price_unit,
        price_floor=system.price_floor / price_unit,
        price_cap=system.price_cap / price_unit,
    )


def _sources(system: System, nodes: Nodes, price_unit: float) -> tuple[Sources, Injections]:
    """What the elements offer to the markets, scaled: as arrays, and by name."""
    offer = Offer()
    for name, kind in KINDS.items():
        if kind.supply and len(rows := system.on(name)):
            kind.supply(rows, offer)
    node, variable, weight = offer.triplets("gas")
    order = np.argsort(variable)
    node = node[order]
    offered = offer.finish(nodes.flow_unit[node])
    money = (nodes.flow_unit * nodes.weighted_hours * price_unit)[node]
    sources = Sources(
        place=np.arange(len(node)),
        node=node,
        weight=weight[order],
        lower=offered.lower,
        upper=offered.upper,
        price=offered.cost / money,
        slope=offered.quadratic / money,
    )
    return sources, offered


def _scaled_trades(trades: Units, nodes: Nodes) -> Units:
    unit = nodes.flow_unit[trades.node]
    return trades._replace(
        lower=open_if_huge(trades.lower / unit),
        upper=open_if_huge(trades.upper / unit),
        burn_per_mw=trades.burn_per_mw / unit,
        fixed_burn=trades.fixed_burn / unit,
    )


def _trades(system: System) -> Units:
    """In the case's units."""
    parts: list[tuple[Any, ...]] = []
    for number, name in enumerate(TRADE_TABLES):
        rows = system.on(name)
        trade_of = KINDS[name].trade
        if trade_of and (len(rows) or not parts):
            trade = trade_of(rows)
            fixed = np.broadcast_to(trade.fixed, len(rows))
            lower, upper = np.sort([trade.rate * trade.p_min, trade.rate * trade.p_max], axis=0) + fixed
            parts.append((rows.index, np.full(len(rows), number), trade.node, lower, upper, trade.rate, fixed))
    fields = [np.concatenate(part) for part in zip(*parts, strict=True)]
    return Units(np.arange(len(fields[0])), *fields)


def _nodes(system: System, trades: Units) -> Nodes:
    nodes = system.on("gas_nodes")
    pipes = system.on("pipes")
    market = system.places["gas_nodes"][system.market[nodes.index]]
    flow_unit = _flow_units(system, market, trades)
    pressure_unit = _pressure_units(nodes, market)
    packed_markets = market[pipes.at("from_node")[holds_gas(pipes)]]
    return Nodes(
        place=nodes.place,
        row=nodes.index,
        market=market,
        demand=nodes.demand / flow_unit,
        u_min=(nodes.pressure_min / pressure_unit) ** 2,
        u_max=open_if_huge((nodes.pressure_max / pressure_unit) ** 2),
        flow_unit=flow_unit,
        weighted_hours=nodes.weighted_hours,
        pressure_unit=pressure_unit,
        packed=np.isin(market, packed_markets),
    )


def _flow_units(system: System, market: Indices, trades: Units) -> Floats:
    """By node: a quarter of what its market can trade in a period."""
    nodes = system.on("gas_nodes")
    wells = system.on("wells")
    hours = nodes.weighted_hours
    period_count = len(system.hours)

    def by_market(at: Indices, rates: Floats) -> Floats:
        return sum_at(market[at], rates * hours[at], len(nodes))

    load = 2 * np.abs(system.buses.p_demand).sum() / period_count or np.inf  # a huge p_max must not set the scale
    largest_trade = np.minimum(np.maximum(trades.upper, -trades.lower), np.abs(trades.burn_per_mw) * load)
    firm = by_market(nodes.place, np.abs(nodes.demand))
    wanted = firm + by_market(trades.node, largest_trade)
    available = by_market(wells.at("node"), np.abs(wells.supply_max))
    traded = np.maximum(firm, np.minimum(wanted, available))
    market_periods = np.unique(market * np.int64(period_count) + nodes.period)
    periods_spanned = np.bincount(market_periods // period_count, minlength=len(nodes))
    in_a_period = np.where(np.isfinite(traded), traded, firm) / np.maximum(periods_spanned, 1)
    return np.where(in_a_period > 0, in_a_period / 4, typical(wells.supply_max))[market] / hours


def _pressure_units(nodes: Rows, market: Indices) -> Floats:
    """By node: its market's highest limit."""
    high = nodes.pressure_max
    usual = np.isfinite(high) & (high <= _USUAL_PRESSURE * high.min(initial=np.inf))
    highest = np.zeros(len(nodes))
    np.maximum.at(highest, market, np.where(usual, high, nodes.pressure_min))
    return np.where(highest > 0, highest, typical(high))[market]


def holds_gas(pipes: Rows) -> Flags:
    """Whether each pipe's line pack can change."""
    packs = pipes.line_pack > 0
    if not packs.any():
        return packs
    sequence = pipes.system.timeline.sequence
    lasts = np.bincount(sequence)[sequence[pipes.period]] > 1
    return packs & (lasts | ~np.isnan(initial_line_pack(pipes)))


def _pipes(pipes: Rows, nodes: Nodes) -> Pipes:
    """Without line pack, which `_with_line_pack` adds."""
    start = pipes.at("from_node")
    flow_unit = nodes.flow_unit[start]
    weymouth = weymouth_constants(pipes.system)[pipes.index]
    flow_max = open_if_huge(pipes.flow_max / flow_unit)
    return Pipes(
        place=pipes.place,
        row=pipes.index,
        start=start,
        end=pipes.at("to_node"),
        sign=np.ones(len(pipes)),
        resistance=(flow_unit / (weymouth * nodes.pressure_unit[start])) ** 2,
        flow_max=flow_max,
        capacity=flow_max,
        two_way=pipes.two_way,
        pack=np.zeros(len(pipes)),
        previous=pipes.place,
        initial=np.full(len(pipes), np.nan),
        final=np.full(len(pipes), np.nan),
        pooled=np.zeros(len(pipes), bool),
        weight=pipes.system.timeline.weights[pipes.period],
    )


def _with_line_pack(steady: Pipes, pipes: Rows, nodes: Nodes) -> Pipes:
    holds = holds_gas(pipes)
    if not holds.any():
        return steady
    amount_unit = nodes.flow_unit[steady.start] * pipes.hours
    chain = pipes.chain()
    began = np.where(holds, initial_line_pack(pipes), np.nan)
    is_window = "pooled" in pipes.system.pipes.columns
    owed = np.where(holds, pipes.line_pack_final, np.nan) if is_window else began
    return steady._replace(
        pack=np.where(holds, pipes.line_pack, 0.0) * nodes.pressure_unit[steady.start] / amount_unit,
        previous=np.where(holds, chain.previous, steady.previous),
        initial=np.where(chain.first, began, np.nan) / amount_unit,
        final=np.where(chain.last, owed, np.nan) / amount_unit,
        pooled=pipes.pooled if is_window else steady.pooled,
    )


def _links(system: System, nodes: Nodes) -> Links:
    """The tables' links one after another. The first table counts even if empty, to give the arrays their types."""
    parts: list[tuple[Any, ...]] = []
    for number, name in enumerate(LINK_TABLES):
        rows = system.on(name)
        ways_of = KINDS[name].ways
        if not ways_of or (parts and not len(rows)):
            continue
        ways = ways_of(rows)
        start = rows.at("from_node")
        ones = np.ones(len(rows))
        ends = rows.index, np.full(len(rows), number), start, rows.at("to_node"), ones
        laws = []
        for gain, low, high in (ways.forwards, ways.backwards):
            laws += [gain * ones, low**2 * ones, open_if_huge(high**2 * ones)]
        flow_max = open_if_huge(rows.flow_max / nodes.flow_unit[start])
        flow_min = np.where(ways.signed, -flow_max, 0.0)
        parts.append((*ends, *laws, flow_min, flow_max, np.full(len(rows), ways.reversible, bool)))
    fields = [joined(part, part[0].dtype) for part in zip(*parts, strict=True)]
    return Links(np.arange(len(fields[0])), *fields)
