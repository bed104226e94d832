"""A small stand-in for the grid: its merit order, ramps and batteries, and a cut for each period from each solve."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from oefcore.arrays import Floats, Indices, sum_at
from oefcore.conic.builder import Builder, matrix_term
from oefcore.conic.certificate import box_minima
from oefcore.conic.program import ZERO, ConeProgram, Solution, stack
from oefcore.formulations.coupling import GasSide
from oefcore.formulations.grid.columns import PowerColumns
from oefcore.formulations.grid.data import Grid
from oefcore.formulations.grid.injections import add_dispatch
from oefcore.formulations.kkt.relaxation import Relaxation
from oefcore.subproblems.dispatch import Dispatch


class Master:
    """Never costs more than the grid at the same trades of gas, so its bounds are valid."""

    def __init__(self, grid: Grid) -> None:
        self.grid, offer = grid, grid.injections
        self._kept = (
            (offer.cost != 0)
            | (offer.quadratic != 0)
            | ~np.isin(np.arange(len(offer.cost)), offer.feeds["reactive"][1])
        )
        self._kept[offer.feeds["active"][1]] = self._kept[offer.curve] = True
        self.cuts: list[tuple[sparse.csr_array, Floats]] = []
        self.columns: PowerColumns

    def learn(self, dispatch: Dispatch) -> None:
        """Weigh the network's rows by their duals: every feasible dispatch keeps each period's sum non-negative."""
        program, solution, v, grid = dispatch.program, dispatch.solution, dispatch.power, self.grid
        duals, count = np.zeros(len(program.offset)), len(grid.buses.system.hours)
        duals[v.network_rows] = solution.duals[v.network_rows]
        by_column, by_row = v.periods_in(program)
        weights, kept = program.matrix.T @ duals, np.flatnonzero(self._kept)
        slopes, period = weights[v.injection[kept]], grid.injections.period[kept]
        weights[v.injection[kept]] = 0.0
        most = -box_minima(-weights, np.zeros(len(weights)), program.lower, program.upper, solution.x)
        offsets, size = sum_at(by_row, duals * program.offset, count) + sum_at(by_column, most, count), np.zeros(count)
        np.maximum.at(size, period, np.abs(slopes))
        if (useful := size > 0).any():
            size[~useful] = 1.0
            matrix = sparse.csr_array((slopes / size[period], (period, kept)), shape=(count, len(self._kept)))
            self.cuts.append((matrix[useful], (offsets / size)[useful]))
            self.__dict__.pop("program", None)

    @cached_property
    def program(self) -> ConeProgram:
        """For search nodes, whose boxes on the burns hold the trades."""
        return self._builder().finish().with_bounds(self.columns.injection[self.grid.unit_outputs], -np.inf, np.inf)

    def _builder(self) -> Builder:
        builder, offer = Builder(), self.grid.injections
        limits = {name: np.where(self._kept, getattr(offer, name), 0.0) for name in ("lower", "upper")}
        self.columns = add_dispatch(builder, replace(offer, **limits))  # type: ignore[arg-type]
        for matrix, offset in self.cuts:
            builder.nonnegative("network cut", len(offset), [matrix_term(matrix, self.columns.injection)], offset)
        return builder

    def with_gas(self, gas_side: GasSide, start: Floats | None = None) -> ConeProgram:
        """`start` holds injections, for the local solver."""
        builder = self._builder()
        gas_side(builder, self.columns.injection[self.grid.unit_outputs], self.grid.base)
        if start is not None:
            builder.start_at(self.columns.injection, start)
        return builder.finish()

    def injections(self, solution: Solution) -> Floats:
        return solution.x[self.columns.injection]

    def earnings(self, solution: Solution) -> Floats:
        """What the grid's rows pay for each injection, in a solve that starts with the master's own."""
        return (self.program.matrix.T @ solution.duals[: len(self.program.offset)])[self.columns.injection]


def couple(
    grid: Grid,
    power: ConeProgram,
    relaxations: Sequence[Relaxation],
    markets: Sequence[ConeProgram],
    injection: Indices | None = None,
) -> tuple[ConeProgram, list[int]]:
    """Join markets to a program of the grid. Also returns the first column of each market, and the end of the last.

    `injection` gives the injections' columns, in a program that is only a part and so has no names.
    """
    injection = power.columns("injection") if injection is None else injection
    starts = np.cumsum([len(power.cost), *(len(market.cost) for market in markets)]).tolist()
    units = [relaxation.net.units for relaxation in relaxations]
    burn = np.concatenate([item.gas.burn + start for item, start in zip(relaxations, starts, strict=False)])
    output = injection[np.concatenate([grid.unit_outputs[group.place] for group in units])]
    rate = np.concatenate([group.burn_per_mw for group in units]) * grid.base
    columns, values = np.column_stack([burn, output]), np.column_stack([np.ones(len(rate)), -rate])
    return stack([power, *markets]).with_rows("burn", ZERO, columns, values, np.zeros(len(rate))), starts
