"""Solving the grid together with whatever stands for its gas side."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from oefcore.arrays import Flags, Floats, Indices
from oefcore.conic.builder import Builder, Term
from oefcore.conic.program import ConeProgram, Solution, Status
from oefcore.methods.clearing import Clearing
from oefcore.models.gas import GasColumns, add_gas
from oefcore.models.gas_network import GasNetwork
from oefcore.models.grid import Grid
from oefcore.models.power import PowerColumns, add_power, branch_angles, branch_loading, branch_products
from oefcore.solvers.base import ConeSolver

# Adds the gas side to a program, given the columns of the gas-fired units' output and the MW in one unit of it.
GasSide = Callable[[Builder, Indices, float], list[GasColumns]]
_WATCH_FROM = 0.7  # the share of a limit from which later solves keep it
_SMALL_GRID = 500  # branches; below this, leaving limits out saves less than one repeated solve costs


@dataclass(frozen=True, eq=False)
class Dispatch:
    program: ConeProgram
    solution: Solution
    power: PowerColumns
    gas: list[GasColumns]

    @property
    def injections(self) -> Floats:
        return self.solution.x[self.power.injection]


def burn_rows(builder: Builder, net: GasNetwork, v: GasColumns, outputs: Indices, base: float, *slack: Term) -> None:
    """burn = heat_rate·p. The generators' own limits hold the burn."""
    builder.bound(v.burn, -np.inf, np.inf)
    builder.zero(
        "burn", len(v.burn), [(outputs[net.units.place], net.units.burn_per_mw * base), (v.burn, -1.0), *slack]
    )


def joint_side(net: GasNetwork, priced: bool = True) -> GasSide:
    """The gas networks, at their well cost or free of charge."""

    def attach(builder: Builder, outputs: Indices, base: float) -> list[GasColumns]:
        v = add_gas(builder, net, net.source_money * priced)
        burn_rows(builder, net, v, outputs, base)
        return [v]

    return attach


def held_side(clearings: Sequence[Clearing], rigid: bool, penalty: float) -> GasSide:
    """Each market with the limits that set its prices kept binding.

    `rigid` also holds the flows whose friction is priced, so that no price moves. Otherwise prices may follow their
    curve: twice the well cost has the payment's curvature, and a linear term gives its slope. A burn outside the held
    set costs `penalty`, which keeps the program feasible.
    """

    def attach(builder: Builder, outputs: Indices, base: float) -> list[GasColumns]:
        columns = []
        for clearing in clearings:
            net, own = clearing.market.net, clearing.market.columns
            prices = clearing.unit_prices
            slopes = None if rigid or not clearing.is_curved else clearing.marginal_payments
            v = add_gas(builder, net, 0.0 if slopes is None else 2 * net.money)
            held = clearing.binding[0] | clearing.binding[1] if slopes is None else clearing.binding[0]
            x = clearing.flows.x if clearing.valid else clearing.pricing.x
            for new, old in ((v.supply, own.supply), (v.flow, own.flow), (v.link_flow, own.link_flow), (v.u, own.u)):
                builder.bound(new[held[old]], x[old[held[old]]], x[old[held[old]]])
            over, under = builder.variables(len(v.burn), 0.0), builder.variables(len(v.burn), 0.0)
            builder.cost(v.burn, (prices if slopes is None else slopes - 2 * prices) * net.money)
            builder.cost(over, (penalty + prices) * net.money)
            builder.cost(under, (penalty - prices) * net.money)
            burn_rows(builder, net, v, outputs, base, (over, -1.0), (under, 1.0))
            columns.append(v)
        return columns

    return attach


def dispatch_cost(grid: Grid, injections: Floats) -> float:
    """All that a dispatch costs but for gas."""
    offer = grid.injections
    heights = np.full(len(injections), -np.inf)
    np.maximum.at(heights, offer.curve, offer.slope * injections[offer.curve] + offer.intercept)
    smooth = np.sum((offer.cost + offer.quadratic * injections / 2) * injections)
    return float(smooth + heights[np.isfinite(heights)].sum() + offer.constant)


def burns(grid: Grid, net: GasNetwork, injections: Floats) -> Floats:
    return injections[grid.unit_outputs[net.units.place]] * grid.base * net.units.burn_per_mw


class Dispatcher:
    """Solves one grid again and again. After the first time it leaves out the limits that were far from binding."""

    def __init__(self, grid: Grid, network: str, solver: ConeSolver) -> None:
        self.grid, self.network, self.solver = grid, network, solver
        self.watched: Flags | None = None

    def assemble(self, gas_side: GasSide) -> tuple[Builder, PowerColumns, list[GasColumns]]:
        builder = Builder()
        power = add_power(builder, self.grid, self.network, self.watched)
        return builder, power, gas_side(builder, power.injection[self.grid.unit_outputs], self.grid.base)

    def solve(self, gas_side: GasSide) -> Dispatch:
        while True:
            builder, power, gas = self.assemble(gas_side)
            program = builder.finish()
            dispatch = Dispatch(program, self.solver(program), power, gas)
            if dispatch.solution.usable:
                if self.watch(dispatch):
                    return dispatch
            elif dispatch.solution.status is Status.INFEASIBLE or self.watched is None or self.watched.all():
                return dispatch
            else:
                self.watched[:] = True

    def watch(self, dispatch: Dispatch) -> bool:
        """Note the limits that are near. Returns whether all those left out are kept."""
        if self.grid.branch_count < _SMALL_GRID or self.network == "dc":
            return True
        use = self._limit_use(dispatch)
        kept = self.watched is None or not (use[~self.watched] > 1).any()
        self.watched = (use > _WATCH_FROM) | (False if self.watched is None else self.watched)
        return kept

    def _limit_use(self, dispatch: Dispatch) -> Floats:
        """By branch: 1 at its nearest limit, more beyond."""
        grid, v, x = self.grid, dispatch.power, dispatch.solution.x
        angle = branch_angles(grid, v, x, exact=self.network == "ac")
        span = np.minimum(grid.angle_max - grid.angle_min, 1.0)
        turning = 1 - 2 * np.minimum(grid.angle_max - angle, angle - grid.angle_min) / np.maximum(span, 1e-9)
        loose = np.abs(branch_products(grid, v, x)) ** 2 < 0.99 * x[v.u[grid.start]] * x[v.u[grid.end]]
        return np.maximum(np.maximum(branch_loading(grid, v, x), turning), loose * 1.0)
