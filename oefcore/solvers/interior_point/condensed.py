"""A quick first attempt at a large cone program: Mehrotra's interior-point method on the condensed Newton system.

A grid's cones and limits each touch a few variables of one branch. Folded into the variables' own block they cost no
fill, and leave a system a third the size of a general solver's. The method detects no infeasibility, and loses accuracy
sooner, so whatever its certificate does not vouch for goes to Clarabel.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from oefcore.arrays import Floats, Indices, joined
from oefcore.conic.certificate import box_minimisers, certify, cost_scale
from oefcore.conic.kernels import live_rows
from oefcore.conic.program import HEAD, NONNEGATIVE, TAIL, ZERO, ConeProgram, Solution, Status
from oefcore.solvers.base import Guess
from oefcore.solvers.interior_point.cone_algebra import Cones, Scaling
from oefcore.solvers.interior_point.ldl import SymmetricSystem

_LEAST_NONZEROS = 15_000
_MOST_ITERATIONS = 150
_PATIENCE, _LAST_PATIENCE = 12, 2  # iterations without a better point, far from the end and near it
_LONG_ROW = 12  # entries; a longer inequality would fold into a dense block, so it gets a slack variable instead
_PRIMAL_SHIFT, _DUAL_SHIFT = 1e-8, 1e-6  # they make the system quasi-definite
_RESCUE_SHIFT = 1e-5  # after a pivot of zero
_PROGRESS = 0.95
_STEP_SHARE = 0.99
_SHORT_PREDICTOR = 0.05  # the product of its two lengths, below which its second-order term misleads
_REFINE_FROM, _DIVERGED = 1e-4, 1e9  # errors of a point
_NEARLY = 100  # times the tolerance, within which a stalled point is still put to the certificate
_FIRST_DEPTH = 0.3  # of each slack in its cone, at the start
_WARM_SLACK, _WARM_DUAL = 0.04, 0.08  # how far a warm start is moved inwards; nearer, its first steps are blocked


def pays_for(program: ConeProgram) -> bool:
    """Not where there is little to fold, as in a DC grid, nor where numpy's overhead outweighs the smaller system."""
    return len(program.data) > _LEAST_NONZEROS and bool((program.kinds == ZERO).mean() < 0.5)


def solve(
    program: ConeProgram, tolerance: float, checkpoint: Callable[[], None], near: Guess | None = None
) -> Solution:
    consistent, live, offset, used = live_rows(
        program.indptr, program.indices, program.data, program.offset, program.kinds, program.lower, program.upper
    )
    x = np.where(used, 0.0, box_minimisers(program.cost, program.quadratic, program.lower, program.upper))
    if not (consistent and used.any() and np.isfinite(x).all()) or (program.lower > program.upper).any():
        return Solution(Status.FAILED)
    form = _Form(program, np.flatnonzero(live), offset, np.flatnonzero(used))
    with np.errstate(all="ignore"):
        start = _warm_start(form, near.x[used], np.append(near.duals, 0.0)) if near else _start(form)
        found = start and _iterate(form, start, tolerance, checkpoint)
    if not found:
        return Solution(Status.FAILED)
    (point, y, z), iterations = found
    x[used], duals = point[: used.sum()], np.zeros(len(offset) + 1)
    duals[form.equation_rows], duals[form.cone_rows] = y, z
    duals[:-1][program.kinds == NONNEGATIVE] = np.maximum(duals[:-1][program.kinds == NONNEGATIVE], 0.0)
    return certify(program, Status.SOLVED, x, duals[:-1] * form.scale, iterations)


