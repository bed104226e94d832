"""Solving the grid together with whatever stands for its gas side."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from oefcore.arrays import Flags, Floats, Indices
from oefcore.conic.builder import Builder
from oefcore.conic.program import ConeProgram, Solution, Status
from oefcore.formulations.coupling import GasSide, coupled
from oefcore.formulations.gas.equations import GasColumns, GasFlow, add_gas
from oefcore.formulations.gas.network import GasNetwork
from oefcore.formulations.grid.columns import PowerColumns
from oefcore.formulations.grid.data import Grid
from oefcore.formulations.grid.models import NetworkModel
from oefcore.solvers.base import Accuracy, Guess
from oefcore.solvers.choice import Solver
from oefcore.solvers.interior_point import condensed
from oefcore.solvers.interior_point.smooth_form import tangent
from oefcore.subproblems import confinement, warm_start
from oefcore.subproblems.confinement import Guide
from oefcore.subproblems.lazy_rows.monitored import Monitored

MOST_VIOLATION = 1e-6  # of any row, by a dispatch that counts as an answer
AT_ONCE = 1e-6  # two exclusive variables above this both run
_MOST_REPAIRS = 8


@dataclass(frozen=True, eq=False)
class Dispatch:
    """A solved program of the grid and a gas side."""

    program: ConeProgram  # at a local optimum, the tangent
    solution: Solution
    power: PowerColumns
    gas: list[GasColumns]  # the networks that the gas side added, in its order

    @property
    def injections(self) -> Floats:
        return self.solution.x[self.power.injection]

    @property
    def joint_gas(self) -> GasColumns:
        """Where the gas side is the whole system's network, as under joint pricing."""
        (columns,) = self.gas
        return columns

    @property
    def joint_flow(self) -> GasFlow:
        return GasFlow.read(self.joint_gas, self.solution.x)

    @property
    def at_once(self) -> Flags:
        """By exclusive pair: whether a battery charges and discharges at once, or a line runs both ways."""
        return self.solution.x[self.power.exclusive].min(axis=1) > AT_ONCE

    @property
    def is_sound(self) -> bool:
        """Whether it counts as an answer. One that does not may still give a bound."""
        return self.solution.usable and self.solution.violation <= MOST_VIOLATION and not self.at_once.any()


def joint_side(net: GasNetwork, priced: bool = True) -> GasSide:
    """The gas networks, at their well cost or free of charge."""
    weight = net.source_money if priced else 0.0
    return coupled(net, lambda builder: add_gas(builder, net, weight))


