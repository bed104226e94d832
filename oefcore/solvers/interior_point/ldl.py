"""Symmetric systems of one pattern: a single ordering and symbolic factorisation serve all their values."""

from collections.abc import Sequence

import numpy as np
import qdldl
from scipy import sparse

from oefcore.arrays import Floats, Indices

_REFINEMENTS = 4


class SymmetricSystem:
    """Entries are given in the upper triangle, and may repeat. `places` and `diagonal` say where they lie in `data`.

    Each of the sorted `borders` is filled with zeros. That makes the minimum-degree ordering finish the part behind it
    first; left to itself it mixes the periods of a large day, and the factorisation takes six times as long.
    """

    def __init__(self, rows: Indices, columns: Indices, size: int, borders: Sequence[Indices] = ()) -> None:
        width = np.int64(size)
        zeros = [(border * width + border[:, None])[np.triu_indices(len(border), 1)] for border in borders]
        wanted = np.concatenate([columns * width + rows, *zeros, np.arange(size) * (width + 1)])
        keys, places = np.unique(wanted, return_inverse=True)
        self.places, self.diagonal, self.entry_count = places[: len(rows)], places[-size:], len(keys)
        starts = np.searchsorted(keys, np.arange(size + 1) * size)
        self._upper = sparse.csc_matrix((np.ones(len(keys)), keys % size, starts), shape=(size, size))
        self._lower = sparse.csr_matrix((self._upper.data, self._upper.indices, self._upper.indptr), shape=(size, size))
        self._factor: qdldl.Solver | None = None

    def factor(self, data: Floats) -> bool:
        """Without pivoting, which is safe for a quasi-definite matrix. False at a pivot of zero."""
        self._upper.data = self._lower.data = data
        try:
            if self._factor is None:
                self._factor = qdldl.Solver(self._upper, upper=True)
            else:
                self._factor.update(self._upper, upper=True)
        except (ValueError, RuntimeError):
            return False
        return True

    @property
    def pivots(self) -> Floats:
        assert self._factor is not None
        return self._factor.factors()[1]

    def solve(self, right: Floats, enough: float = np.inf) -> Floats:
        """Refined until no row is off by `enough`, or refining stops helping."""
        assert self._factor is not None
        step, error, diagonal = self._factor.solve(right), np.inf, self._upper.data[self.diagonal]
        for _ in range(_REFINEMENTS if enough < np.inf else 0):
            residual = right - (self._upper @ step + self._lower @ step - diagonal * step)
            error, before = np.abs(residual).max(), error
            if not enough <= error <= before / 2:
                break
            step += self._factor.solve(residual)
        return step
