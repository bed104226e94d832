"""The up-looking LDLᵀ factorisation of Davis (2005, Algorithm 849), for use inside compiled kernels.

It does qdldl's arithmetic in qdldl's order, so that qdldl can stand in for it until it is compiled. It is quicker
because each row's pattern is found once, where qdldl walks the elimination tree again in every factorisation.
"""

from typing import NamedTuple

import numpy as np

from oefcore.arrays import Floats
from oefcore.conic.jit import compilable, helper
from oefcore.solvers.interior_point.vectors import Places


class Factors(NamedTuple):
    """P A Pᵀ = (I + L) D (I + L)ᵀ, with the patterns that every factorisation reuses."""

    order: Places  # the rows of A in the order of elimination
    entry_starts: Places  # by column of the upper triangle of P A Pᵀ
    entry_rows: Places
    entry_sources: Places  # where each of its entries lies among A's values
    starts: Places  # by column of L
    rows: Places
    values: Floats
    row_starts: Places  # by row of L
    row_columns: Places  # each row's columns, in an order in which they can be eliminated
    row_places: Places  # where those entries lie in `values`
    pivots: Floats
    inverse_pivots: Floats


# It stands for any factors where only their type matters.
BLANK = Factors(*(np.empty(0, float if kind is Floats else np.uint32) for kind in Factors.__annotations__.values()))


@helper
def _running_starts(counts: Places) -> Places:
    starts = np.zeros(len(counts) + 1, np.uint32)
    for k in range(len(counts)):
        starts[k + 1] = starts[k] + counts[k]
    return starts


@helper
def _permuted(rows: Places, columns: Places, order: Places) -> tuple[Places, Places, Places]:
    """The upper triangle of P A Pᵀ by columns: their starts, the entries' rows, and their sources."""
    rank = np.empty(len(order), np.uint32)
    for k in range(len(order)):
        rank[order[k]] = k
    counts = np.zeros(len(order), np.uint32)
    for entry in range(len(rows)):
        counts[max(rank[rows[entry]], rank[columns[entry]])] += 1
    starts = _running_starts(counts)
    ends = _running_starts(counts)
    new_rows = np.empty(len(rows), np.uint32)
    sources = np.empty(len(rows), np.uint32)
    for entry in range(len(rows)):
        column = max(rank[rows[entry]], rank[columns[entry]])
        new_rows[ends[column]] = min(rank[rows[entry]], rank[columns[entry]])
        sources[ends[column]] = entry
        ends[column] += 1
    return starts, new_rows, sources


@compilable
def analyse(rows: Places, columns: Places, order: Places, starts: Places, lower_rows: Places) -> Factors:
    """Empty factors for an upper triangle, given its ordering and the pattern of L by columns."""
    size = len(order)
    entry_starts, entry_rows, entry_sources = _permuted(rows, columns, order)
    row_starts = np.zeros(size + 1, np.uint32)
    row_columns = np.empty(len(lower_rows), np.uint32)
    row_places = np.empty(len(lower_rows), np.uint32)
    filled = np.zeros(size, np.uint32)
    visited_by = np.zeros(size, np.uint32)  # the last row, plus 1, whose pattern holds each column
    stack = np.empty(size, np.uint32)
    path = np.empty(size, np.uint32)
    for row in range(size):
        # A row's pattern is all that its entries reach in the elimination tree. A column's parent is its first row.
        top = size
        visited_by[row] = row + 1
        for entry in range(entry_starts[row], entry_starts[row + 1]):
            column = entry_rows[entry]
            length = 0
            while visited_by[column] != row + 1:
                visited_by[column] = row + 1
                path[length] = column
                length += 1
                column = lower_rows[starts[column]]
            top -= length
            for step in range(length):
                stack[top + step] = path[step]
        row_starts[row + 1] = row_starts[row] + size - top
        for step in range(size - top):
            column = stack[top + step]
            row_columns[row_starts[row] + step] = column
            row_places[row_starts[row] + step] = starts[column] + filled[column]
            filled[column] += 1
    return Factors(
        order,
        entry_starts,
        entry_rows,
        entry_sources,
        starts,
        lower_rows,
        np.zeros(len(lower_rows)),
        row_starts,
        row_columns,
        row_places,
        np.zeros(size),
        np.zeros(size),
    )


@compilable
def factorise(factors: Factors, data: Floats) -> bool:
    """False at a pivot that is zero or not finite."""
    starts = factors.starts
    rows = factors.rows
    values = factors.values
    work = np.zeros(len(factors.order))
    for row in range(len(work)):
        for entry in range(factors.entry_starts[row], factors.entry_starts[row + 1]):
            work[factors.entry_rows[entry]] = data[factors.entry_sources[entry]]
        pivot = work[row]
        work[row] = 0.0
        for entry in range(factors.row_starts[row], factors.row_starts[row + 1]):
            column = factors.row_columns[entry]
            place = factors.row_places[entry]
            value = work[column]
            work[column] = 0.0
            for above in range(starts[column], place):
                work[rows[np.uint32(above)]] -= values[np.uint32(above)] * value
            multiplier = value * factors.inverse_pivots[column]
            values[place] = multiplier
            pivot -= value * multiplier
        if pivot == 0.0 or not np.isfinite(pivot):
            return False
        factors.pivots[row] = pivot
        factors.inverse_pivots[row] = 1 / pivot
    return True


@compilable
def substitute(factors: Factors, right: Floats) -> Floats:
    """A⁻¹ right, by forward and backward substitution."""
    starts = factors.starts
    rows = factors.rows
    values = factors.values
    work = np.empty(len(right))
    for column in range(len(work)):
        work[column] = right[factors.order[column]]
    for column in range(len(work)):
        value = work[column]
        for entry in range(starts[column], starts[column + 1]):
            work[rows[np.uint32(entry)]] -= values[np.uint32(entry)] * value
    solution = np.empty(len(right))
    for column in range(len(work) - 1, -1, -1):
        value = work[column] * factors.inverse_pivots[column]
        for entry in range(starts[column], starts[column + 1]):
            value -= values[np.uint32(entry)] * work[rows[np.uint32(entry)]]
        work[column] = value
        solution[factors.order[column]] = value
    return solution
