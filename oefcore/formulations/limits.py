"""Where each limit of the case stands in a solved program, and how far one unit of it eases that place."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from oefcore.arrays import Floats, Indices
from oefcore.conic.program import ConeProgram
from oefcore.elements import KINDS, LINK_TABLES
from oefcore.elements.offer import Injections
from oefcore.elements.pipes import weymouth_constants
from oefcore.formulations.gas.equations import DROP_SIZE, GasColumns
from oefcore.formulations.gas.network import GasNetwork
from oefcore.formulations.grid.after_outages import AFTER_OUTAGES, Watched
from oefcore.formulations.grid.columns import PowerColumns
from oefcore.formulations.grid.data import Grid
from oefcore.formulations.grid.equations import cut_limits, lifted_cuts
from oefcore.formulations.grid.point import branch_products, evaluate
from oefcore.tables.system import System

_DEGREE = np.pi / 180
_NUDGE = 1e-6  # for a central difference
_FLOWING = 1e-6


class Stake(NamedTuple):
    """A limit's part in some constraints. Its worth is `rate` times their duals."""

    table: str
    column: str
    rows: Indices  # of the table
    places: Indices  # among the program's rows and then its columns
    rate: Floats | float
    priced_only: bool = False  # it counts as binding only where it has a price


def _bound(program: ConeProgram, columns: Indices) -> Indices:
    """A bound's dual is its variable's reduced cost: positive at a lower bound, and negative at an upper one."""
    return len(program.offset) + columns


def _offer_bounds(program: ConeProgram, offer: Injections, columns: Indices) -> Iterator[Stake]:
    """`columns` is -1 for a variable that the program lacks."""
    for table, column, rows, variables, upper in offer.bounds:
        at = columns[variables]
        stated, actual = (offer.upper, program.upper) if upper else (offer.lower, program.lower)
        kept = (at >= 0) & (actual[at] == stated[variables])
        yield Stake(
            table,
            column,
            rows[kept],
            _bound(program, at[kept]),
            (-1.0 if upper else 1.0) / offer.scale[variables[kept]],
        )


def power_stakes(program: ConeProgram, grid: Grid, v: PowerColumns, x: Floats) -> Iterator[Stake]:
    offer, branches = grid.injections, grid.branches
    columns = v.injection.copy()
    if not v.has_voltages:
        columns[np.setdiff1d(offer.feeds["reactive"][1], offer.feeds["active"][1])] = -1
    yield from _offer_bounds(program, offer, columns)
    for block in offer.constraints:
        if block.column:
            rows, of = v.rows[f"{block.table} {block.name}"]
            yield Stake(block.table, block.column, block.rows[of], rows, block.rate[of])
    if v.has_voltages:
        live = ~grid.is_dead
        for column, u, sign in (("v_min", grid.u_min, 2.0), ("v_max", grid.u_max, -2.0)):
            yield Stake("buses", column, grid.buses.index[live], _bound(program, v.u[live]), sign * np.sqrt(u[live]))
        for rows, of in (v.rows["from rating"], v.rows["to rating"]):
            yield Stake("branches", "rating", branches.index[of], rows, 1 / (grid.rating[of] * grid.base))
    else:
        yield Stake("branches", "rating", branches.index, _bound(program, v.p), -np.sign(x[v.p]) / grid.base)
    for column, limit in (("angle_min", grid.angle_min), ("angle_max", grid.angle_max)):
        name = column.replace("_", " ")
        rows, of = v.rows.get(name) or v.rows[f"{name} on W"]
        slope = 1.0 if name in v.rows else branch_products(grid, v, x).real[of] / np.cos(limit[of]) ** 2
        yield Stake("branches", column, branches.index[of], rows, slope * _DEGREE)
    if "upper product cut" in v.rows:
        yield from _cut_stakes(grid, v, x)
    if AFTER_OUTAGES in v.rows:
        yield from _emergency_stakes(grid, v)


def _emergency_stakes(grid: Grid, v: PowerColumns) -> Iterator[Stake]:
    """Where a branch has no emergency rating of its own, these rows rest on its rating."""
    rows, keys = v.rows[AFTER_OUTAGES]
    branches = grid.branches[Watched.of(grid, keys).branch]
    stated = ~np.isnan(branches.rating_emergency)
    for column, own in (("rating_emergency", stated), ("rating", ~stated)):
        yield Stake("branches", column, branches.index[own], rows[own], 1 / grid.base)


