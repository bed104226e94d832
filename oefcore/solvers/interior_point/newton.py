"""The Newton systems of the local solver."""

import numpy as np

from oefcore.arrays import Floats, joined, sum_at
from oefcore.solvers.interior_point.ldl import SymmetricSystem
from oefcore.solvers.interior_point.smooth_form import SmoothForm

# On both diagonals. They let the factorisation do without pivoting, and dependent rows do no harm.
_PRIMAL_SHIFT, _DUAL_SHIFT = 1e-8, 1e-9


class NewtonSystem:
    """[H + stiffness, Jᵀ; J, -give], with H made convex along the rows where it is not."""

    def __init__(self, form: SmoothForm) -> None:
        self.count, self.quadratic = len(form.lower), form.quadratic
        rows = joined([form.jacobian_columns, form.hessian_rows], np.int64)
        columns = joined([self.count + form.jacobian_rows, form.hessian_columns], np.int64)
        self._system = SymmetricSystem(rows, columns, self.count + len(form.unequal), form.borders)
        self._convexity = 0.0  # the last shift that was needed

    def factor(self, jacobian: Floats, hessian: Floats, stiffness: Floats, give: Floats) -> bool:
        system = self._system
        data = sum_at(system.places, np.concatenate([jacobian, hessian]), system.entry_count)
        data[system.diagonal] += np.concatenate([stiffness + self.quadratic + _PRIMAL_SHIFT, -give - _DUAL_SHIFT])
        own, shift = data[system.diagonal[: self.count]], 0.0
        while not self._has_minimum(data):
            shift = (8 if self._convexity else 100) * shift if shift else self._convexity / 3 or 1e-4
            if shift > 1e12:
                return False
            data[system.diagonal[: self.count]] = own + shift
        self._convexity = shift or self._convexity
        return True

    def _has_minimum(self, data: Floats) -> bool:
        """Factorise. The step leads to a minimum if there is a positive pivot for each variable."""
        if not self._system.factor(data):
            return False
        pivots = self._system.pivots
        return bool(np.count_nonzero(pivots > 0) == self.count and np.isfinite(pivots).all() and pivots.all())

    def solve(self, force: Floats, miss: Floats) -> tuple[Floats, Floats]:
        """The steps of the variables and of the duals."""
        right = np.concatenate([force, miss])
        step = self._system.solve(right, 1e-7 * min(np.abs(right).max(), 1.0))
        return step[: self.count], -step[self.count :]
