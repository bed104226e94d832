"""The Newton systems of the local solver: one ordering and symbolic factorisation serve all its steps."""

import numpy as np
import qdldl
from scipy import sparse

from oefcore.arrays import Floats
from oefcore.solvers.smooth_form import SmoothForm

# On both diagonals. They let the factorisation do without pivoting, and dependent rows do no harm.
_PRIMAL_SHIFT, _DUAL_SHIFT = 1e-8, 1e-9
_REFINEMENTS = 4


class NewtonSystem:
    """[H + stiffness, Jᵀ; J, -give], with H made convex along the rows where it is not."""

    def __init__(self, form: SmoothForm) -> None:
        self.count, size = len(form.lower), len(form.lower) + len(form.unequal)
        self.quadratic, diagonal = form.quadratic, np.arange(size)
        rows = np.concatenate([form.jacobian_columns, form.hessian_rows, diagonal]).astype(np.int64)
        columns = np.concatenate([self.count + form.jacobian_rows, form.hessian_columns, diagonal]).astype(np.int64)
        keys, places = np.unique(columns * size + rows, return_inverse=True)
        self._places, self._diagonal = places[:-size], places[-size:]
        starts = np.searchsorted(keys, np.arange(size + 1) * size)
        self._upper = sparse.csc_matrix((np.ones(len(keys)), keys % size, starts), shape=(size, size))
        self._lower = sparse.csr_matrix((self._upper.data, self._upper.indices, self._upper.indptr), shape=(size, size))
        self._factor: qdldl.Solver | None = None
        self._convexity = 0.0  # the last shift that was needed

    def factor(self, jacobian: Floats, hessian: Floats, stiffness: Floats, give: Floats) -> bool:
        data = np.bincount(self._places, np.concatenate([jacobian, hessian]), self._upper.nnz).astype(float, copy=False)
        data[self._diagonal] += np.concatenate([stiffness + self.quadratic + _PRIMAL_SHIFT, -give - _DUAL_SHIFT])
        self._upper.data = self._lower.data = data
        own, shift = data[self._diagonal[: self.count]], 0.0
        while not self._has_minimum():
            shift = (8 if self._convexity else 100) * shift if shift else self._convexity / 3 or 1e-4
            if shift > 1e12:
                return False
            data[self._diagonal[: self.count]] = own + shift
        self._convexity = shift or self._convexity
        return True

    def _has_minimum(self) -> bool:
        """Factorise. The step leads to a minimum if there is a positive pivot for each variable."""
        try:
            if self._factor is None:
                self._factor = qdldl.Solver(self._upper, upper=True)
            else:
                self._factor.update(self._upper, upper=True)
        except (ValueError, RuntimeError):  # a pivot of zero
            return False
        pivots = self._factor.factors()[1]
        return bool(np.count_nonzero(pivots > 0) == self.count and np.isfinite(pivots).all() and pivots.all())

    def solve(self, force: Floats, miss: Floats) -> tuple[Floats, Floats]:
        """The steps of the variables and of the duals."""
        assert self._factor is not None
        right, diagonal = np.concatenate([force, miss]), self._upper.data[self._diagonal]
        step, error = self._factor.solve(right), np.abs(right).max()
        enough = 1e-7 * min(error, 1.0)
        for _ in range(_REFINEMENTS):
            residual = right - (self._upper @ step + self._lower @ step - diagonal * step)
            error, before = np.abs(residual).max(), error
            if error < enough or error > before / 2:
                break
            step += self._factor.solve(residual)
        return step[: self.count], -step[self.count :]
