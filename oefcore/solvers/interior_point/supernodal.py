"""LDLᵀ for matrices whose factor has large dense parts, as when line pack ties a day's periods together.

It is the left-looking supernodal method of Ng and Peyton (1993). Neighbouring columns of L with one pattern form a
dense panel, so that most of the work is matrix products, which BLAS does many times faster than a sparse loop.
Most panels are tiny, though, and a view of an array costs more than their arithmetic, so those are indexed by hand.
"""

from typing import NamedTuple

import numpy as np

from oefcore.arrays import Floats, Indices
from oefcore.conic.jit import compilable, helper, inner_helper

_WIDEST = 64  # columns of a panel; its own factorisation is not a matrix product
_WORTH_BLAS = 400  # multiplications


class Panels(NamedTuple):
    """Each panel is stored by rows. Its first rows are those of its own columns."""

    first_columns: Indices
    row_starts: Indices
    rows: Indices
    value_starts: Indices
    values: Floats
    owner: Indices  # by column: its panel
    pivots: Floats


class SupernodalFactors:
    """Given an upper triangle's entries, its ordering, and the pattern of L by columns."""

    def __init__(self, rows: Indices, columns: Indices, order: Indices, starts: Indices, lower_rows: Indices) -> None:
        self._order = order
        self._panels = panels = _lay_out(starts, lower_rows)
        rank = np.argsort(order)
        below = np.maximum(rank[rows], rank[columns])
        column = np.minimum(rank[rows], rank[columns])
        owner = panels.owner[column]
        owners = np.repeat(np.arange(len(panels.row_starts) - 1), np.diff(panels.row_starts))
        row = np.searchsorted(owners * len(order) + panels.rows, owner * len(order) + below) - panels.row_starts[owner]
        width = np.diff(panels.first_columns)[owner]
        self._places = panels.value_starts[owner] + row * width + column - panels.first_columns[owner]

    @property
    def pivots(self) -> Floats:
        return self._panels.pivots

    def factorise(self, data: Floats) -> bool:
        self._panels.values[:] = 0.0
        self._panels.values[self._places] = data
        return factorise_panels.compiled()(self._panels)

    def substitute(self, right: Floats) -> Floats:
        work = right[self._order]
        substitute_panels.compiled()(self._panels, work)
        solution = np.empty(len(work))
        solution[self._order] = work
        return solution


def _lay_out(starts: Indices, lower_rows: Indices) -> Panels:
    counts = np.diff(starts)
    columns = np.arange(len(counts))
    parents = np.append(lower_rows, -1)[starts[:-1]]
    continues = np.append(False, (counts[:-1] == counts[1:] + 1) & (parents[:-1] == columns[1:]))
    supernode_start = np.maximum.accumulate(np.where(continues, 0, columns))
    opens_panel = (columns - supernode_start) % _WIDEST == 0
    first = np.flatnonzero(opens_panel)
    first_columns = np.append(first, len(counts))
    heights = counts[first] + 1
    row_starts = np.append(0, np.cumsum(heights))
    sources = np.arange(row_starts[-1]) + np.repeat(starts[first] - 1 - row_starts[:-1], heights)
    rows = np.append(lower_rows, -1)[sources]
    rows[row_starts[:-1]] = first
    value_starts = np.append(0, np.cumsum(heights * np.diff(first_columns)))
    owner = np.cumsum(opens_panel) - 1
    return Panels(
        first_columns, row_starts, rows, value_starts, np.zeros(value_starts[-1]), owner, np.zeros(len(counts))
    )


@inner_helper
def _width(panels: Panels, number: int) -> int:
    return panels.first_columns[number + 1] - panels.first_columns[number]


@inner_helper
def _height(panels: Panels, number: int) -> int:
    return panels.row_starts[number + 1] - panels.row_starts[number]


@compilable
def factorise_panels(panels: Panels) -> bool:
    """In place. False at a pivot that is zero or not finite."""
    count = len(panels.first_columns) - 1
    # Each finished panel waits in a linked list, that of the next panel which it updates.
    first_waiting = np.zeros(count, np.int64)  # a panel's number plus 1, or 0 at a list's end
    next_waiting = np.zeros(count, np.int64)
    rows_done = np.zeros(count, np.int64)
    position = np.zeros(len(panels.pivots), np.int64)  # of each row in the panel at hand
    for number in range(count):
        first_row = panels.row_starts[number]
        for k in range(_height(panels, number)):
            position[panels.rows[first_row + k]] = k
        while first_waiting[number]:
            earlier = first_waiting[number] - 1
            first_waiting[number] = next_waiting[earlier]
            start = rows_done[earlier]
            end = _first_row_beyond(panels, earlier, start, number)
            if (_height(panels, earlier) - start) * (end - start) * (_width(panels, earlier) - 1) < _WORTH_BLAS:
                _update_by_loops(panels, earlier, start, end, number, position)
            else:
                _update_by_blas(panels, earlier, start, end, number, position)
            rows_done[earlier] = end
            _enlist(panels, earlier, end, first_waiting, next_waiting)
        if not _factorise_dense(panels, number):
            return False
        rows_done[number] = _width(panels, number)
        _enlist(panels, number, rows_done[number], first_waiting, next_waiting)
    return True


