"""In-service gas networks, scaled, with every arc pointing the way its gas may flow."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from oefcore.arrays import Array, Flags, Floats, Indices, open_if_huge, sum_at, typical
from oefcore.case.case import Case, weymouth_constants
from oefcore.case.schema import LINK_TABLES

Turned = dict[str, Flags]  # by table: the rows whose gas flows from to_node to from_node
ARC_TABLES = ("pipes", *LINK_TABLES)


class Nodes(NamedTuple):
    row: Indices
    market: Indices
    demand: Floats
    u_min: Floats
    u_max: Floats
    flow_unit: Floats  # the case's gas units in one scaled flow; the same throughout a market
    pressure_unit: Floats


class Pipes(NamedTuple):
    row: Indices
    start: Indices
    end: Indices
    sign: Floats  # -1 where start is the case's to_node
    resistance: Floats
    flow_max: Floats
    capacity: Floats  # in the market: flow_max, or 0 for a stalled pipe
    two_way: Flags


class Links(NamedTuple):
    """Compressors, valves and regulators: low·U_start ≤ U_end ≤ high·U_start."""

    row: Indices
    start: Indices
    end: Indices
    sign: Floats
    table: Indices  # its place in LINK_TABLES
    gain: Floats
    low: Floats
    high: Floats
    flow_min: Floats
    flow_max: Floats


class Sources(NamedTuple):
    """Wells, and then unserved demand, which acts as a well at its node."""

    row: Indices  # -1 for unserved demand
    node: Indices
    lower: Floats
    upper: Floats
    price: Floats
    slope: Floats


class Units(NamedTuple):
    row: Indices
    place: Indices  # among the case's units in service
    node: Indices
    lower: Floats
    upper: Floats
    burn_per_mw: Floats


@dataclass(frozen=True, eq=False)
class GasNetwork:
    nodes: Nodes
    pipes: Pipes
    links: Links
    sources: Sources
    units: Units
    price_unit: float
    price_floor: float
    price_cap: float

    @property
    def node_count(self) -> int:
        return len(self.nodes.row)

    @property
    def money(self) -> float:
        """The worth of one scaled flow at one scaled price, in a network that is a single market."""
        return float(self.nodes.flow_unit[0]) * self.price_unit

    @property
    def source_money(self) -> Floats:
        """`money` by source, for any number of markets."""
        return self.nodes.flow_unit[self.sources.node] * self.price_unit

    def markets(self) -> list[GasNetwork]:
        return [self._part(self.nodes.market == label) for label in np.unique(self.nodes.market)]

    def _part(self, inside: Flags) -> GasNetwork:
        place = np.cumsum(inside, dtype=np.int32) - 1

        def within(group: tuple[Array, ...], *references: int) -> list[Array]:
            kept = inside[group[references[0]]]
            return [place[values[kept]] if at in references else values[kept] for at, values in enumerate(group)]

        return GasNetwork(
            Nodes._make(values[inside] for values in self.nodes),
            Pipes(*within(self.pipes, 1, 2)),
            Links(*within(self.links, 1, 2)),
            Sources(*within(self.sources, 1)),
            Units(*within(self.units, 2)),
            self.price_unit,
            self.price_floor,
            self.price_cap,
        )


def reversible(case: Case, table: str) -> Flags:
    """The arcs whose direction must be chosen. A two-way valve needs no choice: its flow takes either sign."""
    arcs, active = getattr(case, table), case._topology.active[table]
    if table == "valves":
        return np.zeros(len(arcs), bool)
    return active & np.any([arcs[name] for name in ("two_way", "bypass") if name in arcs.columns], axis=0)


def gas_network_of(case: Case, turned: Turned | None = None) -> GasNetwork:
    topology = case._topology
    place = np.cumsum(topology.active["gas_nodes"], dtype=np.int32) - 1
    on = {name: np.flatnonzero(topology.active[name]) for name in ("gas_nodes", "wells", "gas_units", *ARC_TABLES)}

    def node_of(table: str, column: str) -> Indices:
        return place[topology.rows[table, column][on[table]]]

    def ends(table: str) -> tuple[Indices, Indices, Floats]:
        start, end = node_of(table, "from_node"), node_of(table, "to_node")
        if not turned or table not in turned:
            return start, end, np.ones(len(start))
        back = turned[table][on[table]]
        return np.where(back, end, start), np.where(back, start, end), np.where(back, -1.0, 1.0)

    generator = topology.rows["gas_units", "generator"][on["gas_units"]]
    heat_rate, unit_node = case.gas_units.heat_rate[on["gas_units"]], node_of("gas_units", "node")
    p_min, p_max = np.maximum(case.generators.p_min[generator], 0.0), case.generators.p_max[generator]
    usable = np.minimum(p_max, 2 * np.abs(case.buses.p_demand).sum() or np.inf)  # a huge p_max must not set the scale
    well_node, wells = node_of("wells", "node"), on["wells"]
    nodes = _nodes(
        case, on["gas_nodes"], place, (unit_node, heat_rate * usable), (well_node, case.wells.supply_max[wells])
    )
    per_mw = heat_rate / nodes.flow_unit[unit_node]
    price_unit = typical(case.wells.price[wells], case.price_cap / 10 or 1.0)

    start, end, sign = ends("pipes")
    flow = nodes.flow_unit[start]
    resistance = (flow / (weymouth_constants(case)[on["pipes"]] * nodes.pressure_unit[start])) ** 2
    flow_max, two_way = open_if_huge(case.pipes.flow_max[on["pipes"]] / flow), case.pipes.two_way[on["pipes"]]
    links = [
        _links(case, table, on[table], *ends(table), nodes)
        for table in LINK_TABLES
        if len(on[table]) or table == "compressors"
    ]
    return GasNetwork(
        nodes,
        Pipes(on["pipes"], start, end, sign, resistance, flow_max, flow_max, two_way),
        Links(*map(np.concatenate, zip(*links, strict=True))),
        _sources(case, wells, well_node, nodes, price_unit),
        Units(on["gas_units"], np.arange(len(per_mw)), unit_node, p_min * per_mw, open_if_huge(p_max * per_mw), per_mw),
        price_unit,
        case.price_floor / price_unit,
        case.price_cap / price_unit,
    )


def _nodes(
    case: Case, on: Indices, place: Indices, burns: tuple[Indices, Floats], wells: tuple[Indices, Floats]
) -> Nodes:
    """Each market's flows are scaled by a quarter of what it can trade, its pressures by its highest limit."""
    table, count = case.gas_nodes, len(on)
    market = place[case._topology.market[on]]
    demand, low, high = table.demand[on], table.pressure_min[on], table.pressure_max[on]
    fixed = sum_at(market, np.abs(demand), count)
    wanted = fixed + sum_at(market[burns[0]], burns[1], count)
    traded = np.maximum(fixed, np.minimum(wanted, sum_at(market[wells[0]], np.abs(wells[1]), count)))
    traded = np.where(np.isfinite(traded), traded, fixed)
    flow = np.where(traded > 0, traded / 4, typical(wells[1]))[market]
    # A limit far above the others stands for "none", and must not set the scale.
    usual = np.isfinite(high) & (high <= 20 * high.min(initial=np.inf))
    pressure = np.zeros(count)
    np.maximum.at(pressure, market, np.where(usual, high, low))
    pressure = np.where(pressure > 0, pressure, typical(high))[market]
    return Nodes(on, market, demand / flow, (low / pressure) ** 2, open_if_huge((high / pressure) ** 2), flow, pressure)