class Dispatcher:
    """Solves one grid again and again, each time from the last dispatch and with the lazy rows found so far."""

    def __init__(
        self,
        grid: Grid,
        network: NetworkModel,
        solver: Solver,
        monitored: Monitored | None = None,
        start: Dispatch | None = None,
    ) -> None:
        self.grid = grid
        self.network = network
        self.solver = solver
        self.monitored = monitored or Monitored.at_first(grid)
        self.last = start  # the latest usable dispatch
        self.is_confining = confinement.is_densely_tied(grid)  # to safe ranges, so that its bounds may lag
        self._hindered = np.zeros(len(grid.injections.cost), bool)  # by their safe ranges, at some time

    def on(self, network: NetworkModel, start: Dispatch | None = None) -> Dispatcher:
        """The same grid under another network model. From a `start` it keeps the rows that are monitored here."""
        return Dispatcher(self.grid, network, self.solver, self.monitored if start else self.monitored.widened(), start)

    def assemble(self, gas_side: GasSide) -> tuple[Builder, PowerColumns, list[GasColumns]]:
        builder = Builder()
        power = self.monitored.add_grid(builder, self.grid, self.network)
        if self.is_confining and self.monitored.ramps.kept is not None:
            builder.borders = tuple(power.injection[border] for border in confinement.borders(self.monitored.ramps))
        return builder, power, gas_side(builder, power.injection[self.grid.unit_outputs], self.grid.base)

    def solve(self, gas_side: GasSide) -> Dispatch:
        """The cheapest dispatch within all rows, lazy or not."""
        return self._one_way_only(self._solve_lazily(gas_side, np.empty(0, int)), gas_side)

    def review(self, dispatch: Dispatch) -> bool:
        """Monitor the rows that the dispatch comes near. Returns whether it keeps all those that were left out."""
        self.monitored, broken = self.monitored.reviewed(dispatch.power, dispatch.solution.x)
        return not broken

    def _solve_lazily(self, gas_side: GasSide, barred: Indices) -> Dispatch:
        """The one loop of all lazy rows: solve, find, filter and add, until none that was left out is broken."""
        guide = self._guide(gas_side) if self.is_confining else None
        while True:
            dispatch = self._solve_once(gas_side, barred, guide)
            if dispatch.solution.usable:
                if self.review(dispatch):
                    return dispatch
            elif guide:
                guide = None
            elif dispatch.solution.status is Status.INFEASIBLE or dispatch.program.smooth or self.monitored.is_widest:
                return dispatch
            else:
                self.monitored = self.monitored.widened()

    def _solve_once(self, gas_side: GasSide, barred: Indices, guide: Guide | None) -> Dispatch:
        """With the monitored rows, the `barred` variables at zero, and with a `guide` within safe ranges."""
        builder, power, gas = self.assemble(gas_side)
        builder.bound(barred, 0.0, 0.0)
        if self.last:
            warm_start.start_at(builder, self.grid, power, self.last.power, self.last.solution.x)
        whole = builder.finish()
        program = confinement.confined(whole, power, self.monitored.ramps, guide) if guide else whole
        solution = self.solver(program, Accuracy.NORMAL, self._guess(program, power, gas))
        if not solution.usable:
            return Dispatch(program, solution, power, gas)
        self.last = Dispatch(tangent(program, solution.x), solution, power, gas)
        return self._with_true_bound(self.last, whole) if guide and not program.smooth else self.last

    def _one_way_only(self, first: Dispatch, gas_side: GasSide) -> Dispatch:
        """Of each exclusive pair that runs at once, bar the lesser and solve again. The first bound stands."""
        dispatch = first
        barred = np.empty(0, int)
        for repair in range(1, _MOST_REPAIRS + 1):
            if not dispatch.solution.usable or not dispatch.at_once.any():
                break
            pairs = dispatch.power.exclusive
            if repair < _MOST_REPAIRS:  # else the fault keeps moving to other periods, so settle them all
                pairs = pairs[dispatch.at_once]
            lesser = pairs[np.arange(len(pairs)), dispatch.solution.x[pairs].argmin(axis=1)]
            barred = np.append(barred, lesser[~np.isin(pairs, barred).any(axis=1)])
            repaired = self._solve_lazily(gas_side, barred)
            if not repaired.solution.usable:
                break
            dispatch = replace(repaired, solution=replace(repaired.solution, bound=first.solution.bound))
        return dispatch

    def _guide(self, gas_side: GasSide) -> Guide | None:
        if self.last and self.monitored.ramps.kept is not None:
            guide = confinement.guide_of(self.last.program, self.last.solution, self.last.power)
            return guide._replace(rents=np.where(self._hindered, 0.0, guide.rents))
        self.monitored, first = confinement.first_guide(self.grid, self.network, gas_side, self.solver, self.monitored)
        return first

    def _with_true_bound(self, dispatch: Dispatch, whole: ConeProgram) -> Dispatch:
        """With the bound of the program without the safe ranges. Those that bind get their rows from now on."""
        solution = dispatch.solution
        lost, hindered = confinement.cost_of_ranges(dispatch.program, whole, solution, dispatch.power)
        self._hindered |= hindered
        self.monitored = replace(self.monitored, ramps=confinement.with_ties_of(self.monitored.ramps, self._hindered))
        return replace(dispatch, solution=replace(solution, bound=solution.bound - lost))

    def _guess(self, program: ConeProgram, v: PowerColumns, gas: list[GasColumns]) -> Guess | None:
        """A warm start for the condensed method."""
        last = self.last
        if program.smooth or not last or not condensed.pays_for(program):
            return None
        guess = warm_start.guess_from(program, v, last.program, last.power, last.solution.duals)
        warm_start.carry_burn_duals(guess.duals, gas, last.solution.duals, last.gas, len(self.grid.unit_outputs))
        return guess
