"""What easing a constraint is worth, also where duals are not unique.

The cost's one-sided derivative is an extreme of the optimal duals, while an interior-point solver returns their middle.
The duals can move only where the binding rows are dependent, so that freedom is found first, and is usually none.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import qdldl
from scipy import sparse

from oefcore.arrays import Flags, Floats, Indices, sum_at, typical
from oefcore.conic.builder import Builder, matrix_term
from oefcore.conic.program import HEAD, TAIL, ZERO, ConeProgram, Solution, Status
from oefcore.graphs import components, grouped

_ON_LIMIT = 1e-7  # a slack below this binds, whatever its dual
_SHIFT = 1e-12  # rows whose squared distance from the others is below this count as dependent
_NOISE = 1e-6  # in a dependence of unit length
_MOST_PROBES = 128
_LEAST_WORK, _WORK_SHARE = 200_000, 2  # nonzeros of the linear programs solved, and the same per nonzero of the program
_SOLVE_WORK = 200  # added for each; once the work is spent, the farthest of the duals found so far stand
_DENSE = 5_000  # nonzeros, up to which such a program is written in the basis of the freedom
_SAME_WAY = 1 - 1e-5  # the cosine from which two directions share a solve


class DualFace:
    """The optimal duals of a solved program. A functional is a sparse row over its rows, and then its columns."""

    def __init__(self, program: ConeProgram, solution: Solution, solve: Callable[[ConeProgram], Solution]) -> None:
        self._solve, self._work_left = solve, max(_LEAST_WORK, _WORK_SHARE * len(program.data))
        x, kinds, matrix = solution.x, program.kinds, program.matrix
        reduced = solution.reduced_cost + program.quadratic * x
        self.duals = np.concatenate([solution.duals, reduced])
        self.unit = unit = typical(np.abs(program.cost) + program.quadratic)
        values, tails = matrix @ x + program.offset, kinds == TAIL
        head = np.maximum.accumulate(np.where(tails, 0, np.arange(len(kinds))))
        length = np.sqrt(sum_at(head[tails], values[tails] ** 2, len(kinds)))
        smooth = (kinds != HEAD) | (length > _ON_LIMIT)  # at a cone's tip the duals stay as they are
        binds = ~tails & smooth & (values - length < np.maximum(solution.duals / unit, _ON_LIMIT))
        self._rows = np.flatnonzero(binds | (kinds == ZERO))
        self._signed = kinds[self._rows] != ZERO
        # A binding cone acts as one row, its gradient.
        members = np.flatnonzero(np.isin(head, self._rows))
        weights = np.where(tails, -values / np.maximum(length[head], _ON_LIMIT), 1.0)[members]
        places = np.searchsorted(self._rows, head[members])
        gradients = sparse.csr_array((weights, (places, members)), shape=(len(self._rows), len(kinds))) @ matrix
        sizes = np.sqrt(np.asarray(gradients.multiply(gradients).sum(axis=1)).ravel())
        self._scale = 1 / np.where(sizes > 0, sizes, 1.0)
        self._gradients = sparse.csr_array(sparse.diags_array(self._scale) @ gradients)
        at_lower = x - program.lower < np.maximum(reduced / unit, _ON_LIMIT)
        at_upper = program.upper - x < np.maximum(-reduced / unit, _ON_LIMIT)
        self._inside, self._side = ~(at_lower | at_upper), at_lower * 1.0 - at_upper
        self.binds = np.concatenate([binds | (kinds == ZERO), ~self._inside])
        self._row_count, self._unequal = len(kinds), kinds != ZERO

    def pushes(self, places: Indices, rate: Floats) -> Flags:
        """Whether each binding place is an inequality, or a bound on the side that the sign of `rate` stands for."""
        return np.concatenate([self._unequal, self._side])[places] * np.sign(rate) > 0

    def greatest(self, functionals: sparse.csr_array) -> Floats:
        """Each functional's greatest value, which may be infinite."""
        values = functionals @ self.duals
        if not self._freedoms:
            return values
        effect = sparse.csc_array(
            functionals[:, self._rows] @ sparse.diags_array(self._scale)
            - functionals[:, self._row_count :] @ self._gradients.T
        )
        sizes = np.asarray(abs(functionals).sum(axis=1)).ravel()
        moved = np.diff(effect.indptr) > 0
        for rows, basis in self._freedoms:
            if moved[rows].any():
                slopes = effect[:, rows] @ basis
                lengths = np.linalg.norm(slopes, axis=1)
                if len(free := np.flatnonzero(lengths > _NOISE * sizes)):
                    values[free] += lengths[free] * self._reach(
                        rows, basis, sparse.diags_array(1 / lengths[free]) @ effect[:, rows][free]
                    )
        return values

    @cached_property
    def _freedoms(self) -> list[tuple[Indices, Floats]]:
        """Independent groups of binding rows, each with a basis of the ways in which its duals may move together."""
        count = len(self._rows)
        if not count:
            return []
        inside = self._gradients[:, self._inside]
        factor = qdldl.Solver(sparse.csc_matrix(inside @ inside.T + _SHIFT * sparse.eye_array(count)))
        random, probes = np.random.default_rng(0), np.empty((count, 0))
        while True:
            fresh = random.standard_normal((max(probes.shape[1], 2), count))
            for _ in range(3):  # inverse iteration keeps a dependence whole, and shrinks all else
                fresh = _SHIFT * np.array([factor.solve(probe) for probe in fresh])
            probes = np.hstack([probes, fresh.T])
            support = np.flatnonzero(np.abs(probes).max(axis=1) > _NOISE)
            touched = self._gradients[support][:, self._inside | (self._side != 0)].tocoo()
            labels = components(len(support) + touched.shape[1], touched.row, len(support) + touched.col)
            groups = [support[members] for members in grouped(labels[: len(support)])]
            bases = [_basis(probes[rows]) for rows in groups]
            if probes.shape[1] >= _MOST_PROBES or all(basis.shape[1] < probes.shape[1] for basis in bases):
                return [(rows, basis) for rows, basis in zip(groups, bases, strict=True) if basis.shape[1]]

    def _reach(self, rows: Indices, basis: Floats, effects: sparse.csr_array) -> Floats:
        """How much each effect can grow, as the group's duals move, before one of them changes sign."""
        signed, gradients = self._signed[rows], self._gradients[rows]
        bounds = np.unique(gradients.indices[self._side[gradients.indices] != 0])
        signs = sparse.csr_array(
            sparse.vstack(
                [
                    sparse.eye_array(len(rows), format="csr")[signed],
                    sparse.diags_array(-self._side[bounds]) @ gradients[:, bounds].T,
                ]
            )
        )
        slopes, directions = signs @ basis, effects @ basis
        room = np.concatenate(
            [
                (self.duals[self._rows[rows]] / self._scale[rows])[signed],
                self._side[bounds] * self.duals[self._row_count + bounds],
            ]
        )
        lengths = np.linalg.norm(slopes, axis=1)
        kept = lengths > _NOISE
        slopes, room = slopes[kept] / lengths[kept, None], np.maximum(room[kept], 0.0) / lengths[kept]
        if basis.shape[1] == 1:
            ends = [room[slopes[:, 0] * sign < 0].min(initial=np.inf) for sign in (1, -1)]
            return np.where(directions[:, 0] > 0, *ends)
        builder = Builder()
        if slopes.size > _DENSE:
            step, aims = builder.variables("step", len(rows)), sparse.csr_array(effects)
            inside = gradients[:, np.unique(gradients.indices[self._inside[gradients.indices]])].T
            builder.zero("stationarity", inside.shape[0], [matrix_term(inside, step)])
            slopes = sparse.diags_array(1 / lengths[kept]) @ signs[kept]
        else:
            step, aims = (
                builder.variables("step", basis.shape[1]),
                sparse.csr_array(directions * (abs(directions) > 1e-10)),
            )
        builder.nonnegative("signs", len(room), [matrix_term(sparse.coo_array(slopes), step)], room / self.unit)
        return self.unit * self._farthest(builder.finish(), aims, directions)

    def _farthest(self, program: ConeProgram, aims: sparse.csr_array, directions: Floats) -> Floats:
        reach, waiting = np.zeros(len(directions)), np.ones(len(directions), bool)
        while waiting.any() and self._work_left > 0:
            self._work_left -= len(program.data) + _SOLVE_WORK
            first = int(waiting.argmax())
            same = waiting & (directions @ directions[first] > _SAME_WAY)
            found, waiting = self._solve(program.with_cost(-aims[[first]].toarray()[0])), waiting & ~same
            if found.status is Status.UNBOUNDED:
                reach[same] = np.inf
            elif found.usable:
                reach = np.maximum(reach, aims @ found.x)
        return reach


def _basis(probes: Floats) -> Floats:
    vectors, sizes, _ = np.linalg.svd(probes, full_matrices=False)
    return vectors[:, sizes > 1e3 * _NOISE]
