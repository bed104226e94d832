"""The sparse-matrix loops that numpy does badly."""

import numpy as np

from oefcore.arrays import Array, Flags, Floats, Indices
from oefcore.conic.jit import inner_helper, kernel
from oefcore.conic.program import HEAD, NONNEGATIVE, TAIL, ZERO

# How far a row without free variables may be off before it proves infeasibility.
_SLACK = 1e-7


@kernel()
def compress_rows(
    rows: Indices, columns: Indices, values: Floats, row_count: int, column_count: int
) -> tuple[Indices, Indices, Floats]:
    """Triplets to compressed rows, with repeats summed and zero triplets dropped."""
    ends = np.zeros(row_count + 2, np.int32)
    for k in range(len(rows)):
        if values[k] != 0.0:
            ends[rows[k] + 2] += 1
    for i in range(row_count):
        ends[i + 2] += ends[i + 1]
    indices = np.empty(ends[-1], np.int32)
    data = np.empty(ends[-1])
    for k in range(len(rows)):
        if values[k] != 0.0:
            place = ends[rows[k] + 1]
            indices[place] = columns[k]
            data[place] = values[k]
            ends[rows[k] + 1] = place + 1
    indptr = np.zeros(row_count + 1, np.int32)
    seen_at = np.zeros(column_count, np.int32)
    kept = 0
    for i in range(row_count):
        for k in range(ends[i], ends[i + 1]):
            j = indices[k]
            if seen_at[j] > indptr[i]:
                data[seen_at[j] - 1] += data[k]
            else:
                indices[kept] = j
                data[kept] = data[k]
                kept += 1
                seen_at[j] = kept
        indptr[i + 1] = kept
    return indptr, indices[:kept], data[:kept]


@inner_helper
def _cone_end(kinds: Array, row: int) -> int:
    """The row after the constraint that starts here."""
    end = row + 1
    while end < len(kinds) and kinds[end] == TAIL:
        end += 1
    return end


@inner_helper
def _violation(kinds: Array, values: Floats, start: int, end: int) -> float:
    """How far one constraint's values lie outside its cone; negative inside."""
    if kinds[start] == ZERO:
        return abs(values[start])
    squares = 0.0
    for i in range(start + 1, end):
        squares += values[i] * values[i]
    return np.sqrt(squares) - values[start]


@kernel()
def live_rows(
    indptr: Indices, indices: Indices, data: Floats, offset: Floats, kinds: Array, lower: Floats, upper: Floats
) -> tuple[bool, Flags, Floats, Flags]:
    """Find the rows that still matter within the bounds.

    Returns whether the others hold, the live rows, the offsets with fixed variables moved in, and the free variables
    that live rows use.
    """
    count = len(offset)
    live = np.zeros(count, np.bool_)
    shifted = offset.copy()
    used = np.zeros(len(lower), np.bool_)
    start = 0
    while start < count:
        end = _cone_end(kinds, start)
        free = 0
        least = 0.0
        for i in range(start, end):
            for k in range(indptr[i], indptr[i + 1]):
                j = indices[k]
                if lower[j] == upper[j]:
                    shifted[i] += data[k] * lower[j]
                elif data[k] != 0.0:
                    free += 1
                    least += data[k] * (lower[j] if data[k] > 0 else upper[j])
        if free == 0:
            if _violation(kinds, shifted, start, end) > _SLACK * (1 + abs(offset[start])):
                return False, live, np.asarray(shifted), used
        elif kinds[start] != NONNEGATIVE or least + shifted[start] < 0:
            for i in range(start, end):
                live[i] = True
            for k in range(indptr[start], indptr[end]):
                if data[k] != 0.0 and lower[indices[k]] != upper[indices[k]]:
                    used[indices[k]] = True
        start = end
    return True, live, np.asarray(shifted), used


@kernel()
def standard_form(
    indptr: Indices,
    indices: Indices,
    data: Floats,
    offset: Floats,
    rows: Indices,
    columns: Indices,
    lower: Floats,
    upper: Floats,
) -> tuple[Indices, Indices, Floats, Floats]:
    """Compressed columns of G and the vector h with h - G x in the cones: the given rows, then the finite bounds."""
    slot = np.zeros(len(lower), np.int32)
    ends = np.zeros(len(columns) + 2, np.int32)
    bounds = 0
    for n in range(len(columns)):
        j = columns[n]
        slot[j] = n + 1
        ends[n + 2] = int(lower[j] > -np.inf) + int(upper[j] < np.inf)
        bounds += ends[n + 2]
    for i in rows:
        for k in range(indptr[i], indptr[i + 1]):
            if slot[indices[k]] > 0 and data[k] != 0.0:
                ends[slot[indices[k]] + 1] += 1
    for n in range(len(columns)):
        ends[n + 2] += ends[n + 1]
    row_of = np.empty(ends[-1], np.int32)
    values = np.empty(ends[-1])
    right = np.empty(len(rows) + bounds)
    for row in range(len(rows)):
        right[row] = offset[rows[row]]
        for k in range(indptr[rows[row]], indptr[rows[row] + 1]):
            n = slot[indices[k]]
            if n > 0 and data[k] != 0.0:
                row_of[ends[n]] = row
                values[ends[n]] = -data[k]
                ends[n] += 1
    row = len(rows)
    for j in columns:
        for sign, limit in ((-1.0, lower[j]), (1.0, upper[j])):
            if abs(limit) < np.inf:
                row_of[ends[slot[j]]] = row
                values[ends[slot[j]]] = sign
                right[row] = sign * limit
                ends[slot[j]] += 1
                row += 1
    return ends[:-1], row_of, values, right


@kernel()
def residuals(
    indptr: Indices, indices: Indices, data: Floats, offset: Floats, kinds: Array, x: Floats, duals: Floats
) -> tuple[float, Floats]:
    """The worst violation of a row or cone by x, relative to the size of its terms, and Aᵀ duals."""
    values = offset.copy()
    weighed = np.zeros(len(x))
    worst = 0.0
    start = 0
    while start < len(offset):
        end = _cone_end(kinds, start) if kinds[start] == HEAD else start + 1
        size = 1.0
        for i in range(start, end):
            for k in range(indptr[i], indptr[i + 1]):
                values[i] += data[k] * x[indices[k]]
                size = max(size, abs(data[k] * x[indices[k]]))
                weighed[indices[k]] += data[k] * duals[i]
        worst = max(worst, _violation(kinds, values, start, end) / size)
        start = end
    return worst, weighed