class _Form:
    """Minimise cost·x + ½ quadratic·x², with A x + b = 0 and G x + h in the cones. Bounds are rows of G."""

    def __init__(self, program: ConeProgram, rows: Indices, offset: Floats, columns: Indices) -> None:
        kinds, blank = program.kinds[rows], len(offset)  # an empty row pads the narrower cones
        matrix = sparse.vstack([program.matrix[:, columns], sparse.csr_array((1, len(columns)))], format="csr")
        offset, long = np.append(offset, 0.0), (kinds == NONNEGATIVE) & (np.diff(matrix.indptr)[rows] > _LONG_ROW)
        slacks, count = int(long.sum()), len(columns) + int(long.sum())
        matrix.resize((blank + 1, count))
        matrix = matrix - sparse.csr_array(
            (np.ones(slacks), (rows[long], np.arange(len(columns), count))), matrix.shape
        )

        conic, kept = rows[kinds >= HEAD], rows[(kinds == NONNEGATIVE) & ~long]
        cone = np.cumsum(program.kinds[conic] != TAIL) - 1
        place = conic - conic[program.kinds[conic] == HEAD][cone]
        padded = np.full((place.max(initial=1) + 1, cone.max(initial=-1) + 1), blank)
        padded[place, cone] = conic

        lower = np.append(program.lower[columns], np.zeros(slacks))
        upper = np.append(program.upper[columns], np.full(slacks, np.inf))
        low, high = np.flatnonzero(lower > -np.inf), np.flatnonzero(upper < np.inf)
        signs = np.repeat([1.0, -1.0], [len(low), len(high)])
        bounds = sparse.csr_array((signs, np.append(low, high), np.arange(len(signs) + 1)), (len(signs), count))

        self.equation_rows, own = rows[(kinds == ZERO) | long], np.append(kept, padded)
        self.cone_rows = np.append(np.full(len(signs), blank), own)
        self.A, self.b = matrix[self.equation_rows], offset[self.equation_rows]
        self.G = sparse.vstack([bounds, matrix[own]], format="csr")
        self.h = np.concatenate([-lower[low], upper[high], offset[own]])
        self.At, self.Gt = sparse.csr_array(self.A.T), sparse.csr_array(self.G.T)
        self.bound_count = len(signs)
        self.cones = Cones(len(signs) + len(kept), *padded.shape)
        self.scale = cost_scale(program.cost[columns], program.quadratic[columns])
        self.cost, self.quadratic = (
            np.append(values[columns] / self.scale, np.zeros(slacks)) for values in (program.cost, program.quadratic)
        )
        self._lay_out_system([np.flatnonzero(np.isin(columns, border, kind="table")) for border in program.borders])

    def _lay_out_system(self, borders: list[Indices]) -> None:
        """[Q + Gᵀ W⁻² G, Aᵀ; A, 0], whose values are a fixed sparse matrix times the entries of W⁻²."""
        G, A, count, (linear, cones) = self.G, self.A.tocoo(), len(self.cost), self.cones.split(np.arange(len(self.h)))
        first, second = (np.append(linear, cones[places]) for places in self.cones.pairs)
        lengths = np.diff(G.indptr)
        products = lengths[first] * lengths[second]
        ends = np.cumsum(products)
        weight = np.repeat(np.arange(len(first)), products)
        across, along = np.divmod(np.arange(len(weight)) - (ends - products)[weight], lengths[second][weight])
        one, other = G.indptr[first][weight] + across, G.indptr[second][weight] + along
        kept = np.flatnonzero((one <= other) | (first != second)[weight])
        one, other, weight = one[kept], other[kept], weight[kept]
        left, right = G.indices[one], G.indices[other]
        values = G.data[one] * G.data[other] * (1 + ((left == right) & (one != other)))
        self.system = SymmetricSystem(
            joined([np.minimum(left, right), A.col], np.int64),
            joined([np.maximum(left, right), count + A.row], np.int64),
            count + len(self.b),
            borders,
        )
        places, starts = self.system.places, np.append(0, np.cumsum(np.bincount(weight, minlength=len(first))))
        self._folding = sparse.csc_array((values, places[: len(values)], starts), (self.system.entry_count, len(first)))
        self._fixed = np.zeros(self.system.entry_count)
        self._fixed[places[len(values) :]] = A.data
        self._fixed[self.system.diagonal] = np.append(
            self.quadratic + _PRIMAL_SHIFT, np.full(len(self.b), -_DUAL_SHIFT)
        )

    def factor(self, scaling: Scaling) -> bool:
        data = self._folding @ scaling.weights() + self._fixed
        if self.system.factor(data):
            return True
        data[self.system.diagonal[: len(self.cost)]] += _RESCUE_SHIFT
        return self.system.factor(data)


def _start(form: _Form) -> tuple[Floats, Floats, Floats, Floats] | None:
    """The least-squares point of the rows, moved into each cone, with each cost borne by a bound."""
    cones, count = form.cones, len(form.cost)
    if not form.factor(Scaling(cones, cones.identity, cones.identity)):
        return None
    x = form.system.solve(np.append(form.Gt @ (cones.identity - form.h), -form.b))[:count]
    s = form.G @ x + form.h
    s[: cones.degree] += np.maximum(_FIRST_DEPTH - cones.depths(s), 0.0)
    z = cones.identity * _FIRST_DEPTH
    z[: cones.degree] /= s[: cones.degree]
    z[: form.bound_count] += np.maximum(form.G @ form.cost, 0.0)[: form.bound_count]
    return x, np.zeros(len(form.b)), s, z


