"""The DC grid without its angles and flows: a balance for each island, and each limit as a row over the injections.

The laws are solved for the flows once. A limit, before or after an outage, enters only when a point breaks it.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from oefcore.arrays import Flags, Floats, Indices
from oefcore.search.commitment import settings
from oefcore.solvers.backends.highs import Rows, stacked


class ShiftFactors:
    is_exact = True

    def __init__(self, laws: Rows, limits: Rows, state: Indices, lower: Floats, upper: Floats, period: Indices) -> None:
        """`laws` are as many equations as there are `state` columns. `limits` are the other rows that hold those.

        The bounds and periods are by column. Raises RuntimeError if the laws do not fix the flows.
        """
        self._state = state
        self._period = period
        self._factors = splu(sparse.csc_array(laws.matrix[:, state]), permc_spec="MMD_AT_PLUS_A")
        others = np.ones(len(lower))
        others[state] = 0.0
        self._others = sparse.diags_array(others)
        self._driving = sparse.csr_array(laws.matrix @ self._others)
        self._constant = laws.lower
        on_state = abs(laws.matrix[:, state]).tocsr()
        self._law_period = period[state][on_state.indices[on_state.indptr[:-1]]]

        bounded = state[np.isfinite(lower[state]) | np.isfinite(upper[state])]
        selection = sparse.csr_array(sparse.eye_array(len(lower), format="csr")[bounded])
        self._limits = stacked([limits, Rows(selection, lower[bounded], upper[bounded])])
        self._on_state = sparse.csr_array(self._limits.matrix[:, state])
        self._limit_period = period[state][self._on_state.indices[self._on_state.indptr[:-1]]]
        self._entered = np.zeros(len(self._limits.lower), bool)

    def first_cuts(self) -> Rows:
        """The islands' balances."""
        return self._enter(self._limits.lower == self._limits.upper)

    def cuts(self, x: Floats) -> Rows:
        values = self._limit_values(x)
        excess = np.maximum(self._limits.lower - values, values - self._limits.upper)
        broken = np.flatnonzero((excess > settings.ROW_VIOLATION) & ~self._entered)
        broken = broken[np.lexsort((-excess[broken], self._limit_period[broken]))]
        worst = broken[_rank(self._limit_period[broken]) < settings.ROWS_A_ROUND]
        return self._enter(np.isin(np.arange(len(values)), worst))

    def nearly_binding(self, x: Floats) -> Rows:
        values = self._limit_values(x)
        share = settings.NEARLY_BINDING
        near = (values < share * self._limits.lower) | (values > share * self._limits.upper)
        return self._enter(near & ~self._entered)

    def _limit_values(self, x: Floats) -> Floats:
        x[self._state] = self._factors.solve(self._constant - self._driving @ x)
        return self._limits.matrix @ x

    def _enter(self, chosen: Flags) -> Rows:
        """The chosen limits with the flows substituted. One solve serves a limit of every period."""
        self._entered |= chosen
        rows = np.flatnonzero(chosen)
        rows = rows[np.argsort(self._limit_period[rows], kind="stable")]
        rank = _rank(self._limit_period[rows])
        parts = [self._limits.taken(rows[:0])]
        for number in range(rank.max(initial=-1) + 1):
            own = rows[rank == number]
            weights = self._factors.solve(np.asarray(self._on_state[own].sum(axis=0)), trans="T")
            laws = np.flatnonzero(weights)
            limit = np.searchsorted(self._limit_period[own], self._law_period[laws])
            combined = sparse.csr_array((weights[laws], (limit, laws)), shape=(len(own), len(weights)))
            matrix, lower, upper = self._limits.taken(own)
            shift = combined @ self._constant
            parts.append(Rows(matrix @ self._others - combined @ self._driving, lower - shift, upper - shift))
        return stacked(parts)


def _rank(ordered: Indices) -> Indices:
    """Each item's place among its equals."""
    return np.arange(len(ordered)) - np.searchsorted(ordered, ordered)
