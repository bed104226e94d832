"""A small stand-in for the grid: its merit order, and a cut from each solve's bus prices."""

from collections.abc import Sequence

import numpy as np

from oefcore.arrays import Floats
from oefcore.conic.builder import Builder, summed
from oefcore.conic.certificate import box_minima
from oefcore.conic.program import ZERO, ConeProgram, Solution, stack
from oefcore.methods.dispatch import Dispatch, GasSide
from oefcore.models.envelopes import Relaxation
from oefcore.models.grid import Grid
from oefcore.models.power import add_dispatch


class Master:
    """Never costs more than the grid at the same output of the gas-fired units, so its bounds are valid."""

    def __init__(self, grid: Grid) -> None:
        self.grid, offer = grid, grid.injections
        self._kept = (offer.cost != 0) | (offer.quadratic != 0)
        self._kept[offer.p_terms[1]] = self._kept[offer.curve] = True
        self.cuts: list[tuple[Floats, float]] = []
        self.program = self._builder(False).finish()

    def learn(self, dispatch: Dispatch) -> None:
        """Weigh the network's rows by their duals: every feasible dispatch keeps the sum non-negative."""
        program, solution, v = dispatch.program, dispatch.solution, dispatch.power
        duals = np.zeros(len(program.offset))
        duals[v.network_rows] = solution.duals[v.network_rows]
        weights, kept = program.matrix.T @ duals, v.injection[self._kept]
        slopes = weights[kept]
        weights[kept] = 0.0
        most = -box_minima(-weights, np.zeros(len(weights)), program.lower, program.upper, solution.x).sum()
        size = np.abs(slopes).max(initial=0.0)
        if size > 0:
            self.cuts.append((slopes / size, float(np.sum(duals * program.offset) + most) / size))
            self.program = self._builder(False).finish()

    def _builder(self, bound_units: bool) -> Builder:
        builder, offer = Builder(), self.grid.injections
        lower, upper = np.where(self._kept, offer.lower, 0.0), np.where(self._kept, offer.upper, 0.0)
        if not bound_units:  # in a search node the burns' boxes hold them
            lower[self.grid.unit_outputs], upper[self.grid.unit_outputs] = -np.inf, np.inf
        kept = add_dispatch(builder, self.grid, lower, upper)[self._kept]
        for slopes, offset in self.cuts:
            builder.nonnegative("network cut", 1, [summed(kept, slopes)], offset)
        return builder

    def with_gas(self, gas_side: GasSide) -> ConeProgram:
        """The injections are its first columns."""
        builder = self._builder(True)
        gas_side(builder, self.grid.unit_outputs, self.grid.base)
        return builder.finish()

    def unit_prices(self, solution: Solution) -> Floats:
        """The bus price of each gas-fired unit in a solve of the master, whose own rows come first."""
        return (self.program.matrix.T @ solution.duals[: len(self.program.offset)])[self.grid.unit_outputs]


def couple(
    grid: Grid, power: ConeProgram, relaxations: Sequence[Relaxation], markets: Sequence[ConeProgram]
) -> tuple[ConeProgram, list[int]]:
    """Join markets to a program whose first columns are the injections.

    Also returns the first column of each market, and the end of the last.
    """
    starts = np.cumsum([len(power.cost), *(len(market.cost) for market in markets)]).tolist()
    units = [relaxation.net.units for relaxation in relaxations]
    burn = np.concatenate([item.columns.gas.burn + start for item, start in zip(relaxations, starts, strict=False)])
    output = np.concatenate([grid.unit_outputs[group.place] for group in units])
    rate = np.concatenate([group.burn_per_mw for group in units]) * grid.base
    values = np.column_stack([np.ones(len(rate)), -rate])
    joined = stack([power, *markets]).with_rows(
        "burn", ZERO, np.column_stack([burn, output]), values, np.zeros(len(rate))
    )
    return joined, starts
