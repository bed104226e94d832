"""A dispatch that satisfies the AC equations: by the local solver, or where that fails by a sequence of cone solves."""

from typing import NamedTuple

import numpy as np

from oefcore.arrays import Floats, Indices, sum_at, typical
from oefcore.clock import StoppedError
from oefcore.conic.builder import Builder
from oefcore.formulations.coupling import GasSide
from oefcore.formulations.grid.ac_physics import BranchData, branch_powers, outflows
from oefcore.formulations.grid.columns import PowerColumns
from oefcore.formulations.grid.data import Grid
from oefcore.formulations.grid.equations import ALL, angle_across, end_flows, series_product
from oefcore.formulations.grid.models import AC, CONVEX_PART_OF_AC
from oefcore.formulations.grid.point import evaluate
from oefcore.subproblems.dispatch import Dispatch, Dispatcher

MISMATCH_MVA = 5e-3
_MOST_ROUNDS = 80
_SETTLED = 5e-5  # a relative gain in cost that is not worth another round
_GROWTH = 4.0


class AcAttempt(NamedTuple):
    feasible: Dispatch | None  # the cheapest AC-feasible dispatch met
    mismatch: float  # the least of any round, in MVA
    loose: Indices  # the branches whose cones were loose at the end


def local_ac(relaxed: Dispatcher, start: Dispatch | None, gas_side: GasSide) -> Dispatch | None:
    """Without a `start`, from flat voltages."""
    dispatch = relaxed.on(AC, start).solve(gas_side)
    return dispatch if dispatch.is_sound and ac_mismatch(relaxed.grid, dispatch) < MISMATCH_MVA else None


def recover_ac(relaxed: Dispatcher, start: Dispatch, gas_side: GasSide, cone_side: GasSide | None = None) -> AcAttempt:
    """`cone_side` stands in for a gas side that has smooth terms, in the sequence of cones."""
    if dispatch := local_ac(relaxed, start, gas_side):
        return AcAttempt(dispatch, 0.0, np.empty(0, int))
    attempt = _tighten_cones(relaxed, start, cone_side or gas_side)
    if attempt.feasible and cone_side:
        return attempt._replace(feasible=local_ac(relaxed, attempt.feasible, gas_side))
    return attempt


def _tighten_cones(relaxed: Dispatcher, start: Dispatch, gas_side: GasSide) -> AcAttempt:
    grid = relaxed.grid
    dispatcher = relaxed.on(CONVEX_PART_OF_AC, start)
    price = max(
        float(np.median(np.abs(start.solution.duals[start.power.p_balance]))), 0.01 * typical(grid.injections.cost)
    )
    weight, ceiling, noise = np.full(grid.branch_count, 0.1 * price), 1e5 * price, MISMATCH_MVA / 10 / grid.base
    point, slip_price, best = start, 0.0, None
    least_mismatch = last_mismatch = last_cost = best_cost = np.inf
    for _ in range(_MOST_ROUNDS):
        builder, v, gas = dispatcher.assemble(gas_side)
        own_cost = builder.objective_so_far()
        penalise_loose_cones(builder, grid, v, point, weight)
        slip = linearised_loops(builder, grid, v, point, slip_price)
        program = builder.finish()
        try:
            dispatcher.solver.clock.checkpoint()
            trial = Dispatch(program, dispatcher.solver(program), v, gas)
        except StoppedError:
            if best is None:
                raise
            break
        if not trial.solution.usable:
            if slip_price > 1e3 * price:
                break
            slip_price = max(10 * slip_price, 30 * price)
            continue
        point, within_limits = trial, dispatcher.review(trial)
        cost, mismatch = own_cost(point.solution.x), ac_mismatch(grid, point)
        least_mismatch = min(least_mismatch, mismatch)
        if mismatch < MISMATCH_MVA and within_limits and point.is_sound:
            if cost < best_cost:
                best, best_cost = point, cost
            if last_cost - cost <= _SETTLED * abs(cost):
                break
        loose = cone_slack(grid, point) > noise
        if loose.any():  # raise the neighbours too, or the slack only moves next door
            tempted = np.where(loose, weight, np.minimum(worth_of_losses(grid, point), weight.max()))
            weight = np.clip(_GROWTH * tempted, weight, ceiling)
        if (point.solution.x[slip] > noise).any():
            slip_price = min(_GROWTH * slip_price, ceiling)
        elif not loose.any() and mismatch > max(MISMATCH_MVA, last_mismatch / 2):
            weight = np.clip(
                2 * weight.min(initial=ceiling), weight, ceiling
            )  # the angles swing to and fro: damp the steps
        last_mismatch, last_cost = mismatch, cost
    return AcAttempt(best, least_mismatch, np.flatnonzero(cone_slack(grid, point) > noise))