def _warm_start(form: _Form, point: Floats, duals: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """A nearby solution, with its slacks and their duals moved into each cone."""
    cones, x = form.cones, np.append(point, np.zeros(len(form.cost) - len(point)))
    x[len(point) :] = np.maximum(-(form.A[:, len(point) :].T @ (form.A @ x + form.b)), 0.0)
    y, z = duals[form.equation_rows] / form.scale, duals[form.cone_rows] / form.scale
    reduced = form.cost + form.quadratic * x - form.At @ y - form.Gt @ z
    z[: form.bound_count] = np.maximum(form.G @ reduced, 0.0)[: form.bound_count]
    s = form.G @ x + form.h
    for vector in (s, z):
        vector[: cones.degree] += np.maximum(-cones.depths(vector), 0.0)
    slack, dual = s[: cones.degree] + _WARM_SLACK, z[: cones.degree] + _WARM_DUAL
    s[: cones.degree] += _WARM_SLACK * _WARM_DUAL / dual
    z[: cones.degree] += _WARM_SLACK * _WARM_DUAL / slack
    return x, y, s, z


def _iterate(
    form: _Form, start: tuple[Floats, ...], tolerance: float, checkpoint: Callable[[], None]
) -> tuple[tuple[Floats, ...], int] | None:
    (x, y, s, z), least, best_at = start, np.inf, 0
    for iteration in range(_MOST_ITERATIONS):
        checkpoint()
        slope = form.cost + form.quadratic * x
        misses = slope - form.At @ y - form.Gt @ z, form.A @ x + form.b, form.G @ x + form.h - s
        size = max(abs(float(np.sum((form.cost + slope) * x))) / 2, 1.0)
        unproven = max(float(np.sum(s * z)), float(np.abs(misses[0]).sum())) / size
        error = max(unproven, *(np.abs(miss).max(initial=0.0) for miss in misses[1:]))
        if error < least:
            best, least, best_at = (x, y, z), error, iteration if error < _PROGRESS * least else best_at
        patience = _LAST_PATIENCE if least < _NEARLY * tolerance else _PATIENCE
        if not tolerance <= error < _DIVERGED or iteration > best_at + patience:
            break
        if not (step := _step(form, s, z, misses, np.inf if error > _REFINE_FROM else error / 100)):
            break
        x, y, s, z = x + step[0], y + step[1], s + step[2], z + step[3]
    return (best, iteration) if least < _NEARLY * tolerance else None


def _step(form: _Form, s: Floats, z: Floats, misses: tuple[Floats, ...], accuracy: float) -> tuple[Floats, ...] | None:
    """Of x, y, s and z: a predictor, and then its corrector. Primal and dual each go as far as they can."""
    cones, count, (dual, equations, rows) = form.cones, len(form.cost), misses
    if not form.factor(scaling := Scaling(cones, s, z)):
        return None

    def direction(pull: Floats, enough: float) -> tuple[Floats, Floats, Floats, Floats]:
        step = form.system.solve(np.append(form.Gt @ pull - dual, -equations), enough)
        moved = form.G @ step[:count]
        return step[:count], -step[count:], moved + rows, pull - scaling.weighed(moved)

    _, _, ds, dz = direction(pull := -z - scaling.weighed(rows), np.inf)
    primal, dual_length, gap = min(cones.longest_step(s, ds), 1.0), min(cones.longest_step(z, dz), 1.0), np.sum(s * z)
    centre = min(np.sum((s + primal * ds) * (z + dual_length * dz)) / gap, 1.0) ** 2 * gap / cones.degree
    trust = min(primal * dual_length / _SHORT_PREDICTOR, 1.0)
    dx, dy, ds, dz = direction(pull + scaling.correction(trust * ds, dz, centre), accuracy)
    primal, dual_length = (min(_STEP_SHARE * cones.longest_step(*pair), 1.0) for pair in ((s, ds), (z, dz)))
    return primal * dx, dual_length * dy, primal * ds, dual_length * dz
