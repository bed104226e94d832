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
    """Where the conditions stand in the program that they were added to."""

    x: Indices  # by column of the program
    duals: Indices  # by row
    value: Indices  # Σ parameter·(the cost's derivative by it)
    squares: Products  # of the variables with a quadratic cost
    pairs: Pairs  # those of cones are left to strong duality
    dual_rows: Indices  # of the builder: those that the dual problem would have


class _BoundDuals(NamedTuple):
    """The follower's variables that have a finite bound on one side, and the duals of those bounds."""

    of: Indices  # by column of the program
    duals: Indices


def add_conditions(builder: Builder, program: ConeProgram, parameters: Indices) -> Conditions:
    """Primal rows, dual cones, stationarity and strong duality. Parameters must cost nothing themselves."""
    kinds = program.kinds
    x = builder.variables("primal", len(program.cost), program.lower, program.upper)
    duals = builder.variables("duals", len(kinds), np.where((kinds == NONNEGATIVE) | (kinds == HEAD), 0.0, -np.inf))
    slack = _primal_rows(builder, program, x)

    first_dual_row = builder.row_count
    _dual_cones(builder, program, duals)
    own = np.setdiff1d(np.arange(len(x)), parameters)
    low = _bound_duals(builder, "at lower", own, program.lower)
    high = _bound_duals(builder, "at upper", own, program.upper)
    builder.zero("stationarity", len(own), _gradient(program, own, x, duals, low, high), program.cost[own])
    curved = np.flatnonzero(program.quadratic)
    square = builder.variables("squares", len(curved), 0.0)
    value = builder.variables("value", 1)
    builder.squares_below("squares", x[curved], square)
    dual_rows = np.arange(first_dual_row, builder.row_count)

    gap = [
        summed(x, program.cost),
        summed(square, program.quadratic[curved]),
        summed(duals, program.offset),
        summed(low.duals, -program.lower[low.of]),
        summed(high.duals, program.upper[high.of]),
    ]
    builder.zero("strong duality", 1, [*gap, (value, -1.0)])
    pairs = Pairs(
        primal=np.concatenate([slack, x[low.of], x[high.of]]),
        sign=np.repeat([1.0, 1.0, -1.0], [len(slack), len(low.of), len(high.of)]),
        anchor=np.concatenate([np.zeros(len(slack)), program.lower[low.of], program.upper[high.of]]),
        dual=np.concatenate([duals[kinds == NONNEGATIVE], low.duals, high.duals]),
    )
    return Conditions(x, duals, value, Products(square, x[curved], x[curved]), pairs, dual_rows)


def _bound_duals(builder: Builder, name: str, own: Indices, limit: Floats) -> _BoundDuals:
    bounded = own[np.isfinite(limit[own])]
    return _BoundDuals(bounded, builder.variables(name, len(bounded), 0.0))


def _gradient(
    program: ConeProgram, own: Indices, x: Indices, duals: Indices, low: _BoundDuals, high: _BoundDuals
) -> list[Term]:
    """That of the Lagrangian by the follower's `own` variables, without their linear costs."""
    matrix = program.matrix.tocoo()
    row_of = np.searchsorted(own, np.arange(len(x)))
    kept = np.isin(matrix.col, own)
    return [
        (x[own], program.quadratic[own]),
        (row_of[matrix.col[kept]], duals[matrix.row[kept]], -matrix.data[kept]),
        (row_of[low.of], low.duals, -1.0),
        (row_of[high.of], high.duals, 1.0),
    ]


def _dual_cones(builder: Builder, program: ConeProgram, duals: Indices) -> None:
    """A second-order cone is its own dual."""
    for block, rows in program.placed_blocks():
        if block.kind == HEAD:
            builder.cones(f"{block.name} dual", block.count, *(([(duals[part], 1.0)], 0.0) for part in rows.T))


def _primal_rows(builder: Builder, program: ConeProgram, x: Indices) -> Indices:
    """Add the program's own rows. Returns the inequalities' slacks."""
    matrix = program.matrix
    slacks = []
    for block, rows in program.placed_blocks():
        parts = [([matrix_term(matrix[part], x)], program.offset[part]) for part in rows.T]
        if block.kind == HEAD:
            builder.cones(block.name, block.count, *parts)
            continue
        terms, offset = parts[0]
        if block.kind != ZERO:
            slack = builder.variables(f"{block.name} slack", block.count, 0.0)
            slacks.append(slack)
            terms.append((slack, -1.0))
        builder.zero(block.name, block.count, terms, offset)
    return joined(slacks, np.int32)
