"""The rows that keep a branch within its emergency rating after an outage."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from oefcore.arrays import Floats, Indices
from oefcore.conic.builder import Builder, Term, matrix_term
from oefcore.elements.branches import TOTAL_OVERLOAD
from oefcore.formulations.grid.columns import PowerColumns
from oefcore.formulations.grid.data import Grid

AFTER_OUTAGES = "flow after an outage"


class Watched(NamedTuple):
    """Flows after outages: each that of one branch, one way, after one outage."""

    outage: Indices
    branch: Indices
    backwards: Indices  # 1 or 0

    def keys(self, grid: Grid) -> Indices:
        """One number for each, by which a program's rows are known."""
        return (self.outage.astype(np.int64) * grid.branch_count + self.branch) * 2 + self.backwards

    @classmethod
    def of(cls, grid: Grid, keys: Indices) -> "Watched":
        pair, backwards = np.divmod(keys, 2)
        outage, branch = np.divmod(pair, max(grid.branch_count, 1))
        return cls(outage, branch, backwards)


def mean_flows(grid: Grid, v: PowerColumns, x: Floats) -> Floats:
    """By branch: the mean of the active power that enters at its from end and that leaves at its to end."""
    return x[v.p] + _half_loss(grid) * x[v.loss] if v.has_voltages else x[v.p]


def _half_loss(grid: Grid) -> Floats:
    return grid.r / grid.z / 2


def emergency_ratings(
    builder: Builder, grid: Grid, v: PowerColumns, keys: Indices, factors: sparse.csr_array, may_overload: Indices
) -> None:
    """±(own flow + factors·flows) ≤ emergency rating + overload, for each of the flows that `keys` name.

    `may_overload` are the branches that get a variable for it, in order. The watched ones are among them.
    """
    watched = Watched.of(grid, keys)
    count = len(keys)
    own = sparse.csr_array((np.ones(count), watched.branch, np.arange(count + 1)), shape=factors.shape)
    room = sparse.diags_array(np.where(watched.backwards, 1.0, -1.0)) @ (own + factors)
    terms = [matrix_term(room, v.p)]
    if v.has_voltages:
        terms.append(matrix_term(room @ sparse.diags_array(_half_loss(grid)), v.loss))
    if TOTAL_OVERLOAD in grid.injections.groups:
        overload = _overloads(builder, grid, v, may_overload)
        terms.append((overload[np.searchsorted(may_overload, watched.branch)], 1.0))
    rows = builder.nonnegative(AFTER_OUTAGES, count, terms, grid.emergency_rating[watched.branch])
    v.rows[AFTER_OUTAGES] = rows, keys


def _overloads(builder: Builder, grid: Grid, v: PowerColumns, branches: Indices) -> Indices:
    """One variable for each branch, whatever the outage. Only their sum in each period has a cost.

    So the master, which has the injections alone, needs one more variable a period and not one a branch.
    """
    overload = builder.variables("overload", len(branches), 0.0)
    period = grid.branches.period[branches]
    v.assign_periods(overload, period)
    totals = grid.injections.groups[TOTAL_OVERLOAD].columns
    periods = grid.injections.period[totals]
    terms: list[Term] = [(v.injection[totals], 1.0), (np.searchsorted(periods, period), overload, -1.0)]
    v.rows["total overload"] = builder.nonnegative("total overload", len(totals), terms), periods
    return overload
