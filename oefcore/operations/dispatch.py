"""Solving the grid together with whatever stands for its gas side."""

from dataclasses import dataclass, replace

import numpy as np

from oefcore.arrays import Floats
from oefcore.conic.builder import Builder
from oefcore.conic.program import ConeProgram, Solution, Status
from oefcore.models.coupling import GasSide, coupled
from oefcore.models.gas import GasColumns, add_gas
from oefcore.models.gas_network import GasNetwork
from oefcore.models.grid import Grid
from oefcore.models.power import (
    PowerColumns,
    Watched,
    add_power,
    branch_angles,
    branch_loading,
    branch_products,
    fitted_angles,
    series_angles,
)
from oefcore.solvers.choice import Solver
from oefcore.solvers.smooth_form import tangent

MOST_VIOLATION = 1e-6  # of any row, by a dispatch that counts as an answer
AT_ONCE = 1e-6  # two exclusive variables above this both run
_WATCH_FROM = 0.7  # the share of a limit from which later solves keep it
SMALL_GRID = 500  # branches; below this, leaving limits out saves less than one repeated solve costs
_MOST_REPAIRS = 8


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

    def assemble(self, gas_side: GasSide) -> tuple[Builder, PowerColumns, list[GasColumns]]:
        builder = Builder()
        power = add_power(builder, self.grid, self.network, self.watched)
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

    def _solve_within_limits(self, gas_side: GasSide, barred: np.ndarray) -> Dispatch:
        while True:
            builder, power, gas = self.assemble(gas_side)
            builder.bound(power.injection[barred], 0.0, 0.0)
            if self.start and builder.is_smooth:
                self._start_at(builder, power, self.start)
            program = builder.finish()
            solution = self.solver(program)
            dispatch = Dispatch(tangent(program, solution.x) if solution.usable else program, solution, power, gas)
            if solution.usable:
                self.start = dispatch
                if self.watch(dispatch):
                    return dispatch
            elif solution.status is Status.INFEASIBLE or self.watched is None or program.smooth:
                return dispatch
            else:
                self.watched = None

    def _start_at(self, builder: Builder, v: PowerColumns, start: Dispatch) -> None:
        old, x = start.power, start.solution.x
        for name in ("injection", "u", "p", "q", "loss"):
            builder.start_at(getattr(v, name), x[getattr(old, name)])
        if len(v.theta):
            builder.start_at(
                v.theta, x[old.theta] if len(old.theta) else fitted_angles(self.grid, series_angles(self.grid, old, x))
            )

    def watch(self, dispatch: Dispatch) -> bool:
        """Note the limits that are near. Returns whether all those left out are kept."""
        if self.grid.branch_count < SMALL_GRID:
            return True
        uses, old = [self._branch_use(dispatch), *row_use(self.grid, dispatch.injections)], self.watched
        before = [old.branches, *old.constraints] if old else [np.zeros(len(use), bool) for use in uses]
        near = [(use > _WATCH_FROM) | known for use, known in zip(uses, before, strict=True)]
        self.watched = Watched(near[0], tuple(near[1:]))
        return old is None or not any((use[~known] > 1).any() for use, known in zip(uses, before, strict=True))

    def _branch_use(self, dispatch: Dispatch) -> Floats:
        """By branch: 1 at its nearest limit, more beyond."""
        grid, v, x = self.grid, dispatch.power, dispatch.solution.x
        angle = branch_angles(grid, v, x, exact=self.network in ("dc", "ac", "open"))
        span = np.minimum(grid.angle_max - grid.angle_min, 1.0)
        use = 1 - 2 * np.minimum(grid.angle_max - angle, angle - grid.angle_min) / np.maximum(span, 1e-9)
        if self.network == "dc":  # its ratings are bounds, and always there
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