@inner_helper
def _enlist(panels: Panels, number: int, rows_done: int, first_waiting: Indices, next_waiting: Indices) -> None:
    if rows_done < _height(panels, number):
        target = panels.owner[panels.rows[panels.row_starts[number] + rows_done]]
        next_waiting[number] = first_waiting[target]
        first_waiting[target] = number + 1


@inner_helper
def _first_row_beyond(panels: Panels, earlier: int, start: int, number: int) -> int:
    """The earlier panel's rows from `start` up to it are among this one's columns."""
    first_row = panels.row_starts[earlier]
    end = start
    while end < _height(panels, earlier) and panels.rows[first_row + end] < panels.first_columns[number + 1]:
        end += 1
    return end


@inner_helper
def _update_by_loops(panels: Panels, earlier: int, start: int, end: int, number: int, position: Indices) -> None:
    """Subtract an earlier panel's L D Lᵀ from this one."""
    values = panels.values
    rows = panels.rows
    first_row = panels.row_starts[earlier]
    height = _height(panels, earlier)
    width = _width(panels, earlier)
    own_width = _width(panels, number)
    source = panels.value_starts[earlier]
    first_pivot = panels.first_columns[earlier]
    origin = panels.value_starts[number] - panels.first_columns[number]
    for i in range(start, height):
        target = origin + position[np.uint64(rows[np.uint64(first_row + i)])] * own_width
        for k in range(width):
            weight = values[np.uint64(source + i * width + k)] * panels.pivots[np.uint64(first_pivot + k)]
            for j in range(start, min(i + 1, end)):
                place = target + rows[np.uint64(first_row + j)]
                values[np.uint64(place)] -= weight * values[np.uint64(source + j * width + k)]


@helper
def _update_by_blas(panels: Panels, earlier: int, start: int, end: int, number: int, position: Indices) -> None:
    width = _width(panels, earlier)
    own_width = _width(panels, number)
    rows = panels.rows[panels.row_starts[earlier] + start : panels.row_starts[earlier + 1]]
    flat = panels.values[panels.value_starts[earlier] + start * width : panels.value_starts[earlier + 1]]
    source = flat.reshape((len(rows), width))
    weighted = np.empty((width, end - start))
    for j in range(end - start):
        for k in range(width):
            weighted[k, j] = source[j, k] * panels.pivots[panels.first_columns[earlier] + k]
    product = np.dot(source, weighted)
    for i in range(len(rows)):
        target = panels.value_starts[number] + position[rows[i]] * own_width - panels.first_columns[number]
        for j in range(end - start):
            panels.values[np.uint64(target + rows[j])] -= product[i, j]


@inner_helper
def _factorise_dense(panels: Panels, number: int) -> bool:
    """Row by row. What lies above the diagonal is overwritten with the transpose of what lies below."""
    values = panels.values
    first = panels.first_columns[number]
    top = panels.value_starts[number]
    width = _width(panels, number)
    for i in range(_height(panels, number)):
        row = top + i * width
        for j in range(min(i, width)):
            value = values[np.uint64(row + j)]
            values[np.uint64(row + j)] = value / panels.pivots[np.uint64(first + j)]
            above = top + j * width
            if i < width:
                values[np.uint64(above + i)] = values[np.uint64(row + j)]
            for k in range(j + 1, min(i + 1, width)):
                values[np.uint64(row + k)] -= value * values[np.uint64(above + k)]
        if i < width:
            if values[row + i] == 0.0 or not np.isfinite(values[row + i]):
                return False
            panels.pivots[first + i] = values[row + i]
    return True


@compilable
def substitute_panels(panels: Panels, work: Floats) -> None:
    """Forward and backward substitution, in place."""
    count = len(panels.first_columns) - 1
    values = panels.values
    rows = panels.rows
    for number in range(count):
        first = panels.first_columns[number]
        width = panels.first_columns[number + 1] - first
        for i in range(1, panels.row_starts[number + 1] - panels.row_starts[number]):
            start = panels.value_starts[number] + i * width
            total = 0.0
            for j in range(min(i, width)):
                total += values[np.uint64(start + j)] * work[np.uint64(first + j)]
            work[rows[panels.row_starts[number] + i]] -= total
    for column in range(len(work)):
        work[column] /= panels.pivots[column]
    for number in range(count - 1, -1, -1):
        first = panels.first_columns[number]
        width = panels.first_columns[number + 1] - first
        for i in range(panels.row_starts[number + 1] - panels.row_starts[number] - 1, 0, -1):
            start = panels.value_starts[number] + i * width
            known = work[rows[panels.row_starts[number] + i]]
            for j in range(min(i, width)):
                work[np.uint64(first + j)] -= values[np.uint64(start + j)] * known
