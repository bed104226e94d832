"""The Karush-Kuhn-Tucker conditions of a cone program, derived from the program itself.

Some of its variables are parameters, which a leader sets. What is not convex is left as two lists, products and
complementarity pairs, for a search to relax and refine. Strong duality makes the leader's payment linear.
"""

from typing import NamedTuple

import numpy as np

from oefcore.arrays import Floats, Indices, joined
from oefcore.conic.builder import Builder, Term, matrix_term, summed
from oefcore.conic.program import HEAD, NONNEGATIVE, ZERO, ConeProgram


class Products(NamedTuple):
    """result = left·right."""

    result: Indices
    left: Indices
    right: Indices


class Pairs(NamedTuple):
    """Either sign·(primal - anchor) or the dual is zero; neither is negative."""

    primal: Indices
    sign: Floats
    anchor: Floats
    dual: Indices


class Conditions(NamedTuple):
    x: Indices  # by column of the program
    duals: Indices  # by row
    value: Indices  # Σ parameter·(the cost's derivative by it)
    squares: Products  # of the variables with a quadratic cost
    pairs: Pairs  # those of cones are left to strong duality
    dual_rows: Indices  # of the builder: those that the dual problem would have


def add_conditions(builder: Builder, program: ConeProgram, parameters: Indices) -> Conditions:
    """Primal rows, dual cones, stationarity and strong duality. Parameters must cost nothing themselves."""
    count = len(program.cost)
    kinds = program.kinds
    matrix = program.matrix.tocoo()
    x = builder.variables("primal", count, program.lower, program.upper)
    duals = builder.variables("duals", len(kinds), np.where((kinds == NONNEGATIVE) | (kinds == HEAD), 0.0, -np.inf))
    slack = _primal_rows(builder, program, x)
    first_dual_row = builder.row_count
    _dual_cones(builder, program, duals)
    own = np.setdiff1d(np.arange(count), parameters)
    low, high = (own[np.isfinite(limit[own])] for limit in (program.lower, program.upper))
    at_lower = builder.variables("at lower", len(low), 0.0)
    at_upper = builder.variables("at upper", len(high), 0.0)
    place = np.searchsorted(own, np.arange(count))
    kept = np.isin(matrix.col, own)
    gradient: list[Term] = [
        (x[own], program.quadratic[own]),
        (place[matrix.col[kept]], duals[matrix.row[kept]], -matrix.data[kept]),
        (place[low], at_lower, -1.0),
        (place[high], at_upper, 1.0),
    ]
    builder.zero("stationarity", len(own), gradient, program.cost[own])
    curved = np.flatnonzero(program.quadratic)
    square = builder.variables("squares", len(curved), 0.0)
    value = builder.variables("value", 1)
    builder.squares_below("squares", x[curved], square)
    dual_rows = np.arange(first_dual_row, builder.row_count)
    gap = [
        summed(x, program.cost),
        summed(square, program.quadratic[curved]),
        summed(duals, program.offset),
        summed(at_lower, -program.lower[low]),
        summed(at_upper, program.upper[high]),
    ]
    builder.zero("strong duality", 1, [*gap, (value, -1.0)])
    pairs = Pairs(
        np.concatenate([slack, x[low], x[high]]),
        np.repeat([1.0, 1.0, -1.0], [len(slack), len(low), len(high)]),
        np.concatenate([np.zeros(len(slack)), program.lower[low], program.upper[high]]),
        np.concatenate([duals[kinds == NONNEGATIVE], at_lower, at_upper]),
    )
    return Conditions(x, duals, value, Products(square, x[curved], x[curved]), pairs, dual_rows)


def _dual_cones(builder: Builder, program: ConeProgram, duals: Indices) -> None:
    for block, rows in program.placed_blocks():
        if block.kind == HEAD:
            builder.cones(f"{block.name} dual", block.count, *(([(duals[part], 1.0)], 0.0) for part in rows.T))


def _primal_rows(builder: Builder, program: ConeProgram, x: Indices) -> Indices:
    """Add the program's own rows. Returns the inequalities' slacks."""
    matrix = program.matrix
    slacks = []
    for block, rows in program.placed_blocks():
        parts = []
        for part in rows.T:
            parts.append(([matrix_term(matrix[part], x)], program.offset[part]))
        if block.kind == HEAD:
            builder.cones(block.name, block.count, *parts)
            continue
        if block.kind != ZERO:
            slacks.append(builder.variables(f"{block.name} slack", block.count, 0.0))
            parts[0][0].append((slacks[-1], -1.0))
        builder.zero(block.name, block.count, *parts[0])
    return joined(slacks, np.int32)