def _links(case: Case, name: str, on: Indices, start: Indices, end: Indices, sign: Floats, nodes: Nodes) -> Links:
    table, ones = getattr(case, name), np.ones(len(on))
    flow_max, kind = (
        open_if_huge(table.flow_max[on] / nodes.flow_unit[start]),
        np.full(len(on), LINK_TABLES.index(name)),
    )
    if name == "valves":
        return Links(
            on, start, end, sign, kind, ones, ones, ones, np.where(table.two_way[on], -flow_max, 0.0), flow_max
        )
    compressor = name == "compressors"
    working = (sign > 0) | (table.two_way[on] if compressor else False)  # else its gas takes the bypass
    gain = np.where(working, 1 - table.fuel_fraction[on], 1.0) if compressor else ones
    low, high = (np.where(working, table[limit][on] ** 2, 1.0) for limit in ("ratio_min", "ratio_max"))
    return Links(on, start, end, sign, kind, gain, low, open_if_huge(high), 0 * ones, flow_max)


def _sources(case: Case, on: Indices, node: Indices, nodes: Nodes, price_unit: float) -> Sources:
    wells, flow = case.wells, nodes.flow_unit[node]
    short = np.flatnonzero((nodes.demand > 0) & (case.unserved_gas_price is not None)).astype(np.int32)
    nothing = np.zeros(len(short))
    return Sources(
        np.concatenate([on, np.full(len(short), -1)]),
        np.concatenate([node, short]),
        np.concatenate([wells.supply_min[on] / flow, nothing]),
        np.concatenate([open_if_huge(wells.supply_max[on] / flow), nodes.demand[short]]),
        np.concatenate([wells.price[on], nothing + (case.unserved_gas_price or 0.0)]) / price_unit,
        np.concatenate([wells.price_slope[on] * flow, nothing]) / price_unit,
    )
