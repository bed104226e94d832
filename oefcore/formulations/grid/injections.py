"""What the elements offer the grid: their variables, their costs, and their own rows, such as ramps and levels."""

from collections.abc import Sequence

import numpy as np

from oefcore.arrays import Flags, Indices
from oefcore.conic.builder import Builder, Term, matrix_term
from oefcore.elements.offer import Injections
from oefcore.formulations.grid.columns import PowerColumns


def add_dispatch(builder: Builder, offer: Injections) -> PowerColumns:
    """The injections with all their rows, and no network."""
    v = add_injections(builder, offer)
    element_rows(builder, offer, v)
    return v


def add_injections(builder: Builder, offer: Injections) -> PowerColumns:
    """The injections with their bounds and costs."""
    integer = np.zeros(len(offer.cost), bool)
    integer[offer.integers] = True
    columns = builder.variables("injection", len(offer.cost), offer.lower, offer.upper, integer)
    builder.cost(columns, offer.cost, offer.quadratic)
    builder.constant += float(offer.fixed.sum())
    if len(offer.curve):
        _piecewise_costs(builder, offer, columns)
    v = PowerColumns(columns, columns[offer.exclusive])
    v.assign_periods(columns, offer.period)
    return v


def _piecewise_costs(builder: Builder, offer: Injections, columns: Indices) -> None:
    """A variable for each curve's height, which lies above all its segments."""
    curves, curve = np.unique(offer.curve, return_inverse=True)
    steepest = np.zeros(len(curves))
    np.maximum.at(steepest, curve, np.abs(offer.slope) + 1e-9)
    height = builder.variables("piecewise cost", len(curves))
    builder.cost(height, steepest)
    terms: list[Term] = [(height[curve], 1.0), (columns[offer.curve], -offer.slope / steepest[curve])]
    builder.nonnegative("piecewise cost", len(curve), terms, -offer.intercept / steepest[curve])


def element_rows(builder: Builder, offer: Injections, v: PowerColumns, kept: Sequence[Flags] | None = None) -> None:
    """The elements' own rows: all, or by block those that are `kept`."""
    for number, block in enumerate(offer.constraints):
        of = np.arange(len(block.rows)) if kept is None else np.flatnonzero(kept[number])
        add = builder.zero if block.equal else builder.nonnegative
        rows = add(block.name, len(of), [matrix_term(block.matrix[of], v.injection)], block.offset[of])
        v.rows[f"{block.table} {block.name}"] = rows, of
