"""Solving the grid together with whatever stands for its gas side."""

from dataclasses import dataclass, replace

import numpy as np

from oefcore.arrays import Floats, Indices
from oefcore.conic.builder import Builder
from oefcore.conic.certificate import box_minima
from oefcore.conic.program import ConeProgram, Solution, Status
from oefcore.formulations.coupling import GasSide, coupled
from oefcore.formulations.gas.equations import GasColumns, add_gas
from oefcore.formulations.gas.network import GasNetwork
from oefcore.formulations.grid.data import Grid
from oefcore.formulations.grid.equations import PowerColumns, Watched, add_power
from oefcore.solvers.base import Accuracy, Guess
from oefcore.solvers.choice import Solver
from oefcore.solvers.interior_point import condensed
from oefcore.solvers.interior_point.smooth_form import tangent
from oefcore.subproblems import screening, warm_start

MOST_VIOLATION = 1e-6  # of any row, by a dispatch that counts as an answer
AT_ONCE = 1e-6  # two exclusive variables above this both run
_MOST_REPAIRS = 8
_HINDERED = 1e-3  # of the most that any safe range costs the bound


@dataclass(frozen=True, eq=False)
class Dispatch:
    program: ConeProgram  # at a local optimum, the tangent
    solution: Solution
    power: PowerColumns
    gas: list[GasColumns]

    @property
    def injections(self) -> Floats:
        return self.solution.x[self.power.injection]

    @property
    def is_sound(self) -> bool:
        return self.solution.usable and self.solution.violation <= MOST_VIOLATION


def joint_side(net: GasNetwork, priced: bool = True) -> GasSide:
    """The gas networks, at their well cost or free of charge."""
    return coupled(net, lambda builder: add_gas(builder, net, net.source_money * priced))


class Dispatcher:
    """Solves one grid again and again. After the first time it leaves out the limits that were far from binding."""

    def __init__(self, grid: Grid, network: str, solver: Solver, watched: Watched | None = None) -> None:
        self.grid, self.network, self.solver, self.watched = grid, network, solver, watched
        self.start: Dispatch | None = None  # for the local solver
        self.is_confining = screening.is_densely_tied(grid)  # to safe ranges, so that its bounds may lag
        self._confined = np.zeros(len(grid.injections.cost), bool)

    def assemble(self, gas_side: GasSide) -> tuple[Builder, PowerColumns, list[GasColumns]]:
        builder = Builder()
        power = add_power(builder, self.grid, self.network, self.watched)
        if self.is_confining and self.watched:
            builder.borders = tuple(power.injection[border] for border in screening.borders(self.grid, self.watched))
        return builder, power, gas_side(builder, power.injection[self.grid.unit_outputs], self.grid.base)

    def solve(self, gas_side: GasSide) -> Dispatch:
        """A battery that charges and discharges at once, or a line that runs both ways, is made to do one only."""
        dispatch = first = self._solve_within_limits(gas_side, np.empty(0, int))
        offer, barred = self.grid.injections, np.empty(0, int)
        for _ in range(_MOST_REPAIRS):
            if not dispatch.solution.usable or not len(pairs := offer.overlaps(dispatch.injections, AT_ONCE)):
                break
            barred = np.append(barred, pairs[np.arange(len(pairs)), dispatch.injections[pairs].argmin(axis=1)])
            if not (repaired := self._solve_within_limits(gas_side, barred)).is_sound:
                break
            dispatch = replace(repaired, solution=replace(repaired.solution, bound=first.solution.bound))
        return dispatch

    def _solve_within_limits(self, gas_side: GasSide, barred: Indices) -> Dispatch:
        guide = self._guide(gas_side) if self.is_confining else None
        while True:
            builder, power, gas = self.assemble(gas_side)
            builder.bound(power.injection[barred], 0.0, 0.0)
            if self.start:
                warm_start.start_at(builder, self.grid, power, self.start.power, self.start.solution.x)
            program = whole = builder.finish()
            if guide is not None and self.watched:
                lower, upper = screening.safe_ranges(self.grid, self.watched, guide)
                own = whole.lower[power.injection], whole.upper[power.injection]
                program = whole.with_bounds(power.injection, np.clip(lower, *own), np.clip(upper, *own))
            solution = self.solver(program, Accuracy.NORMAL, self._guess(program, power, gas))
            dispatch = Dispatch(tangent(program, solution.x) if solution.usable else program, solution, power, gas)
            if solution.usable:
                self.start = dispatch
                if program is not whole and not program.smooth:
                    dispatch = self._unconfined(dispatch, whole)
                if self.watch(dispatch):
                    return dispatch
            elif program is not whole:
                guide = None
            elif solution.status is Status.INFEASIBLE or self.watched is None or program.smooth:
                return dispatch
            else:
                self.watched = None

    def _guide(self, gas_side: GasSide) -> screening.Guide | None:
        if self.start and self.watched:
            last = screening.guide_of(self.start.program, self.start.solution, self.start.power)
            return last._replace(rents=np.where(self._confined, 0.0, last.rents))
        self.watched, guide = screening.first_guide(self.grid, self.network, gas_side, self.solver)
        return guide

    def _unconfined(self, dispatch: Dispatch, whole: ConeProgram) -> Dispatch:
        """With the bound of the program without the safe ranges. Those that bind get their rows from now on."""
        assert self.watched
        confined, solution, v = dispatch.program, dispatch.solution, dispatch.power
        least = [
            box_minima(solution.reduced_cost, whole.quadratic, program.lower, program.upper, solution.x)[v.injection]
            for program in (confined, whole)
        ]
        lost = least[0] - least[1]
        self._confined |= lost > _HINDERED * max(lost.max(), abs(solution.objective) * 1e-6)
        self.watched = screening.with_ties_of(self.grid, self.watched, self._confined)
        return replace(dispatch, solution=replace(solution, bound=solution.bound - float(lost.sum())))

    def _guess(self, program: ConeProgram, v: PowerColumns, gas: list[GasColumns]) -> Guess | None:
        if program.smooth or not (start := self.start) or not condensed.pays_for(program):
            return None
        guess = warm_start.guess_from(program, v, start.program, start.power, start.solution.duals)
        warm_start.carry_burn_duals(guess.duals, gas, start.solution.duals, start.gas, len(self.grid.unit_outputs))
        return guess

    def watch(self, dispatch: Dispatch) -> bool:
        """Note the limits that are near. Returns whether all those left out are kept."""
        if self.grid.branch_count < screening.SMALL_GRID:
            return True
        uses, old = (
            [
                screening.branch_use(self.grid, self.network, dispatch.power, dispatch.solution.x),
                *screening.row_use(self.grid, dispatch.injections),
            ],
            self.watched,
        )
        before = [old.branches, *old.constraints] if old else [np.zeros(len(use), bool) for use in uses]
        near = [(use > screening.WATCH_FROM) | known for use, known in zip(uses, before, strict=True)]
        self.watched = Watched(near[0], tuple(near[1:]))
        return old is None or not any((use[~known] > 1).any() for use, known in zip(uses, before, strict=True))
