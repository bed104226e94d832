"""The supernodal method of Ng and Peyton (1993), shared out among threads."""

from functools import partial

import numpy as np

from oefcore.arrays import Floats, Indices, ranges
from oefcore.clock import Spread
from oefcore.solvers.interior_point.supernodal import kernels
from oefcore.solvers.interior_point.supernodal.panels import Panels, lay_out, place_entries
from oefcore.solvers.interior_point.supernodal.schedule import Schedule, schedule_of


class SupernodalFactors:
    """Given an upper triangle's entries, its ordering, and the pattern of L by columns."""

    def __init__(
        self, rows: Indices, columns: Indices, order: Indices, starts: Indices, lower_rows: Indices, spread: Spread
    ) -> None:
        self._order = order
        self._spread = spread
        self._panels = panels = lay_out(starts, lower_rows)
        self._rank = rank = np.empty_like(order)
        rank[order] = np.arange(len(order))
        lower_triangle = np.maximum(rank[rows], rank[columns]), np.minimum(rank[rows], rank[columns])
        self._entries = place_entries.compiled()(panels, *lower_triangle)
        self._schedule = schedule_of(panels)
        self._trunk_columns = np.flatnonzero(self._schedule.tasks.last_stage[panels.owner])
        self._forward_rows = _with_own_trunks(panels, self._schedule, self._trunk_columns)

    @property
    def pivots(self) -> Floats:
        return self._panels.pivots

    def factorise(self, data: Floats) -> bool:
        run = partial(kernels.run_tasks.compiled(), self._panels, self._entries, self._schedule.tasks, data)
        return all(all(self._spread(run, jobs)) for jobs in self._schedule.stages)

    def substitute(self, right: Floats) -> Floats:
        size = len(right)
        branches = self._schedule.branches
        work = np.zeros(size + len(branches) * len(self._trunk_columns))
        right.take(self._order, out=work[:size], mode="clip")
        forward = partial(kernels.substitute_forward.compiled(), self._panels, self._forward_rows, work)
        backward = partial(kernels.substitute_backward.compiled(), self._panels, work)
        self._spread(forward, branches)
        work[self._trunk_columns] += work[size:].reshape(len(branches), -1).sum(axis=0)
        forward(self._schedule.trunk)
        backward(self._schedule.trunk)
        self._spread(backward, branches)
        return work.take(self._rank)


def _with_own_trunks(panels: Panels, schedule: Schedule, trunk_columns: Indices) -> Indices:
    """The panels' rows, but each job of branches writes to its own copy of the trunk's, behind the whole vector."""
    size = len(panels.pivots)
    rows = panels.rows.copy()
    heights = np.diff(panels.row_starts)
    for job, numbers in enumerate(schedule.branches):
        slots = np.arange(size, dtype=np.int32)
        slots[trunk_columns] = size + job * len(trunk_columns) + np.arange(len(trunk_columns))
        _, own = ranges(panels.row_starts[numbers], heights[numbers])
        rows[own] = slots[rows[own]]
    return rows
