"""LDLᵀ for matrices whose factor has large dense parts, as when line pack ties a day's periods together.

It is the left-looking supernodal method of Ng and Peyton (1993). Neighbouring columns of L with one pattern form a
dense panel, so that most of the work is matrix products, which BLAS does many times faster than a sparse loop.
"""

from typing import NamedTuple

import numpy as np

from oefcore.arrays import Floats, Indices
from oefcore.conic.jit import compilable, helper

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


@helper
def _panel(panels: Panels, number: int) -> tuple[Floats, Indices]:
    """Views of a panel's values and of its rows' numbers."""
    rows = panels.rows[panels.row_starts[number] : panels.row_starts[number + 1]]
    width = panels.first_columns[number + 1] - panels.first_columns[number]
    values = panels.values[panels.value_starts[number] : panels.value_starts[number + 1]]
    return values.reshape((len(rows), width)), rows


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
        panel, rows = _panel(panels, number)
        for k in range(len(rows)):
            position[rows[k]] = k
        while first_waiting[number]:
            earlier = first_waiting[number] - 1
            first_waiting[number] = next_waiting[earlier]
            rows_done[earlier] = _update(panels, earlier, rows_done[earlier], number, panel, position)
            _enlist(panels, earlier, rows_done[earlier], first_waiting, next_waiting)
        if not _factorise_dense(panel, panels.pivots[panels.first_columns[number] : panels.first_columns[number + 1]]):
            return False
        rows_done[number] = panel.shape[1]
        _enlist(panels, number, rows_done[number], first_waiting, next_waiting)
    return True


@helper
def _enlist(panels: Panels, number: int, rows_done: int, first_waiting: Indices, next_waiting: Indices) -> None:
    place = panels.row_starts[number] + rows_done
    if place < panels.row_starts[number + 1]:
        target = panels.owner[panels.rows[place]]
        next_waiting[number] = first_waiting[target]
        first_waiting[target] = number + 1


@helper
def _update(panels: Panels, earlier: int, start: int, number: int, panel: Floats, position: Indices) -> int:
    """Subtract an earlier panel's L D Lᵀ from this one. Returns its first row beyond this one's columns."""
    source, rows = _panel(panels, earlier)
    pivots = panels.pivots[panels.first_columns[earlier] :]
    first_column = panels.first_columns[number]
    end = start
    while end < len(rows) and rows[end] < panels.first_columns[number + 1]:
        end += 1
    width = source.shape[1]
    if width == 1 or (len(rows) - start) * (end - start) * width < _WORTH_BLAS:
        for i in range(start, len(rows)):
            row = position[rows[i]]
            for k in range(width):
                weight = source[i, k] * pivots[k]
                for j in range(start, end):
                    panel[row, np.uint32(rows[j] - first_column)] -= weight * source[j, k]
        return end
    weighted = np.empty((width, end - start))
    for j in range(start, end):
        for k in range(width):
            weighted[k, j - start] = source[j, k] * pivots[k]
    product = np.dot(source[start:], weighted)
    columns = rows[start:end]
    for i in range(len(product)):
        row = position[rows[start + i]]
        for j in range(len(columns)):
            panel[row, np.uint32(columns[j] - first_column)] -= product[i, j]
    return end


@helper
def _factorise_dense(panel: Floats, pivots: Floats) -> bool:
    """Row by row. What lies above the diagonal is overwritten with the transpose of what lies below."""
    width = len(pivots)
    for i in range(len(panel)):
        row = panel[i]
        for j in range(min(i, width)):
            value = row[j]
            row[j] = value / pivots[j]
            if i < width:
                panel[j, i] = row[j]
            later = row[j + 1 : min(i + 1, width)]
            multipliers = panel[j, j + 1 :]
            for k in range(len(later)):
                later[k] -= value * multipliers[k]
        if i < width:
            if row[i] == 0.0 or not np.isfinite(row[i]):
                return False
            pivots[i] = row[i]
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