def _cut_stakes(grid: Grid, v: PowerColumns, x: Floats) -> Iterator[Stake]:
    """The relaxed model's cuts rest on the voltage and angle limits, and so share in their worth."""
    of = v.rows["upper product cut"][1]
    owners = [
        ("buses", column, grid.buses.index[bus[of]], 1.0)
        for bus in (grid.start, grid.end)
        for column in ("v_min", "v_max")
    ]
    owners += [("branches", column, grid.branches.index[of], _DEGREE) for column in ("angle_min", "angle_max")]
    for k, (table, column, rows, unit) in enumerate(owners):
        step = _NUDGE * np.eye(len(owners))[:, k, None] * (1 if column.endswith("max") else -1)
        eased, tightened = (lifted_cuts(grid, v, of, cut_limits(grid, of) + sign * step) for sign in (1, -1))
        for name in eased:
            more, less = (evaluate(cuts[name][0], x) + cuts[name][1] for cuts in (eased, tightened))
            yield Stake(table, column, rows, v.rows[name][0], unit * (more - less) / (2 * _NUDGE), priced_only=True)


def gas_stakes(program: ConeProgram, system: System, net: GasNetwork, v: GasColumns, x: Floats) -> Iterator[Stake]:
    nodes, columns = net.nodes, np.full(len(net.offer.cost), -1)
    columns[net.sources.place] = v.supply
    yield from _offer_bounds(program, net.offer, columns)
    for block in net.storage:
        if block.column:
            yield Stake(block.table, block.column, block.rows, v.rows[f"{block.table} {block.name}"][0], block.rate)
    for column, u, sign in (("pressure_min", nodes.u_min, 1.0), ("pressure_max", nodes.u_max, -1.0)):
        rate = sign * np.where(v.packed, 1.0, 2 * np.sqrt(u)) / nodes.pressure_unit
        yield Stake("gas_nodes", column, nodes.row, _bound(program, v.u), rate)
    yield from _pipe_stakes(program, system, net, v, x)
    yield from _link_stakes(program, system, net, v, x)


def _pipe_stakes(program: ConeProgram, system: System, net: GasNetwork, v: GasColumns, x: Floats) -> Iterator[Stake]:
    pipes, flow, at = net.pipes, x[v.flow], _bound(program, v.flow)
    per_unit, moving = 1 / net.nodes.flow_unit[pipes.start], np.abs(flow) > _FLOWING
    yield Stake("pipes", "flow_max", pipes.row, at, -np.where(moving, np.sign(flow), pipes.flow_max == 0) * per_unit)
    yield Stake("pipes", "two_way", pipes.row, at, (~moving & ~pipes.two_way) * per_unit, priced_only=True)
    # A larger constant lowers R f² by 2 R f² / K.
    saving = 2 * pipes.resistance * flow * np.abs(flow) * moving / weymouth_constants(system)[pipes.row]
    heads = program.matrix @ x + program.offset
    for name, steepness in (("pipe", 2 * DROP_SIZE), ("packed pipe", 0.5), ("weymouth", None)):
        if name in v.rows:
            rows, of = v.rows[name]
            rate = saving[of] * (steepness / np.maximum(heads[rows], _FLOWING) if steepness else 1.0)
            yield Stake("pipes", "weymouth", pipes.row[of], rows, rate, priced_only=not steepness)


def _link_stakes(program: ConeProgram, system: System, net: GasNetwork, v: GasColumns, x: Floats) -> Iterator[Stake]:
    links, flow, at = net.links, x[v.link_flow], _bound(program, v.link_flow)
    per_unit, moving = 1 / net.nodes.flow_unit[links.start], np.abs(flow) > _FLOWING
    for number, table in enumerate(LINK_TABLES):
        own, ways_of = links.table == number, KINDS[table].ways
        if not (own.any() and ways_of):
            continue
        rows, one_way = links.row[own], ~moving & ~links.reversible & (links.flow_min == 0)
        yield Stake(
            table, "flow_max", rows, at[own], (-np.where(moving, np.sign(flow), links.flow_max == 0) * per_unit)[own]
        )
        yield Stake(
            table, ways_of(system.on(table)).one_way_column, rows, at[own], (one_way * per_unit)[own], priced_only=True
        )
        works = links.sign > 0  # a bypass has equal pressures, whatever the station's ratios
        if "two_way" in system.tables[table].columns:
            works[own] |= system.tables[table].two_way[rows]
        for column, squared, blocks in (
            ("ratio_max", links.high, (("ratio max", 1.0), ("fixed ratio", 1.0))),
            ("ratio_min", links.low, (("ratio min", 1.0), ("fixed ratio", -1.0))),
        ):
            for name, sign in blocks if column in system.tables[table].columns else ():
                places, of = v.rows[name]
                places, of = places[own[of]], of[own[of]]
                ratio, inlet = np.sqrt(squared[of]), links.start[of]
                rate = sign * works[of] * x[v.u[inlet]] * np.where(v.packed[inlet], 1.0, 2 * ratio)
                yield Stake(table, column, links.row[of], places, rate, priced_only=name == "fixed ratio")
