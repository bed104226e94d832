"""Cones and quadratic costs as their tangents, which are added where a point lies outside (Kelley's method)."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from oefcore.arrays import Floats, Indices, sum_at
from oefcore.conic.program import HEAD, ConeProgram
from oefcore.search.commitment import settings
from oefcore.solvers.backends.highs import Rows

_FIRST_TANGENTS = 4  # of each square, evenly over its range


class ConeTangents:
    """head ≥ ‖tails‖ implies head ≥ d·tails for every unit vector d."""

    is_exact = False

    def __init__(self, program: ConeProgram, rows: Indices) -> None:
        """`rows` are those of whole cones."""
        self._matrix = program.matrix[rows]
        self._offset = program.offset[rows]
        self._is_head = program.kinds[rows] == HEAD
        self._cone = np.cumsum(self._is_head) - 1
        self.count = int(self._is_head.sum())

    def first_cuts(self) -> Rows:
        """No head is negative."""
        return Rows.not_negative(self._matrix[self._is_head], self._offset[self._is_head])

    def cuts(self, x: Floats, violation: float = settings.CONE_VIOLATION) -> Rows:
        values = self._matrix @ x + self._offset
        tails = np.where(self._is_head, 0.0, values)
        norm = np.sqrt(sum_at(self._cone, tails**2, self.count))
        broken = (norm - values[self._is_head] > violation) & (norm > 0)
        rows = np.flatnonzero(broken[self._cone])
        weights = np.where(self._is_head[rows], 1.0, -tails[rows] / norm[self._cone[rows]])
        cut = (np.cumsum(broken) - 1)[self._cone[rows]]
        combined = sparse.csr_array((weights, (cut, rows)), shape=(int(broken.sum()), len(values)))
        return Rows.not_negative(combined @ self._matrix, combined @ self._offset)


@dataclass(frozen=True, eq=False)
class SquareTangents:
    """square ≥ 2a·root - a²·switch. With a unit's state as the switch, these are the perspective cuts of Frangioni
    and Gentile, under which a unit that is half on pays for half its output at that output's true cost.
    """

    root: Indices
    square: Indices
    switch: Indices  # a variable that is fixed at 1 stands in where there is none
    is_exact = False

    def first_cuts(self, lower: Floats, upper: Floats) -> Rows:
        """An open range is taken to be wide, so that a linear cost that falls cannot win without end."""
        low = np.where(np.isfinite(lower[self.root]), lower[self.root], np.minimum(upper[self.root], 0.0) - 1e3)
        high = np.where(np.isfinite(upper[self.root]), upper[self.root], np.maximum(low, 0.0) + 1e3)
        points = np.linspace(low, high, _FIRST_TANGENTS).ravel()
        return self._at(np.tile(np.arange(len(low)), _FIRST_TANGENTS), points, len(lower))

    def cuts(self, x: Floats) -> Rows:
        share = x[self.switch]
        point = x[self.root] / np.maximum(share, settings.WHOLE)
        missed = point * x[self.root] - x[self.square]
        broken = np.flatnonzero((missed > settings.CONE_VIOLATION * np.maximum(point, 1.0)) & (share > settings.WHOLE))
        return self._at(broken, point[broken], len(x))

    def as_quadratic(self, program: ConeProgram) -> ConeProgram:
        """With the squares' costs back on their roots, for a solver that takes them so."""
        quadratic = program.quadratic.copy()
        quadratic[self.root] = 2 * program.cost[self.square]
        return replace(program, quadratic=quadratic)

    def _at(self, squares: Indices, points: Floats, width: int) -> Rows:
        count = len(squares)
        columns = np.concatenate([self.square[squares], self.root[squares], self.switch[squares]])
        weights = np.concatenate([np.ones(count), -2 * points, points**2])
        matrix = sparse.csr_array((weights, (np.tile(np.arange(count), 3), columns)), shape=(count, width))
        return Rows.not_negative(matrix, np.zeros(count))
