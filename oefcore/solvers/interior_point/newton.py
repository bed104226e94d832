"""The Newton systems of the local solver, with the inertia correction of Wächter and Biegler (2006, section 3.1)."""

import numpy as np

from oefcore.arrays import Floats, joined, sum_at
from oefcore.clock import Spread
from oefcore.solvers.interior_point.ldl import SymmetricSystem, refined_solution
from oefcore.solvers.interior_point.smooth_form import SmoothForm
from oefcore.solvers.interior_point.vectors import max_norm

# On the two diagonals. They let the factorisation do without pivoting, and dependent rows do no harm.
_PRIMAL_SHIFT = 1e-8
_DUAL_SHIFT = 1e-9
_FIRST_REGULARISATION = 1e-4
_MOST_REGULARISATION = 1e12
_STEP_ACCURACY = 1e-7


class NewtonSystem:
    """[H + barrier diagonal, Jᵀ; J, -slack diagonal], with H made convex along the rows where it is not."""

    def __init__(self, form: SmoothForm, spread: Spread) -> None:
        self._count = len(form.lower)
        self._quadratic = form.quadratic
        rows = joined([form.jacobian_columns, form.hessian_rows], np.int64)
        columns = joined([self._count + form.jacobian_rows, form.hessian_columns], np.int64)
        self._system = SymmetricSystem(rows, columns, self._count + len(form.unequal), form.borders, spread)
        self._data = np.empty(0)
        self._last_regularisation = 0.0  # the last that was not 0
        self.regularisation = 0.0  # added to H's diagonal in the present factors
        self.least_regularisation = 0.0  # set it to shorten the steps

    def factorise(self, jacobian: Floats, hessian: Floats, barrier_diagonal: Floats, slack_diagonal: Floats) -> bool:
        """False if no regularisation gives a step towards a minimum."""
        system = self._system
        primal = system.diagonal[: self._count]
        self._data = data = sum_at(system.places, np.concatenate([jacobian, hessian]), system.entry_count)
        data[system.diagonal[self._count :]] = -slack_diagonal - _DUAL_SHIFT
        unregularised = data[primal] + (barrier_diagonal + self._quadratic + _PRIMAL_SHIFT)
        self.regularisation = self.least_regularisation
        while self.regularisation <= _MOST_REGULARISATION:
            data[primal] = unregularised + self.regularisation
            # The step leads to a minimum if there is a positive pivot for each variable.
            if system.factorise(data) and np.count_nonzero(system.pivots > 0) == self._count:
                self._last_regularisation = self.regularisation or self._last_regularisation
                return True
            self.regularisation = self._next_regularisation()
        return False

    def _next_regularisation(self) -> float:
        if not self._last_regularisation:
            return 100 * self.regularisation or _FIRST_REGULARISATION
        return max(8 * self.regularisation, self._last_regularisation / 3)

    def solve(self, primal_right: Floats, dual_right: Floats) -> tuple[Floats, Floats]:
        """The steps of the variables and of the duals."""
        system = self._system
        right = np.concatenate([primal_right, dual_right])
        upper = system.pattern._replace(values=self._data)
        accuracy = _STEP_ACCURACY * min(max_norm(right), 1.0)
        step = refined_solution(system, upper, self._data[system.diagonal], right, accuracy)
        return step[: self._count], -step[self._count :]
