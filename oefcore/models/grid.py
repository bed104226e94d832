"""The in-service power system in per unit, by position instead of id."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from oefcore.arrays import Flags, Floats, Indices, open_if_huge
from oefcore.case.case import Case
from oefcore.case.costs import cost_segments


class Injections(NamedTuple):
    """Everything that the dispatch sets, as variables with an incidence on the buses.

    In order: p and q of each generator; flow, q_from and q_to of each DC line; unserved demand by bus.
    """

    lower: Floats
    upper: Floats
    cost: Floats
    quadratic: Floats
    constant: float
    p_terms: tuple[Indices, Indices, Floats]  # bus, variable, weight
    q_terms: tuple[Indices, Indices, Floats]
    curve: Indices  # by segment of a piecewise cost: the variable that it prices
    slope: Floats
    intercept: Floats


@dataclass(frozen=True, eq=False)
class Grid:
    base: float  # MVA; chosen from the demand, so that the case's own base_mva changes nothing
    bus_rows: Indices
    branch_rows: Indices
    generator_rows: Indices
    dc_line_rows: Indices
    shed_buses: Indices
    island: Indices
    is_reference: Flags
    p_demand: Floats
    q_demand: Floats
    g_shunt: Floats
    b_shunt: Floats
    u_min: Floats
    u_max: Floats
    start: Indices
    end: Indices
    r: Floats
    x: Floats
    z: Floats  # |r + jx|, or 1 where that is zero
    charging: Floats
    tap: Floats
    shift: Floats
    rating: Floats
    angle_min: Floats
    angle_max: Floats
    injections: Injections
    unit_outputs: Indices  # by gas-fired unit in service: the injection that is its p

    @property
    def bus_count(self) -> int:
        return len(self.bus_rows)

    @property
    def branch_count(self) -> int:
        return len(self.branch_rows)


def places(active: Flags) -> Indices:
    """The position of each row among the active ones."""
    return np.cumsum(active, dtype=np.int32) - 1


def grid_of(case: Case) -> Grid:
    topology, buses, branches = case._topology, case.buses, case.branches
    active, rows = topology.active, topology.rows
    on, lines = np.flatnonzero(active["buses"]), np.flatnonzero(active["branches"])
    generators, links, units = (np.flatnonzero(active[name]) for name in ("generators", "dc_lines", "gas_units"))
    bus = places(active["buses"])
    demand = np.abs(buses.p_demand[on])
    base = 2 * float(demand.sum() / np.count_nonzero(demand)) if demand.any() else case.base_mva
    impedance = base / case.base_mva
    r, x = branches.r[lines] * impedance, branches.x[lines] * impedance
    island = bus[topology.island[on]]
    shed = np.flatnonzero((buses.p_demand[on] > 0) & (case.unserved_power_price is not None))
    unit_outputs = places(active["generators"])[rows["gas_units", "generator"][units]]
    p_demand = buses.p_demand[on] / base
    np.add.at(p_demand, bus[rows["dc_lines", "to_bus"][links]], case.dc_lines.loss_fixed[links] / base)
    return Grid(
        base=base,
        bus_rows=on,
        branch_rows=lines,
        generator_rows=generators,
        dc_line_rows=links,
        shed_buses=shed,
        island=island,
        is_reference=_one_reference_per_island(island, buses.reference[on]),
        p_demand=p_demand,
        q_demand=buses.q_demand[on] / base,
        g_shunt=buses.g_shunt[on] / base,
        b_shunt=buses.b_shunt[on] / base,
        u_min=buses.v_min[on] ** 2,
        u_max=open_if_huge(buses.v_max[on] ** 2),
        start=bus[rows["branches", "from_bus"][lines]],
        end=bus[rows["branches", "to_bus"][lines]],
        r=r,
        x=x,
        z=np.where((r == 0) & (x == 0), 1.0, np.sqrt(r * r + x * x)),
        charging=branches.b[lines] / impedance,
        tap=branches.tap[lines],
        shift=np.radians(branches.shift[lines]),
        rating=open_if_huge(branches.rating[lines] / base),
        angle_min=np.radians(branches.angle_min[lines]),
        angle_max=np.radians(branches.angle_max[lines]),
        injections=_injections(case, base, bus, generators, links, on[shed], units, unit_outputs),
        unit_outputs=unit_outputs,
    )


def _one_reference_per_island(island: Indices, marked: Flags) -> Flags:
    """The first marked bus of each island, or its first bus."""
    chosen = np.arange(len(island))
    last_to_first = np.flatnonzero(marked)[::-1]
    chosen[island[last_to_first]] = last_to_first
    return chosen[island] == np.arange(len(island))


def _injections(
    case: Case, base: float, bus: Indices, on: Indices, links: Indices, shed: Indices, units: Indices, fired: Indices
) -> Injections:
    gens, lines, topology = case.generators, case.dc_lines, case._topology
    sizes = [len(on)] * 2 + [len(links)] * 3 + [len(shed)]
    p, q, flow, q_from, q_to, unserved = np.split(np.arange(sum(sizes), dtype=np.int32), np.cumsum(sizes[:-1]))
    lower, upper, cost, quadratic = np.zeros((4, sum(sizes)))
    for columns, table, chosen, name in (
        (p, gens, on, "p"),
        (q, gens, on, "q"),
        (flow, lines, links, "p"),
        (q_from, lines, links, "q_from"),
        (q_to, lines, links, "q_to"),
    ):
        lower[columns], upper[columns] = table[name + "_min"][chosen], table[name + "_max"][chosen]
    upper[unserved], cost[unserved] = case.buses.p_demand[shed], case.unserved_power_price or 0.0
    cost[p], cost[q], cost[flow] = gens.cost_linear[on], gens.q_cost_linear[on], lines.cost_linear[links]
    quadratic[p], quadratic[q] = 2 * gens.cost_quadratic[on], 2 * gens.q_cost_quadratic[on]
    # A gas-fired unit pays for its gas in place of its own cost curve.
    own_cost = np.ones(sum(sizes), bool)
    own_cost[fired] = own_cost[q[fired]] = False
    cost, quadratic = cost * own_cost, quadratic * own_cost
    cost[fired], lower[fired] = case.gas_units.non_fuel_cost[units], np.maximum(lower[fired], 0.0)

    curve, slope, intercept = np.empty(0, np.int32), np.empty(0), np.empty(0)
    if len(case.cost_points):
        segments = cost_segments(case.cost_points, topology.rows["cost_points", "generator"])
        running = topology.active["generators"]
        curve = places(running)[segments.generator] + len(on) * segments.reactive.astype(np.int32)
        kept = running[segments.generator] & np.append(own_cost, False)[curve]
        curve, slope, intercept = curve[kept], segments.slope[kept], segments.intercept[kept]

    at = bus[topology.rows["generators", "bus"][on]]
    source, sink = (bus[topology.rows["dc_lines", side][links]] for side in ("from_bus", "to_bus"))
    buses = np.concatenate([at, source, sink, bus[shed]])
    ones, link_ones = np.ones(len(on)), np.ones(len(links))
    return Injections(
        np.minimum(lower / base, open_if_huge(lower / base)),
        np.maximum(upper / base, open_if_huge(upper / base)),
        cost * base,
        quadratic * base**2,
        float(gens.cost_fixed[on][own_cost[p]].sum()),
        (
            buses,
            np.concatenate([p, flow, flow, unserved]),
            np.concatenate([ones, -link_ones, 1 - lines.loss_fraction[links], np.ones(len(shed))]),
        ),
        (
            buses,
            np.concatenate([q, q_from, q_to, unserved]),
            np.concatenate([ones, link_ones, link_ones, case.buses.q_demand[shed] / case.buses.p_demand[shed]]),
        ),
        curve,
        slope * base,
        intercept,
    )
