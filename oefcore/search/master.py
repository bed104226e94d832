"""A small stand-in for the grid: its merit order, ramps and batteries, and a cut for each period from each solve.

The cuts are those of generalised Benders decomposition (Geoffrion, 1972).
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from oefcore.arrays import Flags, Floats, Indices, joined, sum_at
from oefcore.conic.builder import Builder, matrix_term
from oefcore.conic.certificate import box_minima
from oefcore.conic.program import ZERO, ConeProgram, Solution, stack
from oefcore.elements.offer import Injections
from oefcore.formulations.coupling import GasSide
from oefcore.formulations.grid.columns import PowerColumns
from oefcore.formulations.grid.data import Grid
from oefcore.formulations.grid.injections import add_dispatch
from oefcore.formulations.kkt.relaxation import Relaxation
from oefcore.subproblems.dispatch import Dispatch


class Master:
    """Never costs more than the grid at the same trades of gas, so its bounds are valid."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.cuts: list[tuple[sparse.csr_array, Floats]] = []  # over the injections: matrix·x + offset ≥ 0
        self.columns: PowerColumns
        self._kept = _worth_keeping(grid.injections)

    def learn(self, dispatch: Dispatch) -> None:
        """Weigh the network's rows by their duals: every feasible dispatch keeps each period's sum non-negative."""
        program = dispatch.program
        v = dispatch.power
        duals = np.zeros(len(program.offset))
        duals[v.network_rows] = dispatch.solution.duals[v.network_rows]
        weights = program.matrix.T @ duals
        kept = np.flatnonzero(self._kept)
        slopes = weights[v.injection[kept]]

        # What the master has no variable for, such as a voltage, adds the most that its bounds allow.
        weights[v.injection[kept]] = 0.0
        most = -box_minima(-weights, np.zeros(len(weights)), program.lower, program.upper, dispatch.solution.x)
        count = len(self.grid.buses.system.hours)
        period_of_column, period_of_row = v.periods_in(program)
        offsets = sum_at(period_of_row, duals * program.offset, count) + sum_at(period_of_column, most, count)
        self._add_cuts(kept, slopes, offsets)

    @cached_property
    def program(self) -> ConeProgram:
        """For search nodes, whose boxes on the burns hold the trades."""
        return self._builder().finish().with_bounds(self.columns.injection[self.grid.unit_outputs], -np.inf, np.inf)

    def _add_cuts(self, injections: Indices, slopes: Floats, offsets: Floats) -> None:
        """One for each period that has any slope, scaled to a largest slope of 1."""
        period = self.grid.injections.period[injections]
        size = np.zeros(len(offsets))
        np.maximum.at(size, period, np.abs(slopes))
        useful = size > 0
        if useful.any():
            size[~useful] = 1.0
            shape = len(offsets), len(self._kept)
            matrix = sparse.csr_array((slopes / size[period], (period, injections)), shape=shape)
            self.cuts.append((matrix[useful], (offsets / size)[useful]))
            self.__dict__.pop("program", None)

    def _builder(self) -> Builder:
        builder = Builder()
        offer = self.grid.injections
        lower = np.where(self._kept, offer.lower, 0.0)
        upper = np.where(self._kept, offer.upper, 0.0)
        self.columns = add_dispatch(builder, replace(offer, lower=lower, upper=upper))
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


def _worth_keeping(offer: Injections) -> Flags:
    """By injection: all but reactive power that costs nothing, which the master holds at zero."""
    kept = np.ones(len(offer.cost), bool)
    kept[offer.feeds["reactive"][1]] = False
    kept[offer.feeds["active"][1]] = True
    kept[offer.curve] = True
    return kept | (offer.cost != 0) | (offer.quadratic != 0)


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
    burn = joined([item.gas.burn + start for item, start in zip(relaxations, starts, strict=False)], int)
    output = injection[joined([grid.unit_outputs[group.place] for group in units], int)]
    rate = joined([group.burn_per_mw for group in units]) * grid.base
    fixed = joined([group.fixed_burn for group in units])
    columns = np.column_stack([burn, output])
    values = np.column_stack([np.ones(len(rate)), -rate])
    return stack([power, *markets]).with_rows("burn", ZERO, columns, values, -fixed), starts
