"""The whole mixed-integer cone program of a system whose commitment is open, and which part of it is what."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from oefcore.arrays import Flags, Floats, Indices
from oefcore.conic.builder import Builder
from oefcore.conic.program import TAIL, ConeProgram
from oefcore.formulations.coupling import GasSide
from oefcore.formulations.gas.equations import GasColumns
from oefcore.formulations.grid.columns import PowerColumns
from oefcore.formulations.grid.data import Grid
from oefcore.formulations.grid.injections import add_dispatch
from oefcore.formulations.grid.models import NetworkModel
from oefcore.search.commitment.decisions import Counts, Decisions, add_counts
from oefcore.search.commitment.tangents import SquareTangents
from oefcore.subproblems.lazy_rows.protocol import LazyRows

_ALIKE = 0.1  # the share by which the figures of one kind of unit may differ
_LEAST_SPAN = 1e-3  # per unit; a condenser has no output, and its state still matters


class Ways(NamedTuple):
    """A variable for each exclusive pair, such as a battery's charge and discharge: 1 lets the first run."""

    pairs: Indices  # their places in `Injections.exclusive`
    columns: Indices


@dataclass(frozen=True, eq=False)
class WholeProgram:
    """The lazy rows and their variables come last, so that all else keeps its place when they change."""

    program: ConeProgram  # its objective is linear in the `squares`
    power: PowerColumns
    gas: list[GasColumns]
    is_gas: Flags  # by column
    states: Decisions  # whether each unit is on
    counts: Counts
    ways: Ways
    squares: SquareTangents
    laws: slice  # the grid's equations among the rows
    lazy_rows: slice

    def reactive(self, grid: Grid) -> Indices:
        """The injections that only supply reactive power, and at no cost."""
        offer = grid.injections
        others = np.concatenate([offer.feeds["active"][1], offer.curve, np.flatnonzero(offer.cost != 0)])
        return np.setdiff1d(self.power.injection[np.setdiff1d(offer.feeds["reactive"][1], others)], self.squares.root)

    def rows_with(self, columns: Flags) -> Flags:
        """Those that hold any of these columns. A cone counts as one."""
        holds = abs(self.program.matrix) @ columns.astype(float) > 0
        constraint = np.cumsum(self.program.kinds != TAIL) - 1
        return np.isin(constraint, constraint[holds])


def whole_program(grid: Grid, network: NetworkModel, gas_side: GasSide, lazy: Sequence[LazyRows]) -> WholeProgram:
    builder = Builder()
    v = add_dispatch(builder, grid.injections)
    ways = _add_ways(builder, grid, v)
    states = _states(grid, v)
    counts = add_counts(builder, states, _kinds(grid, states.owners))
    first_gas = builder.column_count
    gas = gas_side(builder, v.injection[grid.unit_outputs], grid.base)
    gas_columns = np.arange(first_gas, builder.column_count)
    squares = _add_squares(builder, grid, v)

    first_row = builder.row_count
    network.add_laws(builder, grid, v)
    laws = slice(first_row, builder.row_count)
    network.add_limits(builder, grid, v, np.arange(grid.branch_count))
    first_lazy = builder.row_count
    for kind in lazy:
        kind.add(builder, network, v)
    v.network_rows = slice(first_row, builder.row_count)

    is_gas = np.zeros(builder.column_count, bool)
    is_gas[gas_columns] = True
    is_gas[squares.square] = is_gas[squares.root]
    lazy_rows = slice(first_lazy, None)
    return WholeProgram(builder.finish(), v, gas, is_gas, states, counts, ways, squares, laws, lazy_rows)


def _states(grid: Grid, v: PowerColumns) -> Decisions:
    offer = grid.injections
    rows, states = _group(grid, "on")
    output_rows, outputs = _group(grid, "p")
    own = outputs[np.searchsorted(output_rows, rows)]
    span = np.maximum(offer.upper[own] - offer.lower[own], _LEAST_SPAN)
    unit = rows % max(grid.buses.system.count("generators"), 1)
    return Decisions(v.injection[states], unit, offer.period[states], span)


def _kinds(grid: Grid, units: Indices) -> Indices:
    """A number that units share whose limits and least times are alike in the first period."""
    generators = grid.buses.system.generators
    traits = np.column_stack([generators.p_min, generators.p_max, generators.min_up, generators.min_down])[units]
    steps = np.round(np.log1p(np.abs(traits)) / _ALIKE)
    return np.unique(steps, axis=0, return_inverse=True)[1].ravel()


def _add_ways(builder: Builder, grid: Grid, v: PowerColumns) -> Ways:
    """Continuous at first. The master makes those whole that it has to."""
    reach = grid.injections.exclusive_reach
    pairs = np.flatnonzero(np.isfinite(reach).all(axis=1))
    first, second = v.exclusive[pairs].T
    way = builder.variables("way", len(pairs), 0.0, 1.0)
    builder.nonnegative("first way", len(pairs), [(way, reach[pairs, 0]), (first, -1.0)])
    builder.nonnegative("second way", len(pairs), [(way, -reach[pairs, 1]), (second, -1.0)], reach[pairs, 1])
    return Ways(pairs, way)


def _add_squares(builder: Builder, grid: Grid, v: PowerColumns) -> SquareTangents:
    """Moves each quadratic cost so far onto a variable of its own."""
    quadratic: Floats = builder.finish().quadratic
    root = np.flatnonzero(quadratic)
    square = builder.variables("square", len(root), 0.0)
    builder.cost(square, quadratic[root] / 2)
    builder.cost(root, 0.0, -quadratic[root])
    switch = np.full(len(quadratic), builder.variables("one", 1, 1.0, 1.0)[0])
    units, on = _group(grid, "on")
    for name in ("p", "q"):
        rows, variables = _group(grid, name)
        switch[v.injection[variables[np.searchsorted(rows, units)]]] = v.injection[on]
    return SquareTangents(root, square, switch[root])


def _group(grid: Grid, name: str) -> tuple[Indices, Indices]:
    """The generators' rows that have this variable, and its places among the injections."""
    none = np.empty(0, np.int32)
    return grid.injections.groups.get(("generators", name), (none, none))
