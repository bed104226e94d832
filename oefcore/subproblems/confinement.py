"""Keeps a large day's periods apart, though thousands of ramps would tie them into one dense system.

A rough dispatch, the guide, shows which units move. Only those keep their ramp rows. The others are confined to ranges
around the guide in which their ramps cannot bind, and the bound is corrected for those ranges afterwards.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from oefcore.arrays import Flags, Floats, Indices, joined, sum_at, typical
from oefcore.conic.builder import Builder
from oefcore.conic.certificate import box_minima
from oefcore.conic.parts import solve_apart
from oefcore.conic.program import ConeProgram, Solution
from oefcore.formulations.coupling import GasSide
from oefcore.formulations.grid.columns import PowerColumns
from oefcore.formulations.grid.data import Grid
from oefcore.formulations.grid.injections import add_dispatch
from oefcore.formulations.grid.models import NetworkModel
from oefcore.graphs import grouped
from oefcore.solvers.base import Accuracy
from oefcore.solvers.choice import Solver
from oefcore.subproblems.lazy_rows.branch_limits import BranchLimits, branch_use
from oefcore.subproblems.lazy_rows.monitored import Monitored
from oefcore.subproblems.lazy_rows.protocol import SMALL_GRID
from oefcore.subproblems.lazy_rows.ramps import Ramps, row_use

_MANY_TIES = 200  # rows for each period, such as ramps, from which they tie the periods' grids into one dense mass
_MOVING = 0.3  # the share of its ramp from which a unit's is kept
_LOADED = 0.6  # the share of a limit, in any period of the rough solve, from which the branch's are kept in all
_AT_LIMIT = 0.1  # pu, in a rough solve
_SETTLED = 0.1  # of a typical price: a larger rent keeps a trade of gas at its limit
_MARGINAL = 0.05  # a unit whose cost is within this share of a typical price from its bus price keeps its ramps
_HINDERED = 1e-3  # of the most that any safe range costs the bound


class Guide(NamedTuple):
    """A dispatch near the one sought."""

    injections: Floats
    rents: Floats  # their reduced costs, over a typical price


def is_densely_tied(grid: Grid) -> bool:
    periods = len(grid.buses.system.hours)
    ties = sum(len(block.rows) for block in grid.injections.constraints if not block.equal)
    return grid.branch_count >= SMALL_GRID and periods > 1 and ties > _MANY_TIES * periods


def guide_of(program: ConeProgram, solution: Solution, v: PowerColumns) -> Guide:
    rents = (solution.reduced_cost + program.quadratic * solution.x)[v.injection]
    return Guide(solution.x[v.injection], rents / typical(solution.duals[v.p_balance]))


def first_guide(
    grid: Grid, network: NetworkModel, gas_side: GasSide, solver: Solver, monitored: Monitored
) -> tuple[Monitored, Guide | None]:
    """A copper plate sets the batteries and prices the gas, for a rough solve of each period alone.

    At that solve's bus prices, the plate then shows what the ramps and the gas networks move.
    """
    offer = grid.injections
    ramps = Ramps(grid, tuple(np.full(len(block.rows), block.equal) for block in offer.constraints))
    branches = BranchLimits(grid, np.ones(grid.branch_count, bool))
    monitored = replace(monitored, ramps=ramps, branches=branches)
    plate = _copper_plate(grid, gas_side, solver, np.ones(grid.bus_count), grid.p_demand)
    if not plate:
        return monitored, None

    program, solution, v = _periods_alone(grid, network, solver, plate)
    if not solution.usable:
        return monitored, None
    guide = guide_of(program, solution, v)
    element = grid.branches.index % grid.buses.system.count("branches")
    loaded = np.isin(element, element[branch_use(grid, v, solution.x) > _LOADED])
    monitored = replace(monitored, ramps=_with_likely_ties(ramps, guide), branches=BranchLimits(grid, loaded))

    prices = solution.duals[v.p_balance]
    bus, variable, weight = offer.feeds["active"]
    fed = sum_at(bus, weight * guide.injections[variable], len(prices))
    plate = _copper_plate(grid, gas_side, solver, prices / typical(prices), fed)
    if not plate:
        return monitored, None
    monitored = replace(monitored, ramps=_with_likely_ties(monitored.ramps, plate.guide))
    return monitored, guide._replace(rents=np.minimum(guide.rents, plate.guide.rents))


class _Plate(NamedTuple):
    guide: Guide
    gas_costs: Floats  # by trade


def _copper_plate(grid: Grid, gas_side: GasSide, solver: Solver, weights: Floats, demand: Floats) -> _Plate | None:
    """With all ramps and the gas, but one weighted balance for each period's grid."""
    builder = Builder()
    v = add_dispatch(builder, grid.injections)
    bus, variable, weight = grid.injections.feeds["active"]
    period = grid.buses.period
    count = len(grid.buses.system.hours)
    fed = period[bus], v.injection[variable], weight * weights[bus]
    v.p_balance = builder.zero("balance", count, [fed], -sum_at(period, weights * demand, count))
    first_gas_row = builder.row_count
    outputs = v.injection[grid.unit_outputs]
    gas_side(builder, outputs, grid.base)
    if builder.is_smooth:
        return None
    program = builder.finish()
    solution = solver(program, Accuracy.SCREENING)
    if not solution.usable:
        return None
    gas_costs = -(program.matrix[first_gas_row:].T @ solution.duals[first_gas_row:])[outputs]
    return _Plate(guide_of(program, solution, v), gas_costs)


