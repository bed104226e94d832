"""What easing a constraint is worth, also where duals are not unique.

The cost's one-sided derivative is an extreme of the optimal duals, while an interior-point solver returns their middle.
The duals can move only where the binding rows are dependent, so that freedom is found first, and is usually none.
The extremes are then small linear programs, as in Jansen, de Jong, Roos and Terlaky (1997).
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from oefcore.arrays import Flags, Floats, Indices, joined, ranges, sum_at, typical
from oefcore.caching import cached_property
from oefcore.conic.builder import Builder, Term
from oefcore.conic.compressed import Compressed, compressed
from oefcore.conic.gram import gram_solver
from oefcore.conic.program import HEAD, TAIL, ZERO, ConeProgram, Solution, Status, head_rows
from oefcore.graphs import components, grouped

_ON_LIMIT = 1e-7  # a slack below this binds, whatever its dual
_SHIFT = 1e-12  # rows whose squared distance from the others is below this count as dependent
_NOISE = 1e-6  # in a dependence of unit length
_ROUNDING = 1e-10
_MOST_PROBES = 128
_LARGEST_GROUP = 3000  # rows; a larger one keeps the solver's own duals
_LEAST_WORK = 200_000  # nonzeros of the linear programs solved
_WORK_SHARE = 2  # the same, per nonzero of the program
_SOLVE_WORK = 200  # added for each; once the work is spent, the farthest of the duals found so far stand
_DENSE = 5_000  # nonzeros, up to which such a program is written in the basis of the freedom
_SAME_WAY = 1 - 1e-5  # the cosine from which two directions share a solve


class DualFace:
    """The optimal duals of a solved program. A functional is a sparse row over its rows, and then its columns."""

    def __init__(self, program: ConeProgram, solution: Solution, solve: Callable[[ConeProgram], Solution]) -> None:
        self._solve = solve
        self._work_left = max(_LEAST_WORK, _WORK_SHARE * len(program.data))
        self._row_count = len(program.kinds)
        self._unequal = program.kinds != ZERO
        reduced_cost = solution.reduced_cost + program.quadratic * solution.x
        self.duals = np.concatenate([solution.duals, reduced_cost])
        self.unit = typical(np.abs(program.cost) + program.quadratic)

        active, gradients = _active_rows(program, solution, self.unit)
        self._rows = np.flatnonzero(active)
        self._signed = self._unequal[self._rows]
        self._entry_rows = gradients.entry_rows
        lengths = np.sqrt(gradients.row_sums(gradients.data**2))
        self._scale = 1 / np.where(lengths > 0, lengths, 1.0)
        self._gradients = gradients._replace(data=gradients.data * self._scale[self._entry_rows])

        at_lower = solution.x - program.lower < np.maximum(reduced_cost / self.unit, _ON_LIMIT)
        at_upper = program.upper - solution.x < np.maximum(-reduced_cost / self.unit, _ON_LIMIT)
        self._inside = ~(at_lower | at_upper)
        self._side = np.where(at_lower == at_upper, 0.0, np.where(at_lower, 1.0, -1.0))  # its reduced cost's sign
        self.binds = np.concatenate([active, ~self._inside])
        self._signs = np.concatenate([self._unequal, self._side])

    @property
    def is_spent(self) -> bool:
        """Whether some value may fall short of its extreme, for want of work."""
        return self._work_left <= 0

    def pushes(self, places: Indices, rate: Floats) -> Flags:
        """Whether each binding place is an inequality, or a bound on the side that the sign of `rate` stands for."""
        return self._signs[places] * np.sign(rate) > 0

    def greatest(self, functionals: Compressed) -> Floats:
        """Each functional's greatest value, which may be infinite."""
        values = functionals.row_sums(functionals.data * self.duals[functionals.indices])
        if not self._freedoms:
            return values
        sizes = functionals.row_sums(np.abs(functionals.data))
        slopes = (functionals.as_matrix() @ self._moves).tocsc()
        first = 0
        for rows, basis in self._freedoms:
            moved, own = _dense_part(slopes, np.arange(first, first + basis.shape[1]))
            first += basis.shape[1]
            lengths = np.linalg.norm(own, axis=1)
            if len(free := np.flatnonzero(lengths > _NOISE * sizes[moved])):
                directions = own[free] / lengths[free, None]
                values[moved[free]] += lengths[free] * self._reach(rows, basis, directions)
        return values

    @cached_property
    def _moves(self) -> sparse.csr_array:
        """How every dual moves along each vector of the freedoms' bases."""
        gradients = self._gradients
        rows = [own for own, basis in self._freedoms for _ in basis.T]
        vector = np.repeat(np.arange(len(rows)), [len(own) for own in rows])
        row = joined(rows, int)
        weight = joined([basis.T.ravel() for _, basis in self._freedoms])
        line, entries = _entries_of(gradients, row)
        places = np.append(self._rows[row], self._row_count + gradients.indices[entries])
        values = np.append(weight * self._scale[row], -weight[line] * gradients.data[entries])
        return compressed(places, np.append(vector, vector[line]), values, len(self.duals), len(rows)).as_matrix()

    @cached_property
    def _freedoms(self) -> list[tuple[Indices, Floats]]:
        """Independent groups of binding rows, each with a basis of the ways in which its duals may move together."""
        count = len(self._rows)
        if not count:
            return []
        gradients = self._gradients
        inside = self._inside[gradients.indices]
        solve = gram_solver(self._entry_rows[inside], gradients.indices[inside], gradients.data[inside], count, _SHIFT)
        random = np.random.default_rng(0)
        probes = np.empty((count, 0))
        while True:
            fresh = random.standard_normal((max(probes.shape[1], 2), count))
            for _ in range(3):  # inverse iteration keeps a dependence whole, and shrinks all else
                fresh = _SHIFT * np.array([solve(probe) for probe in fresh])
            probes = np.hstack([probes, fresh.T])
            support = np.flatnonzero(np.abs(probes).max(axis=1) > _NOISE)
            groups = self._tied_groups(support) if len(support) else []
            bases = [_basis(probes[rows]) for rows in groups]
            if probes.shape[1] >= _MOST_PROBES or all(basis.shape[1] < probes.shape[1] for basis in bases):
                return [
                    (rows, basis)
                    for rows, basis in zip(groups, bases, strict=True)
                    if basis.shape[1] and len(rows) <= _LARGEST_GROUP
                ]

    def _tied_groups(self, rows: Indices) -> list[Indices]:
        """Rows are tied by a variable that they share, unless its reduced cost may take either sign."""
        line, entries = _entries_of(self._gradients, rows)
        columns = self._gradients.indices[entries]
        ties = self._inside[columns] | (self._side[columns] != 0)
        labels = components(len(rows) + len(self._side), line[ties], len(rows) + columns[ties])
        return [rows[members] for members in grouped(labels[: len(rows)])]

    def _reach(self, rows: Indices, basis: Floats, directions: Floats) -> Floats:
        """How far the group's duals can go in each direction before one of them changes sign."""
        signed = self._signed[rows]
        (columns, gradients) = _dense_part(self._gradients, rows)
        side = self._side[columns]
        bounds = self._side[columns] != 0
        signs = np.vstack([np.eye(len(rows))[signed], -side[bounds, None] * gradients[bounds]])
        own = self.duals[self._rows[rows]] / self._scale[rows]
        room = np.append(own[signed], (side * self.duals[self._row_count + columns])[bounds])
        lengths = np.linalg.norm(slopes := signs @ basis, axis=1)
        kept = lengths > _NOISE
        slopes = slopes[kept] / lengths[kept, None]
        room = np.maximum(room[kept], 0.0) / lengths[kept]
        if basis.shape[1] == 1:
            ends = [room[slopes[:, 0] * sign < 0].min(initial=np.inf) for sign in (1, -1)]
            return np.where(directions[:, 0] > 0, *ends)
        builder = Builder()
        if slopes.size > _DENSE:  # in the rows' own duals the program is sparse
            step = builder.variables("step", len(rows))
            aims = directions @ basis.T
            inside = gradients[self._inside[columns]]
            builder.zero("stationarity", len(inside), [_dense_term(inside, step)])
            slopes = signs[kept] / lengths[kept, None]
        else:
            step = builder.variables("step", basis.shape[1])
            aims = directions
        builder.nonnegative("signs", len(room), [_dense_term(slopes, step)], room / self.unit)
        return self.unit * self._farthest(builder.finish(), np.where(np.abs(aims) > _ROUNDING, aims, 0.0))

    def _farthest(self, program: ConeProgram, aims: Floats) -> Floats:
        """The greatest value of each aim over the program's feasible set, as far as the work allows."""
        reach = np.zeros(len(aims))
        waiting = np.ones(len(aims), bool)
        while waiting.any() and not self.is_spent:
            self._work_left -= len(program.data) + _SOLVE_WORK
            aim = aims[waiting.argmax()]
            same = waiting & (aims @ aim > _SAME_WAY)
            found = self._solve(program.with_cost(-aim))
            waiting = waiting & ~same
            if found.status is Status.UNBOUNDED:
                reach[same] = np.inf
            elif found.usable:
                reach = np.maximum(reach, aims @ found.x)
        return reach


