"""Which of a large grid's limits a solve can leave out, to be verified afterwards."""

from functools import partial
from typing import NamedTuple

import numpy as np

from oefcore.arrays import Flags, Floats, Indices, joined, sum_at, typical
from oefcore.conic.builder import Builder
from oefcore.conic.parts import solve_apart
from oefcore.conic.program import ConeProgram, Solution
from oefcore.formulations.coupling import GasSide
from oefcore.formulations.grid.data import Grid
from oefcore.formulations.grid.equations import (
    PowerColumns,
    Watched,
    add_dispatch,
    add_power,
    branch_angles,
    branch_loading,
    branch_products,
    periods_of,
)
from oefcore.graphs import grouped
from oefcore.solvers.base import Accuracy
from oefcore.solvers.choice import Solver

SMALL_GRID = 500  # branches; below this, leaving limits out saves less than one repeated solve costs
WATCH_FROM = 0.7  # the share of a limit from which later solves keep it
_MANY_TIES = 200  # rows for each period, such as ramps, from which they tie the periods' grids into one dense mass
_STIRRING = 0.3  # the share of its ramp from which a unit's is kept
_LOADED = 0.6  # the share of a limit, in any period of the rough solve, from which the branch's are kept in all
_AT_LIMIT = 0.1  # pu, in a rough solve
_SETTLED = 0.1  # of a typical price: a larger rent keeps a trade of gas at its limit
_MARGINAL = 0.05  # and so is that of a unit whose cost is within this share of a typical price from its own


class Guide(NamedTuple):
    """A dispatch near the one sought."""

    injections: Floats
    rents: Floats  # their reduced costs, over a typical price


def guide_of(program: ConeProgram, solution: Solution, v: PowerColumns) -> Guide:
    rents = (solution.reduced_cost + program.quadratic * solution.x)[v.injection]
    return Guide(solution.x[v.injection], rents / typical(solution.duals[v.p_balance]))


def first_guide(grid: Grid, network: str, gas_side: GasSide, solver: Solver) -> tuple[Watched, Guide | None]:
    """A copper plate sets the batteries and prices the gas, for a rough solve of each period alone.

    At that solve's bus prices, the plate then shows what the ramps and the gas networks move.
    """
    offer, (bus, variable, weight) = grid.injections, grid.injections.feeds["active"]
    every, ties = (
        np.ones(grid.branch_count, bool),
        [np.full(len(block.rows), block.equal) for block in offer.constraints],
    )
    watched, builder = Watched(every, tuple(ties)), Builder()
    if not (plate := _plate(grid, gas_side, solver, np.ones(grid.bus_count), grid.p_demand)):
        return watched, None
    v = add_power(builder, grid, network, Watched(every, tuple(tied & False for tied in ties)))
    stored = joined([block.matrix.indices for block in offer.constraints if block.equal], int)
    builder.bound(v.injection[stored], *[plate[0].injections[stored]] * 2)
    builder.cost(v.injection[grid.unit_outputs], plate[1])
    program, roughly = builder.finish(), partial(solver, accuracy=Accuracy.SCREENING)
    solution = solve_apart(program, *periods_of(program, grid, v), partial(solver.clock.map, roughly))
    if not solution.usable:
        return watched, None
    guide, prices = guide_of(program, solution, v), solution.duals[v.p_balance]
    element = grid.branches.index % grid.buses.system.count("branches")
    watched = watched._replace(branches=np.isin(element, element[branch_use(grid, network, v, solution.x) > _LOADED]))
    watched, fed = with_likely_ties(grid, watched, guide), sum_at(bus, weight * guide.injections[variable], len(prices))
    if not (plate := _plate(grid, gas_side, solver, prices / typical(prices), fed)):
        return watched, None
    return with_likely_ties(grid, watched, plate[0]), guide._replace(rents=np.minimum(guide.rents, plate[0].rents))


def _plate(
    grid: Grid, gas_side: GasSide, solver: Solver, weights: Floats, demand: Floats
) -> tuple[Guide, Floats] | None:
    """With all ramps and the gas, but one weighted balance for each period's grid. Also each trade's cost of gas."""
    builder, (bus, variable, weight), count = Builder(), grid.injections.feeds["active"], len(grid.buses.system.hours)
    v, period = add_dispatch(builder, grid.injections), grid.buses.period
    fed = period[bus], v.injection[variable], weight * weights[bus]
    v.p_balance = builder.zero("balance", count, [fed], -sum_at(period, weights * demand, count))
    first, outputs = builder.row_count, v.injection[grid.unit_outputs]
    gas_side(builder, outputs, grid.base)
    if builder.is_smooth or not (solution := solver(program := builder.finish(), Accuracy.SCREENING)).usable:
        return None
    return guide_of(program, solution, v), -(program.matrix[first:].T @ solution.duals[first:])[outputs]


