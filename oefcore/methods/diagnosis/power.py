"""What a grid cannot serve, and the limits that bind there."""

from bisect import bisect_left
from dataclasses import replace

import numpy as np

from oefcore.arrays import Floats, Indices
from oefcore.case.case import Case
from oefcore.conic.program import Solution
from oefcore.methods.diagnosis.gas import gas_limits
from oefcore.methods.diagnosis.wording import NEAR, SOME, at_limit, binding_limits, list_amounts
from oefcore.methods.dispatch import Dispatch, Dispatcher, joint_side
from oefcore.models.gas import GasFlow
from oefcore.models.gas_network import GasNetwork
from oefcore.models.grid import Grid, Injections
from oefcore.models.power import branch_angles, branch_loading
from oefcore.solvers.base import ConeSolver


def explain_power(case: Case, grid: Grid, network: str, solver: ConeSolver, net: GasNetwork | None) -> str:
    elastic, own = _with_elastic_buses(grid), len(grid.injections.cost)
    dispatch = Dispatcher(elastic, network, solver).solve(joint_side(net, priced=False) if net else lambda *_: [])
    if not dispatch.solution.usable:
        return _explain_branches(case, elastic, network, solver) if net is None else ""
    if dispatch.solution.objective < SOME:
        return ""
    ids, least = case.buses.id[grid.bus_rows], 1e-3 * dispatch.solution.objective * grid.base
    wording = (
        ("demand cannot be served at", "MW"),
        ("generation cannot be taken away at", "MW"),
        ("reactive power is short at", "MVAr"),
        ("reactive power is in excess at", "MVAr"),
    )
    parts = [
        f"{what} {amounts}"
        for (what, unit), values in zip(wording, dispatch.injections[own:].reshape(4, -1), strict=True)
        if (amounts := list_amounts("bus", ids, values * grid.base, unit, least))
    ]
    limits = _power_limits(case, grid, dispatch)
    if net:
        limits = (
            gas_limits(case, net, GasFlow.read(dispatch.gas[0], dispatch.solution.x), np.ones(net.node_count, bool))
            + limits
        )
    return f"{'power system, for want of gas' if net else 'power system'}: {'; '.join(parts)}. {binding_limits(limits)}"


def _explain_branches(case: Case, elastic: Grid, network: str, solver: ConeSolver) -> str:
    """No injections help, so the branches' own limits conflict. Bisection finds one whose limits are in the way."""

    def solve_lifting(count: int) -> Solution:
        lifted = np.arange(elastic.branch_count) < count
        limits = {
            name: np.where(lifted, sign * np.inf, getattr(elastic, name))
            for name, sign in (("rating", 1), ("angle_min", -1), ("angle_max", 1))
        }
        return Dispatcher(replace(elastic, **limits), network, solver).solve(lambda *_: []).solution  # type: ignore[arg-type]

    needed = bisect_left(range(elastic.branch_count + 1), True, key=lambda count: solve_lifting(count).usable)
    if not 0 < needed <= elastic.branch_count:
        return "power system: the voltage limits conflict with the branches' taps and shifts, whatever is generated" * (
            needed > 0
        )
    row, table = elastic.branch_rows[needed - 1], case.branches
    limits = [
        f"{name} {table[name][row]:g}" for name in ("rating", "angle_min", "angle_max") if np.isfinite(table[name][row])
    ]
    charging = f"; its charging alone is {table.b[row] * case.base_mva / 2:.4g} MVAr at each end" * bool(
        table.b[row] * case.base_mva / 2 > table.rating[row]
    )
    conflict = f"branch {table.id[row]} cannot keep its limits ({', '.join(limits)})"
    return f"power system: whatever is generated, {conflict}{charging}"


def _with_elastic_buses(grid: Grid) -> Grid:
    """The grid with free generation, and four priced injections at each bus: ±P and ±Q."""
    offer, n = grid.injections, grid.bus_count
    own, bus = len(offer.cost), np.tile(np.arange(n), 2)
    signs = np.repeat([1.0, -1.0], n)

    def extended(terms: tuple[Indices, Indices, Floats], first: int) -> tuple[Indices, Indices, Floats]:
        return np.append(terms[0], bus), np.append(terms[1], first + np.arange(2 * n)), np.append(terms[2], signs)

    # Cheapest where the demand is, and slightly more so where it is large, so that ties name the overloaded bus.
    share = grid.p_demand / max(grid.p_demand.max(), 1e-9)
    price = np.concatenate(
        [np.where(grid.p_demand > 0, 1.05 - 0.05 * share, 2.0), np.full(n, 2.0), np.full(2 * n, 3.0)]
    )
    with_it = grid.q_demand / np.where(grid.p_demand > 0, grid.p_demand, np.inf)  # shedding keeps the power factor
    q_bus, q_variable, q_weight = extended(offer.q_terms, own + 2 * n)
    injections = Injections(
        np.append(offer.lower, np.zeros(4 * n)),
        np.append(offer.upper, np.full(4 * n, np.inf)),
        np.append(np.zeros(own), price),
        np.zeros(own + 4 * n),
        0.0,
        extended(offer.p_terms, own),
        (np.append(q_bus, bus[:n]), np.append(q_variable, own + bus[:n]), np.append(q_weight, with_it)),
        offer.curve[:0],
        offer.slope[:0],
        offer.intercept[:0],
    )
    return replace(grid, injections=injections)


def _power_limits(case: Case, grid: Grid, dispatch: Dispatch) -> list[str]:
    x, v, offer, count = dispatch.solution.x, dispatch.power, grid.injections, len(grid.generator_rows)
    found = at_limit(case, "branches", "rating", grid.branch_rows[branch_loading(grid, v, x) > 1 - NEAR], " MVA")
    angle = branch_angles(grid, v, x, exact=not len(v.u))
    found += at_limit(case, "branches", "angle_min", grid.branch_rows[angle < grid.angle_min + NEAR], "°")
    found += at_limit(case, "branches", "angle_max", grid.branch_rows[angle > grid.angle_max - NEAR], "°")
    for name, unit, span in (("p", " MW", slice(count)), ("q", " MVAr", slice(count, 2 * count)))[
        : 2 if len(v.u) else 1
    ]:
        value, low, high = dispatch.injections[span], offer.lower[span], offer.upper[span]
        movable = (low != 0) | (high != 0)
        found += at_limit(case, "generators", f"{name}_max", grid.generator_rows[movable & (value > high - NEAR)], unit)
        found += at_limit(case, "generators", f"{name}_min", grid.generator_rows[movable & (value < low + NEAR)], unit)
    if len(v.u):
        found += at_limit(case, "buses", "v_min", grid.bus_rows[x[v.u] < grid.u_min + NEAR], " pu")
        found += at_limit(case, "buses", "v_max", grid.bus_rows[x[v.u] > grid.u_max - NEAR], " pu")
    return found
