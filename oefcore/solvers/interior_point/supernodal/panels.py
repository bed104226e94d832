"""Neighbouring columns of L with one pattern form a dense panel. Here are their layout, and who updates whom."""

from typing import NamedTuple

import numpy as np

from oefcore.arrays import Floats, Indices
from oefcore.conic.jit import compilable, inner_helper

_WIDEST = 64  # columns of a panel; its own factorisation is not a matrix product


class Panels(NamedTuple):
    """Each panel is stored by rows. Its first rows are those of its own columns."""

    first_columns: Indices
    row_starts: Indices
    rows: Indices
    value_starts: Indices
    values: Floats
    owner: Indices  # by column: its panel
    pivots: Floats


class Entries(NamedTuple):
    """Those of the matrix, by panel."""

    starts: Indices
    sources: Indices  # among the matrix's values
    places: Indices  # among the panel's own


class Updates(NamedTuple):
    """In each, the rows of a `source` panel from `start` to `end` are among the columns of a later `target` panel."""

    source: Indices
    target: Indices
    start: Indices
    end: Indices


@inner_helper
def width_of(panels: Panels, number: int) -> int:
    return panels.first_columns[number + 1] - panels.first_columns[number]


@inner_helper
def height_of(panels: Panels, number: int) -> int:
    return panels.row_starts[number + 1] - panels.row_starts[number]


@inner_helper
def note_positions(panels: Panels, number: int, position: Indices) -> None:
    """By row of the matrix: which of this panel's rows it is. Other rows keep what they had."""
    first_row = panels.row_starts[number]
    for k in range(height_of(panels, number)):
        position[np.uint32(panels.rows[np.uint64(first_row + k)])] = k


def lay_out(starts: Indices, lower_rows: Indices) -> Panels:
    """Given the pattern of L by columns."""
    counts = np.diff(starts)
    columns = np.arange(len(counts))
    padded_rows = np.append(lower_rows, -1).astype(np.int32)
    parents = padded_rows[starts[:-1]]
    continues = np.append(False, (counts[:-1] == counts[1:] + 1) & (parents[:-1] == columns[1:]))
    supernode_start = np.maximum.accumulate(np.where(continues, 0, columns))
    opens_panel = (columns - supernode_start) % _WIDEST == 0
    first = np.flatnonzero(opens_panel)
    first_columns = np.append(first, len(counts))
    heights = counts[first] + 1
    row_starts = np.append(0, np.cumsum(heights))
    rows = padded_rows[np.arange(row_starts[-1]) + np.repeat(starts[first] - 1 - row_starts[:-1], heights)]
    rows[row_starts[:-1]] = first
    value_starts = np.append(0, np.cumsum(heights * np.diff(first_columns)))
    owner = np.cumsum(opens_panel, dtype=np.int32) - 1
    values = np.zeros(value_starts[-1])
    return Panels(first_columns, row_starts, rows, value_starts, values, owner, np.zeros(len(counts)))


def updates_among(panels: Panels) -> Updates:
    """By source, and then by target."""
    targets = panels.owner[panels.rows]
    opens_run = np.diff(targets, prepend=-1) != 0
    opens_run[panels.row_starts[:-1]] = True
    runs = np.flatnonzero(opens_run)
    run_counts = np.diff(np.searchsorted(runs, panels.row_starts))
    source = np.repeat(np.arange(len(run_counts)), run_counts)
    start = runs - panels.row_starts[source]
    end = start + np.diff(runs, append=len(targets))
    is_update = start > 0  # a panel's first run is its own columns
    return Updates._make(part[is_update].astype(np.int32) for part in (source, targets[runs], start, end))


@compilable
def place_entries(panels: Panels, rows: Indices, columns: Indices) -> Entries:
    """Of a lower triangle, numbered as L is."""
    count = len(panels.row_starts) - 1
    ends = np.zeros(count + 2, np.int64)
    for column in columns:
        ends[panels.owner[column] + 2] += 1
    for number in range(count):
        ends[number + 2] += ends[number + 1]
    sources = np.empty(len(rows), np.int32)
    for entry in range(len(rows)):
        sources[ends[panels.owner[columns[entry]] + 1]] = entry
        ends[panels.owner[columns[entry]] + 1] += 1
    places = np.empty(len(rows), np.int32)
    position = np.empty(len(panels.pivots), np.int32)
    for number in range(count):
        note_positions(panels, number, position)
        for k in range(ends[number], ends[number + 1]):
            own_column = columns[sources[k]] - panels.first_columns[number]
            places[k] = position[rows[sources[k]]] * width_of(panels, number) + own_column
    return Entries(ends, sources, places)