def branch_use(grid: Grid, network: str, v: PowerColumns, x: Floats) -> Floats:
    """By branch: 1 at its nearest limit, more beyond."""
    angle = branch_angles(grid, v, x, exact=network in ("dc", "ac", "open"))
    span = np.minimum(grid.angle_max - grid.angle_min, 1.0)
    use = 1 - 2 * np.minimum(grid.angle_max - angle, angle - grid.angle_min) / np.maximum(span, 1e-9)
    if network == "dc":  # its ratings are bounds, and always there
        return use
    loose = np.abs(branch_products(grid, v, x)) ** 2 < 0.99 * x[v.u[grid.start]] * x[v.u[grid.end]]
    return np.maximum(np.maximum(branch_loading(grid, v, x), use), loose * 1.0)


def row_use(grid: Grid, injections: Floats) -> list[Floats]:
    """For the elements' own rows, such as ramps: 1 on the limit, more beyond. Equations always count as in use."""
    return [
        np.ones(len(block.rows))
        if block.equal
        else 1 - (block.matrix @ injections + block.offset) / np.maximum(np.abs(block.offset), 1e-9)
        for block in grid.injections.constraints
    ]


def is_densely_tied(grid: Grid) -> bool:
    ties = sum(len(block.rows) for block in grid.injections.constraints if not block.equal)
    return grid.branch_count >= SMALL_GRID and ties > _MANY_TIES * len(grid.buses.system.hours) > _MANY_TIES


def with_likely_ties(grid: Grid, watched: Watched, guide: Guide) -> Watched:
    """With the rows of the variables that move, or would for little."""
    blocks, restless = grid.injections.constraints, np.abs(guide.rents) < _MARGINAL
    for block, use in zip(blocks, row_use(grid, guide.injections), strict=True):
        restless |= abs(block.matrix).T @ (use > _STIRRING) > 0
    return with_ties_of(grid, watched, restless)


def with_ties_of(grid: Grid, watched: Watched, variables: Flags) -> Watched:
    """With their rows, and those next to them in time."""
    ties = []
    for block, known in zip(grid.injections.constraints, watched.constraints, strict=True):
        pattern = abs(block.matrix)
        ties.append(known | (pattern @ (pattern.T @ (pattern @ variables)) > 0))
    return watched._replace(constraints=tuple(ties))


def idle_trades(grid: Grid, guide: Guide) -> Indices:
    """Far from worth making. They are held at their least, since through line pack each free one ties all periods."""
    trades, lower = grid.unit_outputs, grid.injections.lower
    return trades[(guide.rents[trades] > _SETTLED) & (guide.injections[trades] < lower[trades] + _AT_LIMIT)]


def safe_ranges(grid: Grid, watched: Watched, guide: Guide) -> tuple[Floats, Floats]:
    """Ranges around the guide, within which the rows left out hold whatever else happens."""
    offer, injections = grid.injections, guide.injections
    lower, upper = offer.lower.copy(), offer.upper.copy()
    for block, known in zip(offer.constraints, watched.constraints, strict=True):
        rows = block.matrix[~known]
        room = np.maximum(rows @ injections + block.offset[~known], 0.0) / (abs(rows) @ np.ones(len(lower)))
        entries = rows.tocoo()
        for sign, tighten, limit in ((1, np.maximum, lower), (-1, np.minimum, upper)):
            own = sign * entries.data > 0
            tighten.at(limit, entries.col[own], injections[entries.col[own]] - sign * room[entries.row[own]])
    upper[idle_trades(grid, guide)] = offer.lower[idle_trades(grid, guide)]
    return lower, upper


def borders(grid: Grid, watched: Watched) -> list[Indices]:
    """By period: the injections that tie its grid to other periods, or to the gas side."""
    offer, tied = grid.injections, [grid.unit_outputs]
    tied += [block.matrix[known].indices for block, known in zip(offer.constraints, watched.constraints, strict=True)]
    own = np.intersect1d(np.concatenate(tied), offer.feeds["active"][1])
    return [own[places] for places in grouped(offer.period[own])]
