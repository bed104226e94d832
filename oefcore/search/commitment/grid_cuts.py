"""A grid with voltages, as Benders' feasibility cuts.

Each period's grid is asked for the least power that it needs from outside to carry the master's injections. Its rows,
weighed by that solve's duals, are a cut on the injections and on the states that reactive output needs.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from oefcore.arrays import Flags, Floats, Indices
from oefcore.conic.certificate import box_minima
from oefcore.conic.program import ConeProgram, Solution
from oefcore.search.commitment import settings
from oefcore.solvers.backends.highs import Rows, stacked
from oefcore.solvers.base import Accuracy
from oefcore.solvers.choice import Solver


@dataclass(frozen=True, eq=False)
class _Period:
    program: ConeProgram  # over the grid's own columns, and then what each balance takes from outside or gives
    columns: Indices  # its own, in the whole program
    driving: sparse.csr_array  # its rows over the master's columns
    size: float  # its demand


class GridCuts:
    is_exact = False

    def __init__(
        self,
        program: ConeProgram,
        rows: Flags,
        columns: Flags,
        balances: Indices,
        periods: tuple[Indices, Indices],
        solver: Solver,
    ) -> None:
        """`rows` and `columns` are the grid's, and `periods` those of all columns and rows."""
        self._solver = solver
        self._width = len(columns)
        is_balance = np.isin(np.arange(len(rows)), balances)
        by_column, by_row = periods
        self._periods = [
            _period(program, np.flatnonzero(rows & (by_row == period)), columns & (by_column == period), is_balance)
            for period in np.unique(by_row[rows])
        ]

    def cuts(self, x: Floats) -> Rows:
        def carry(period: _Period) -> Solution:
            offset = period.program.offset + period.driving @ x
            return self._solver(replace(period.program, offset=offset), Accuracy.BOUND)

        found = [Rows.not_negative(sparse.csr_array((0, self._width)), np.empty(0))]
        for period, solution in zip(self._periods, self._solver.clock.map(carry, self._periods), strict=True):
            if solution.usable:
                x[period.columns] = solution.x[: len(period.columns)]
                if solution.bound > settings.MISMATCH * period.size:
                    found.append(_cut(period, solution))
        return stacked(found)


def _period(whole: ConeProgram, rows: Indices, own: Flags, is_balance: Flags) -> _Period:
    columns = np.flatnonzero(own)
    matrix = whole.matrix[rows]
    outside = sparse.eye_array(len(rows), format="csc")[:, np.flatnonzero(is_balance[rows])]
    count = 2 * outside.shape[1]
    entries = sparse.hstack([matrix[:, columns], outside, -outside], format="csr")
    entries.sort_indices()
    program = ConeProgram(
        cost=np.append(np.zeros(len(columns)), np.ones(count)),
        quadratic=np.zeros(entries.shape[1]),
        constant=0.0,
        lower=np.append(whole.lower[columns], np.zeros(count)),
        upper=np.append(whole.upper[columns], np.full(count, np.inf)),
        integer=np.zeros(entries.shape[1], bool),
        indptr=entries.indptr.astype(np.int32),
        indices=entries.indices.astype(np.int32),
        data=entries.data,
        offset=whole.offset[rows],
        kinds=whole.kinds[rows],
        blocks=(),
    )
    driving = sparse.csr_array(matrix @ sparse.diags_array(np.where(own, 0.0, 1.0)))
    return _Period(program, columns, driving, max(float(np.abs(whole.offset[rows][is_balance[rows]]).sum()), 1.0))


def _cut(period: _Period, solution: Solution) -> Rows:
    """Every true point keeps the weighted sum of the rows non-negative, with the grid's variables at their best."""
    program, duals = period.program, solution.duals
    own = slice(len(period.columns))
    pull = (program.matrix.T @ duals)[own]
    most = -box_minima(-pull, np.zeros(len(pull)), program.lower[own], program.upper[own], solution.x[own]).sum()
    weights = sparse.csr_array(duals[None]) @ period.driving
    return Rows.not_negative(sparse.csr_array(weights), np.array([duals @ program.offset + most]))
