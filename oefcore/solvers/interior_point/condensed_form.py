"""A cone program as the condensed method sees it, and the layout of its Newton system."""

from typing import NamedTuple

import numpy as np

from oefcore.arrays import Flags, Floats, Indices
from oefcore.clock import Spread
from oefcore.conic.certificate import cost_scale
from oefcore.conic.program import HEAD, NONNEGATIVE, TAIL, ZERO, ConeProgram
from oefcore.solvers.interior_point.cone_algebra import Cones, weight_places
from oefcore.solvers.interior_point.form_kernels import folded_entries, gather_rows
from oefcore.solvers.interior_point.ldl import SymmetricSystem
from oefcore.solvers.interior_point.vectors import Places, Triplets, triplets

_LONG_ROW = 12  # entries; a longer inequality would fold into a dense block, so it gets a slack variable instead


class Problem(NamedTuple):
    """Minimise cost·x + ½ quadratic·x², with A x + b = 0 and G x + h in the cones. Bounds are the first rows of G."""

    cost: Floats
    quadratic: Floats
    A: Triplets
    b: Floats
    G: Triplets
    h: Floats
    cones: Cones


class NewtonLayout(NamedTuple):
    """The upper triangle of [Q + Gᵀ W⁻² G, Aᵀ; A, 0]. Its values are those of `fixed`, plus `folding` times W⁻²."""

    fixed: Triplets
    folding: Triplets
    diagonal: Places


class _Rows(NamedTuple):
    """Compressed."""

    starts: Indices
    columns: Indices
    values: Floats

    @property
    def lengths(self) -> Indices:
        return self.starts[1:] - self.starts[:-1]

    def as_triplets(self, width: int) -> Triplets:
        height = len(self.starts) - 1
        return triplets(np.arange(height).repeat(self.lengths), self.columns, self.values, height, width)


class CondensedForm:
    """Of a program's `live` rows and `used` columns. `offset` has the fixed variables moved in."""

    def __init__(self, program: ConeProgram, live: Flags, offset: Floats, used: Flags, spread: Spread) -> None:
        self.own_count = int(np.count_nonzero(used))
        self.row_count = len(offset)
        place = np.cumsum(used) - 1

        def gathered(rows: Indices) -> _Rows:
            return _Rows(*gather_rows(program.indptr, program.indices, program.data, used, place, rows))

        inequality = live & (program.kinds == NONNEGATIVE)
        long = inequality & (program.indptr[1:] - program.indptr[:-1] > _LONG_ROW)
        if long.any():  # fixed variables do not count
            long[long] = gathered(np.flatnonzero(long)).lengths > _LONG_ROW
        self.slack_count = int(np.count_nonzero(long))
        count = self.own_count + self.slack_count

        self.equation_rows = np.flatnonzero((live & (program.kinds == ZERO)) | long)
        self.slack_equations = np.flatnonzero(long[self.equation_rows])
        A = _with_slacks(gathered(self.equation_rows).as_triplets(count), self.slack_equations)

        bounds, bound_offset = _bound_rows(
            self._extended(program.lower[used], 0.0), self._extended(program.upper[used], np.inf)
        )
        self.bound_count = len(bound_offset)
        linear = np.flatnonzero(inequality & ~long)
        conic = _padded_cones(program, live)
        # By row of G: the program's row, or one past its last for a bound or a padding.
        self.cone_rows = np.concatenate([np.full(self.bound_count, len(offset)), linear, conic.ravel()])
        cone_entries = _stacked(bounds, gathered(self.cone_rows[self.bound_count :]))
        G = cone_entries.as_triplets(count)
        h = np.append(offset, 0.0)[self.cone_rows]
        h[: self.bound_count] = bound_offset
        cones = Cones(self.bound_count + len(linear), conic.shape[1], conic.shape[0])

        self.scale = cost_scale(program.cost[used], program.quadratic[used])
        cost = self._extended(program.cost[used] / self.scale, 0.0)
        quadratic = self._extended(program.quadratic[used] / self.scale, 0.0)
        self.problem = Problem(cost, quadratic, A, offset[self.equation_rows], G, h, cones)
        borders = [np.unique(place[border[used[border]]]) for border in program.borders]
        self.system, self.layout = _lay_out(self.problem, cone_entries, borders, spread)

    def _extended(self, values: Floats, for_slacks: float) -> Floats:
        return np.concatenate([values, np.full(self.slack_count, for_slacks)])

    def program_duals(self, y: Floats, z: Floats) -> Floats:
        """By row of the program, and in its money."""
        duals = np.zeros(self.row_count + 1)
        duals[self.equation_rows] = y
        duals[self.cone_rows] = z
        duals[self.equation_rows[self.slack_equations]] = np.maximum(y[self.slack_equations], 0.0)
        return duals[:-1] * self.scale


def _with_slacks(matrix: Triplets, rows: Indices) -> Triplets:
    """Each of these rows less its slack. The slacks are the last columns."""
    if not len(rows):
        return matrix
    columns = np.append(matrix.columns, np.arange(matrix.width - len(rows), matrix.width))
    values = np.append(matrix.values, np.full(len(rows), -1.0))
    return triplets(np.append(matrix.rows, rows), columns, values, matrix.height, matrix.width)


def _stacked(upper: _Rows, lower: _Rows) -> _Rows:
    lower = lower._replace(starts=lower.starts[1:] + upper.starts[-1])
    return _Rows._make(np.concatenate(pair) for pair in zip(upper, lower, strict=True))


def _bound_rows(lower: Floats, upper: Floats) -> tuple[_Rows, Floats]:
    """x - lower and upper - x, where finite."""
    low = np.flatnonzero(lower > -np.inf)
    high = np.flatnonzero(upper < np.inf)
    signs = np.ones(len(low) + len(high))
    signs[len(low) :] = -1.0
    rows = _Rows(np.arange(len(signs) + 1), np.concatenate([low, high]), signs)
    return rows, np.concatenate([-lower[low], upper[high]])


def _padded_cones(program: ConeProgram, live: Flags) -> Indices:
    """The rows of the live cones, by place and cone. Narrow ones are filled up with the row past the last."""
    rows = np.flatnonzero(live & (program.kinds >= HEAD))
    is_head = program.kinds[rows] != TAIL
    cone = np.cumsum(is_head) - 1
    place = rows - rows[is_head][cone]
    padded = np.full((place.max(initial=1) + 1, np.count_nonzero(is_head)), len(live))
    padded[place, cone] = rows
    return padded


def _lay_out(
    problem: Problem, G: _Rows, borders: list[Indices], spread: Spread
) -> tuple[SymmetricSystem, NewtonLayout]:
    A = problem.A
    count = len(problem.cost)
    size = count + A.height
    first_rows, second_rows = weight_places(problem.cones)
    weight, rows, columns, products = folded_entries(*G, first_rows, second_rows)
    system = SymmetricSystem(
        np.concatenate([rows, A.columns]),
        np.concatenate([columns, A.rows + np.int64(count)]),
        size,
        borders,
        spread,
    )
    fixed = np.bincount(system.places[len(products) :], A.values, system.entry_count).astype(float, copy=False)
    fixed[system.diagonal[:count]] = problem.quadratic
    folding = triplets(system.places[: len(products)], weight, products, system.entry_count, len(first_rows))
    return system, NewtonLayout(system.pattern._replace(values=fixed), folding, system.diagonal.astype(np.uint32))
