"""A cone program as the condensed method sees it, and the layout of its Newton system."""

from typing import NamedTuple

import numpy as np

from oefcore.arrays import Flags, Floats, Indices, ranges
from oefcore.clock import Spread
from oefcore.conic.certificate import cost_scale
from oefcore.conic.program import HEAD, NONNEGATIVE, TAIL, ZERO, ConeProgram
from oefcore.solvers.interior_point.cone_algebra import Cones, weight_places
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


class _Entries(NamedTuple):
    """Those of a matrix, with each row's side by side."""

    rows: Indices
    columns: Indices
    values: Floats


class CondensedForm:
    """Of a program's `live` rows and `used` columns. `offset` has the fixed variables moved in."""

    def __init__(self, program: ConeProgram, live: Flags, offset: Floats, used: Flags, spread: Spread) -> None:
        self.own_count = int(np.count_nonzero(used))
        self.row_count = len(offset)
        place = np.cumsum(used) - 1
        entries = _live_entries(program, live, used, place)
        inequality = live & (program.kinds == NONNEGATIVE)
        long = inequality & (np.bincount(entries.rows, minlength=len(offset)) > _LONG_ROW)
        self.slack_count = int(np.count_nonzero(long))
        count = self.own_count + self.slack_count

        self.equation_rows = np.flatnonzero((live & (program.kinds == ZERO)) | long)
        equations = _chosen_rows(entries, self.equation_rows, len(offset))
        self.slack_equations = np.flatnonzero(long[self.equation_rows])
        slacks = _Entries(self.slack_equations, np.arange(self.own_count, count), np.full(self.slack_count, -1.0))
        A = triplets(*_joined(equations, slacks), len(self.equation_rows), count)

        bounds, bound_offset = _bound_rows(
            self._extended(program.lower[used], 0.0), self._extended(program.upper[used], np.inf)
        )
        self.bound_count = len(bound_offset)
        linear = np.flatnonzero(inequality & ~long)
        conic = _padded_cones(program, live)
        # By row of G: the program's row, or one past its last for a bound or a padding.
        self.cone_rows = np.concatenate([np.full(self.bound_count, len(offset)), linear, conic.ravel()])
        cone_entries = _joined(bounds, _chosen_rows(entries, self.cone_rows, len(offset)))
        G = triplets(*cone_entries, len(self.cone_rows), count)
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


def _live_entries(program: ConeProgram, live: Flags, used: Flags, place: Indices) -> _Entries:
    rows = np.repeat(np.arange(len(live)), np.diff(program.indptr))
    kept = np.flatnonzero(live[rows] & used[program.indices] & (program.data != 0))
    return _Entries(rows[kept], place[program.indices[kept]], program.data[kept])


def _chosen_rows(entries: _Entries, chosen: Indices, row_count: int) -> _Entries:
    """Numbered by their place in `chosen`."""
    position = np.full(row_count + 1, -1)
    position[chosen] = np.arange(len(chosen))
    rows = position[entries.rows]
    kept = np.flatnonzero(rows >= 0)
    return _Entries(rows[kept], entries.columns[kept], entries.values[kept])


def _joined(first: _Entries, second: _Entries) -> _Entries:
    return _Entries._make(np.concatenate(pair) for pair in zip(first, second, strict=True))


def _bound_rows(lower: Floats, upper: Floats) -> tuple[_Entries, Floats]:
    """x - lower and upper - x, where finite."""
    low = np.flatnonzero(lower > -np.inf)
    high = np.flatnonzero(upper < np.inf)
    signs = np.repeat([1.0, -1.0], [len(low), len(high)])
    entries = _Entries(np.arange(len(signs)), np.concatenate([low, high]), signs)
    return entries, np.concatenate([-lower[low], upper[high]])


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
    problem: Problem, G: _Entries, borders: list[Indices], spread: Spread
) -> tuple[SymmetricSystem, NewtonLayout]:
    A = problem.A
    count = len(problem.cost)
    size = count + A.height
    first_rows, second_rows = weight_places(problem.cones)
    weight, one, other = _entry_pairs(G.rows, len(problem.h), first_rows, second_rows)
    left = G.columns[one]
    right = G.columns[other]
    products = G.values[one] * G.values[other]
    products[(left == right) & (one != other)] *= 2  # such a pair and its mirror image both lie on the diagonal
    system = SymmetricSystem(
        np.concatenate([np.minimum(left, right), A.columns]),
        np.concatenate([np.maximum(left, right), A.rows + np.int64(count)]),
        size,
        borders,
        spread,
    )
    fixed = np.bincount(system.places[len(products) :], A.values, system.entry_count).astype(float, copy=False)
    fixed[system.diagonal[:count]] = problem.quadratic
    folding = triplets(system.places[: len(products)], weight, products, system.entry_count, len(first_rows))
    return system, NewtonLayout(system.pattern._replace(values=fixed), folding, system.diagonal.astype(np.uint32))


def _entry_pairs(rows: Indices, height: int, first: Indices, second: Indices) -> tuple[Indices, Indices, Indices]:
    """For each pair of rows, every pair of their entries: the rows' pair, and the two entries.

    Within one row, a pair and its mirror image count once.
    """
    lengths = np.bincount(rows, minlength=height)
    opening = np.flatnonzero(np.diff(rows, prepend=-1))
    starts = np.zeros(height, np.int64)
    starts[rows[opening]] = opening
    pair, one = ranges(starts[first], lengths[first])
    other_row = second[pair]
    other_start = np.where(first[pair] == other_row, one, starts[other_row])
    owner, other = ranges(other_start, starts[other_row] + lengths[other_row] - other_start)
    return pair[owner], one[owner], other