def penalise_loose_cones(builder: Builder, grid: Grid, v: PowerColumns, point: Dispatch, weight: Floats) -> None:
    """Charge for l above the tangent of (P² + Q²)/u at the point: zero only on a tight cone that has not moved."""
    x, old = point.solution.x, point.power
    p, q = x[old.p] / x[old.u[grid.end]], x[old.q] / x[old.u[grid.end]]
    weight = weight * ((grid.r != 0) | (grid.x != 0))
    builder.cost(v.loss, weight)
    for columns, slope in ((v.p, -2 * p), (v.q, -2 * q), (v.u[grid.end], p * p + q * q)):
        builder.cost(columns, weight * grid.z * slope)


def linearised_loops(builder: Builder, grid: Grid, v: PowerColumns, point: Dispatch, slip_price: float) -> Indices:
    """θ_from - θ_to - shift = atan2(im, re), linearised at the point.

    With a `slip_price` the rows may be missed, by the variables returned.
    """
    x, count = point.solution.x, grid.branch_count
    re, im = (evaluate(series_product(grid, point.power, ALL, *part), x) for part in ((1.0, 0.0), (0.0, 1.0)))
    size = np.maximum(re * re + im * im, 1e-6)
    terms = [*angle_across(grid, v), *series_product(grid, v, ALL, im / size, -re / size)]
    slip = builder.variables("slip", 2 * count if slip_price else 0, 0.0)
    if slip_price:
        builder.cost(slip, slip_price)
        terms += [(slip[:count], grid.z), (slip[count:], -grid.z)]
    builder.zero("loops", count, terms, -grid.shift - np.arctan2(im, re))
    return slip


def worth_of_losses(grid: Grid, point: Dispatch) -> Floats:
    """What each branch would earn, at the point's prices, by absorbing power that its flow does not explain."""
    duals, v = point.solution.duals, point.power
    return -(duals[v.p_balance[grid.start]] * grid.r + duals[v.q_balance[grid.start]] * grid.x) / grid.z


def cone_slack(grid: Grid, point: Dispatch) -> Floats:
    """The apparent power that each branch absorbs beyond what its flow explains."""
    x, v = point.solution.x, point.power
    slack = x[v.loss] - grid.z * (x[v.p] ** 2 + x[v.q] ** 2) / x[v.u[grid.end]]
    return slack * ((grid.r != 0) | (grid.x != 0))


def ac_mismatch(grid: Grid, point: Dispatch) -> float:
    """The largest bus imbalance, in MVA, with the point's voltages in the AC equations."""
    x, v, count = point.solution.x, point.power, grid.bus_count
    branches = BranchData(grid.start, grid.end, grid.r + 1j * grid.x, grid.charging, grid.tap * np.exp(1j * grid.shift))
    p_to, q_to = (evaluate(terms, x) for terms in end_flows(grid, v)[2:])
    powers = branch_powers(branches, np.sqrt(x[v.u]) * np.exp(1j * x[v.theta]), p_to + 1j * q_to)
    offer = grid.injections
    p, q = (
        sum_at(bus, weight * point.injections[variable], count)
        for bus, variable, weight in (offer.feeds["active"], offer.feeds["reactive"])
    )
    net = p - grid.p_demand - grid.g_shunt * x[v.u] + 1j * (q - grid.q_demand + grid.b_shunt * x[v.u])
    return float(np.abs(net - outflows(branches, *powers, count)).max()) * grid.base