def _active_rows(program: ConeProgram, solution: Solution, unit: float) -> tuple[Flags, Compressed]:
    """Which constraints hold with equality, and their gradients. A cone acts as one row, and is flagged at its head."""
    kinds = program.kinds
    entry_rows = np.repeat(np.arange(len(kinds)), np.diff(program.indptr))
    values = sum_at(entry_rows, program.data * solution.x[program.indices], len(kinds)) + program.offset
    tails = kinds == TAIL
    head = head_rows(kinds)
    length = np.sqrt(sum_at(head[tails], values[tails] ** 2, len(kinds)))
    smooth = (kinds != HEAD) | (length > _ON_LIMIT)  # at a cone's tip the duals stay as they are
    binds = ~tails & smooth & (values - length < np.maximum(solution.duals / unit, _ON_LIMIT))
    active = binds | (kinds == ZERO)
    weights = np.where(tails, -values / np.maximum(length[head], _ON_LIMIT), 1.0)
    kept = np.flatnonzero((active[head] & (weights != 0))[entry_rows] & (program.data != 0))
    rows = entry_rows[kept]
    place = np.cumsum(active) - 1
    shape = int(np.count_nonzero(active)), len(program.cost)
    return active, compressed(place[rows], program.indices[kept], program.data[kept] * weights[rows], *shape)


def _entries_of(matrix: Compressed | sparse.csc_array, lines: Indices) -> tuple[Indices, Indices]:
    """Of some compressed lines: which of them each entry is in, and its place. SciPy's slicing takes far longer."""
    return ranges(matrix.indptr[lines], matrix.indptr[lines + 1] - matrix.indptr[lines])


def _dense_part(matrix: Compressed | sparse.csc_array, lines: Indices) -> tuple[Indices, Floats]:
    """Some compressed lines as dense columns, with the places that they touch."""
    line, entries = _entries_of(matrix, lines)
    touched, place = np.unique(matrix.indices[entries], return_inverse=True)
    dense = np.zeros((len(touched), len(lines)))
    dense[place, line] = matrix.data[entries]
    return touched, dense


def _dense_term(matrix: Floats, columns: Indices) -> Term:
    rows, places = np.nonzero(matrix)
    return rows, columns[places], matrix[rows, places]


def _basis(probes: Floats) -> Floats:
    """Orthonormal, of what the probes span beyond noise."""
    vectors, sizes, _ = np.linalg.svd(probes, full_matrices=False)
    return vectors[:, sizes > 1e3 * _NOISE]
