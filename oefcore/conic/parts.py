"""A program that falls apart, solved part by part."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from oefcore.arrays import Indices
from oefcore.conic.certificate import box_minima, certify
from oefcore.conic.program import ConeProgram, Solution, Status
from oefcore.graphs import grouped


def part_of(program: ConeProgram, columns: Indices, rows: Indices) -> ConeProgram:
    """Without the objective's constant, and without names."""
    own = program.matrix[rows][:, columns]
    costs = program.cost[columns], program.quadratic[columns], 0.0
    limits = program.lower[columns], program.upper[columns], program.integer[columns]
    entries = own.indptr.astype(np.int32), own.indices.astype(np.int32), own.data
    return ConeProgram(*costs, *limits, *entries, program.offset[rows], program.kinds[rows], ())


def priced_part(program: ConeProgram, rows: Indices, solution: Solution) -> tuple[ConeProgram, Indices]:
    """A relaxation with only these rows, and its columns. The other rows enter its cost at the solution's duals."""
    matrix = program.matrix
    duals = solution.duals.copy()
    duals[rows] = 0.0
    cost = program.cost - matrix.T @ duals
    columns = np.unique(matrix[rows].indices)
    least = box_minima(cost, program.quadratic, program.lower, program.upper, solution.x)
    least[columns] = 0.0
    constant = program.constant - duals @ program.offset + least.sum()
    return replace(part_of(program.with_cost(cost), columns, rows), constant=float(constant)), columns


def solve_apart(
    program: ConeProgram,
    by_column: Indices,
    by_row: Indices,
    solve_all: Callable[[Sequence[ConeProgram]], list[Solution]],
) -> Solution:
    """The labels say which part each column and row is in. No row may hold another part's variable."""
    places = [(columns, np.flatnonzero(by_row == by_column[columns[0]])) for columns in grouped(by_column)]
    parts = [part_of(program, columns, rows) for columns, rows in places]
    x = np.zeros(len(program.cost))
    duals = np.zeros(len(program.offset))
    for (columns, rows), solution in zip(places, solve_all(parts), strict=True):
        if not solution.usable:
            return Solution(solution.status)
        x[columns] = solution.x
        duals[rows] = solution.duals
    return certify(program, Status.SOLVED, x, duals)
