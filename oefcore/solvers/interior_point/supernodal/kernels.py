"""The arithmetic on panels. Most of it is matrix products, which BLAS does many times faster than a sparse loop.

Most panels are tiny, though, and a view of an array costs more than their arithmetic, so those are indexed by hand.
"""

import numpy as np

from oefcore.arrays import Floats, Indices
from oefcore.conic.jit import compilable, helper, inner_helper
from oefcore.solvers.interior_point.supernodal.panels import Entries, Panels, height_of, note_positions, width_of
from oefcore.solvers.interior_point.supernodal.schedule import Tasks

_WORTH_BLAS = 400  # multiplications


@compilable
def run_tasks(panels: Panels, entries: Entries, tasks: Tasks, data: Floats, job: Indices) -> bool:
    """In place. False at a pivot that is zero or not finite."""
    position = np.empty(len(panels.pivots), np.int32)
    updates = tasks.updates
    for task in job:
        number = tasks.panel[task]
        if tasks.stage[task] == 0:
            _load(panels, entries, data, number)
        if tasks.update_starts[task] < tasks.update_starts[task + 1]:
            note_positions(panels, number, position)
        for k in range(tasks.update_starts[task], tasks.update_starts[task + 1]):
            earlier = updates.source[np.uint64(k)]
            start = updates.start[np.uint64(k)]
            end = updates.end[np.uint64(k)]
            width = width_of(panels, earlier)
            if width == 1:
                _update_by_column(panels, earlier, start, end, number, position)
            elif (height_of(panels, earlier) - start) * (end - start) * (width - 1) < _WORTH_BLAS:
                _update_by_loops(panels, earlier, start, end, number, position)
            else:
                _update_by_blas(panels, earlier, start, end, number, position)
        if tasks.stage[task] == tasks.last_stage[number] and not _factorise_dense(panels, number):
            return False
    return True


@inner_helper
def _load(panels: Panels, entries: Entries, data: Floats, number: int) -> None:
    top = panels.value_starts[number]
    for place in range(top, panels.value_starts[number + 1]):
        panels.values[np.uint64(place)] = 0.0
    for k in range(entries.starts[number], entries.starts[number + 1]):
        panels.values[np.uint64(top + entries.places[np.uint64(k)])] = data[np.uint32(entries.sources[np.uint64(k)])]


@inner_helper
def _update_by_column(panels: Panels, earlier: int, start: int, end: int, number: int, position: Indices) -> None:
    """`_update_by_loops` for a panel of one column, as nine in ten are."""
    values = panels.values
    rows = panels.rows
    first_row = panels.row_starts[np.uint32(earlier)]
    height = panels.row_starts[np.uint32(earlier + 1)] - first_row
    source = panels.value_starts[np.uint32(earlier)]
    own_width = width_of(panels, number)
    origin = panels.value_starts[number] - panels.first_columns[number]
    for j in range(start, end):
        weight = values[np.uint64(source + j)] * values[np.uint64(source)]  # its first value is its pivot
        target = origin + rows[np.uint64(first_row + j)]
        for i in range(j, height):
            place = target + position[np.uint32(rows[np.uint64(first_row + i)])] * own_width
            values[np.uint64(place)] -= weight * values[np.uint64(source + i)]


@inner_helper
def _update_by_loops(panels: Panels, earlier: int, start: int, end: int, number: int, position: Indices) -> None:
    """Subtract an earlier panel's L D Lᵀ from this one."""
    values = panels.values
    rows = panels.rows
    first_row = panels.row_starts[earlier]
    height = height_of(panels, earlier)
    width = width_of(panels, earlier)
    own_width = width_of(panels, number)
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
    width = width_of(panels, earlier)
    own_width = width_of(panels, number)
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
    width = width_of(panels, number)
    for i in range(height_of(panels, number)):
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
def substitute_forward(panels: Panels, rows: Indices, work: Floats, numbers: Indices) -> None:
    """With L and D of these panels, in place. `rows` stand in for the panels' own."""
    values = panels.values
    for number in numbers:
        first = panels.first_columns[number]
        first_row = panels.row_starts[number]
        width = width_of(panels, number)
        for i in range(1, height_of(panels, number)):
            start = panels.value_starts[number] + i * width
            total = 0.0
            for j in range(min(i, width)):
                total += values[np.uint64(start + j)] * work[np.uint64(first + j)]
            work[np.uint32(rows[np.uint64(first_row + i)])] -= total
        for column in range(first, first + width):
            work[np.uint64(column)] /= panels.pivots[np.uint64(column)]


@compilable
def substitute_backward(panels: Panels, work: Floats, numbers: Indices) -> None:
    """With Lᵀ of these panels, in place and from the last."""
    values = panels.values
    for number in numbers[::-1]:
        first = panels.first_columns[number]
        first_row = panels.row_starts[number]
        width = width_of(panels, number)
        for i in range(height_of(panels, number) - 1, 0, -1):
            start = panels.value_starts[number] + i * width
            known = work[np.uint32(panels.rows[np.uint64(first_row + i)])]
            for j in range(min(i, width)):
                work[np.uint64(first + j)] -= values[np.uint64(start + j)] * known
