"""The in-service power system of all periods, in per unit, by position instead of id."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from oefcore.arrays import Flags, Floats, Indices, joined, open_if_huge, typical
from oefcore.elements import KINDS
from oefcore.elements.branches import emergency_rating
from oefcore.elements.offer import Injections, Offer
from oefcore.graphs import adjacency
from oefcore.tables.system import Rows, System

_LARGE_SHIFT = 15.0  # degrees; smaller ones do not add up to half a turn around any real loop


@dataclass(frozen=True, eq=False)
class Grid:
    base: float  # MVA; chosen from the demand, so that the case's own base_mva changes nothing
    buses: Rows
    branches: Rows
    island: Indices
    is_reference: Flags
    is_dead: Flags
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
    emergency_rating: Floats
    angle_min: Floats
    angle_max: Floats
    injections: Injections
    unit_outputs: Indices  # by trade with a gas market: the injection that drives it

    @property
    def bus_count(self) -> int:
        return len(self.buses)

    @property
    def branch_count(self) -> int:
        return len(self.branches)


def grid_of(system: System, prices_reactive: bool = True) -> Grid:
    buses, branches, links = system.on("buses"), system.on("branches"), system.on("dc_lines")
    demand = np.abs(buses.p_demand)
    base = _base_power(system)
    impedance = base / system.base_mva
    r, x = branches.r * impedance, branches.x * impedance
    island, dead = system.places["buses"][system.island[buses.index]], system.dead[buses.index]
    p_demand = buses.p_demand / base
    np.add.at(p_demand, links.at("to_bus"), links.loss_fixed / base)
    start, end = branches.at("from_bus"), branches.at("to_bus")
    shift, turns = _without_whole_turns(branches.shift, start, end, island)
    offer = Offer(prices_reactive)
    for name, kind in KINDS.items():
        if kind.dispatch and len(rows := system.on(name)):
            kind.dispatch(rows, offer)
    owners = [kind.trade(rows).owner for name, kind in KINDS.items() if kind.trade and len(rows := system.on(name))]
    return Grid(
        base=base,
        buses=buses,
        branches=branches,
        island=island,
        is_reference=_one_reference_per_island(island, buses.reference),
        is_dead=dead,
        p_demand=p_demand,
        # A dead bus stays in the program, alone and without shunts, so that its demand is shed as any other.
        q_demand=np.where(dead & (demand == 0), 0.0, buses.q_demand) / base,
        g_shunt=~dead * buses.g_shunt / base,
        b_shunt=~dead * buses.b_shunt / base,
        u_min=buses.v_min**2,
        u_max=open_if_huge(buses.v_max**2),
        start=start,
        end=end,
        r=r,
        x=x,
        z=np.where((r == 0) & (x == 0), 1.0, np.sqrt(r * r + x * x)),
        charging=branches.b / impedance,
        tap=branches.tap,
        shift=np.radians(shift),
        rating=open_if_huge(branches.rating / base),
        emergency_rating=open_if_huge(emergency_rating(branches) / base),
        angle_min=np.radians(branches.angle_min + turns),
        angle_max=np.radians(branches.angle_max + turns),
        injections=offer.finish(base),
        unit_outputs=joined([offer.find("p", owner) for owner in owners], np.int32),
    )


def _base_power(system: System) -> float:
    """Twice the mean demand of a bus. Where many committable units share a bus, theirs is the size that counts."""
    demand = np.abs(system.on("buses").p_demand)
    base = 2 * float(demand.sum() / np.count_nonzero(demand)) if demand.any() else system.base_mva
    generators = system.on("generators")
    return min(base, 2 * typical(generators.p_max[generators.committable], base))


def _one_reference_per_island(island: Indices, marked: Flags) -> Flags:
    """The first marked bus of each island, or its first bus."""
    chosen = np.arange(len(island))
    last_to_first = np.flatnonzero(marked)[::-1]
    chosen[island[last_to_first]] = last_to_first
    return chosen[island] == np.arange(len(island))


def _without_whole_turns(shift: Floats, start: Indices, end: Indices, island: Indices) -> tuple[Floats, Floats | float]:
    """Shifts within ±180°, and then with the turns added that keep their sum around each loop within that too.

    Also returns those turns, in degrees.
    """
    if np.abs(shift).max(initial=0.0) < _LARGE_SHIFT:
        return shift, 0.0
    shift = shift - 360 * np.round(shift / 360)
    roots, top = np.unique(island), len(island)
    graph = adjacency(top + 1, np.append(start, np.full(len(roots), top)), np.append(end, roots))
    order, parent = breadth_first_order(graph, top, directed=False)
    step, angle = np.zeros((2, top + 1))
    step[start[parent[start] == end]] = shift[parent[start] == end]
    step[end[parent[end] == start]] = -shift[parent[end] == start]
    for bus in order[1:].tolist():
        angle[bus] = angle[parent[bus]] + step[bus]
    turns = 360 * np.round((angle[start] - angle[end] - shift) / 360)
    return shift + turns, turns