def _periods_alone(
    grid: Grid, network: NetworkModel, solver: Solver, plate: _Plate
) -> tuple[ConeProgram, Solution, PowerColumns]:
    """A rough solve without any ties, with the batteries and gas costs of the plate."""
    blocks = grid.injections.constraints
    untied = Ramps(grid, tuple(np.zeros(len(block.rows), bool) for block in blocks))
    builder = Builder()
    v = Monitored(untied, BranchLimits(grid)).add_grid(builder, grid, network)
    stored = joined([block.matrix.indices for block in blocks if block.equal], int)
    builder.bound(v.injection[stored], plate.guide.injections[stored], plate.guide.injections[stored])
    builder.cost(v.injection[grid.unit_outputs], plate.gas_costs)
    program = builder.finish()
    roughly = partial(solver, accuracy=Accuracy.SCREENING)
    return program, solve_apart(program, *v.periods_in(program), partial(solver.clock.map, roughly)), v


def _with_likely_ties(ramps: Ramps, guide: Guide) -> Ramps:
    """With the rows of the variables that move, or would for little."""
    moving = np.abs(guide.rents) < _MARGINAL
    for block in ramps.grid.injections.constraints:
        moving |= abs(block.matrix).T @ (row_use(block, guide.injections) > _MOVING) > 0
    return with_ties_of(ramps, moving)


def with_ties_of(ramps: Ramps, variables: Flags) -> Ramps:
    """With the rows of these variables, and those next to them in time."""
    assert ramps.kept is not None
    kept = []
    for block, known in zip(ramps.grid.injections.constraints, ramps.kept, strict=True):
        pattern = abs(block.matrix)
        kept.append(known | (pattern @ (pattern.T @ (pattern @ variables)) > 0))
    return replace(ramps, kept=tuple(kept))


def confined(program: ConeProgram, v: PowerColumns, ramps: Ramps, guide: Guide) -> ConeProgram:
    """The program with its injections held to ranges around the guide, within which the rows left out must hold."""
    assert ramps.kept is not None
    offer = ramps.grid.injections
    lower = offer.lower.copy()
    upper = offer.upper.copy()
    for block, known in zip(offer.constraints, ramps.kept, strict=True):
        rows = block.matrix[~known]
        slack = np.maximum(rows @ guide.injections + block.offset[~known], 0.0)
        room = slack / (abs(rows) @ np.ones(len(lower)))
        entries = rows.tocoo()
        for sign, tighten, limit in ((1, np.maximum, lower), (-1, np.minimum, upper)):
            own = sign * entries.data > 0
            columns = entries.col[own]
            tighten.at(limit, columns, guide.injections[columns] - sign * room[entries.row[own]])
    idle = _idle_trades(ramps.grid, guide)
    upper[idle] = offer.lower[idle]
    stated = program.lower[v.injection], program.upper[v.injection]
    return program.with_bounds(v.injection, np.clip(lower, *stated), np.clip(upper, *stated))


def _idle_trades(grid: Grid, guide: Guide) -> Indices:
    """Far from worth making. They are held at their least, since through line pack each free one ties all periods."""
    trades = grid.unit_outputs
    at_least = guide.injections[trades] < grid.injections.lower[trades] + _AT_LIMIT
    return trades[(guide.rents[trades] > _SETTLED) & at_least]


def cost_of_ranges(narrow: ConeProgram, whole: ConeProgram, solution: Solution, v: PowerColumns) -> tuple[float, Flags]:
    """By how much the bound of the confined program overstates that of the whole one, and whose ranges cause it."""

    def least(program: ConeProgram) -> Floats:
        return box_minima(solution.reduced_cost, whole.quadratic, program.lower, program.upper, solution.x)

    lost = (least(narrow) - least(whole))[v.injection]
    return float(lost.sum()), lost > _HINDERED * max(lost.max(), abs(solution.objective) * 1e-6)


def borders(ramps: Ramps) -> list[Indices]:
    """By period: the injections that tie its grid to other periods, or to the gas side."""
    assert ramps.kept is not None
    offer = ramps.grid.injections
    tied = [ramps.grid.unit_outputs]
    tied += [block.matrix[known].indices for block, known in zip(offer.constraints, ramps.kept, strict=True)]
    own = np.intersect1d(np.concatenate(tied), offer.feeds["active"][1])
    return [own[places] for places in grouped(offer.period[own])]
