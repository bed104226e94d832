"""Symmetric systems of one pattern: a single ordering and symbolic factorisation serve all their values.

They are factorised as L D Lᵀ without pivoting, which is safe for a quasi-definite matrix (Vanderbei, 1995).
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import qdldl
from scipy import sparse

from oefcore.arrays import Floats, Indices
from oefcore.caching import cached_property
from oefcore.clock import Spread, in_turn
from oefcore.conic.jit import compiled_as, helper
from oefcore.solvers.interior_point import ldl_kernels
from oefcore.solvers.interior_point.ldl_kernels import BLANK, Factors
from oefcore.solvers.interior_point.supernodal.factors import SupernodalFactors
from oefcore.solvers.interior_point.vectors import Triplets, lanes, max_norm, plus, times, transposed_times, triplets

_REFINEMENTS = 4
_MOST_REMEMBERED = 30_000  # entries of a pattern whose analysis is kept for the next program
_WORTH_PANELS = 5e7  # the sum of the squared column lengths of L, from which it pays even to wait for the compiler
_LONG_COLUMN = 60  # around the average entry of L; in a long, thin system panels cost more than they save


class SymmetricSystem:
    """Entries are given in the upper triangle, and may repeat. `places` and `diagonal` say where they lie in `data`.

    Each of the sorted `borders` is filled with zeros. That makes the minimum-degree ordering finish the part behind it
    first; left to itself it mixes the periods of a large day, and the factorisation takes six times as long.
    """

    def __init__(
        self, rows: Indices, columns: Indices, size: int, borders: Sequence[Indices] = (), spread: Spread = in_turn
    ) -> None:
        self._spread = spread
        width = np.int64(size)
        zeros = [(border * width + border[:, None])[np.triu_indices(len(border), 1)] for border in borders]
        keys = np.concatenate([columns * width + rows, *zeros, np.arange(size) * (width + 1)])
        is_small = len(keys) < _MOST_REMEMBERED
        self._analysis = _remembered_analysis(keys.tobytes(), size) if is_small else _Analysis(keys, size)
        self.places = self._analysis.places[: len(rows)]
        self.diagonal = self._analysis.diagonal
        self.pattern = self._analysis.pattern
        self.entry_count = len(self.pattern.rows)
        self.work = self._analysis.work
        self.pivots = np.empty(0)

    @cached_property
    def compiled_factors(self) -> Factors | None:
        """What a compiled kernel takes in this object's place, if there is such a thing yet."""
        return None if self._analysis.is_dense else self._analysis.empty_factors()

    @cached_property
    def _factors(self) -> "SupernodalFactors | _CompiledFactors | _QdldlFactors":
        if self._analysis.is_dense:
            return self._analysis.empty_panels(self._spread)
        ready = [kernel.is_ready(BLANK, np.empty(0)) for kernel in (ldl_kernels.factorise, ldl_kernels.substitute)]
        if self.compiled_factors and all(ready):
            return _CompiledFactors(self.compiled_factors)
        return self._analysis.take_qdldl()

    def factorise(self, data: Floats) -> bool:
        """False at a pivot that is zero or not finite. Otherwise `pivots` is D, whose signs are the inertia."""
        is_regular = self._factors.factorise(data)
        self.pivots = self._factors.pivots
        return is_regular

    def substitute(self, right: Floats) -> Floats:
        return self._factors.substitute(right)


class _Analysis:
    """All that follows from a pattern alone, so that a family of programs can share it, also between threads.

    A key is an entry's column times the size, plus its row. The diagonal's come last.
    """

    def __init__(self, keys: Indices, size: int) -> None:
        distinct, self.places = _distinct(keys, size * size)
        self.diagonal = self.places[len(keys) - size :]
        columns, rows = np.divmod(distinct, size)
        self.pattern = triplets(rows, columns, np.empty(0), size, size)
        first = _QdldlFactors(self.pattern, self.diagonal)
        lower, _, order = first.solver.factors()
        self._symbolic = tuple(part.astype(np.uint32) for part in (order, lower.indptr, lower.indices))
        self.work = float(np.square(np.diff(lower.indptr), dtype=float).sum())
        self.is_dense = self.work > max(_WORTH_PANELS, _LONG_COLUMN * len(lower.indices))
        self._spare = [] if self.is_dense else [first]
        self._template: Factors | None = None

    def take_qdldl(self) -> "_QdldlFactors":
        try:
            return self._spare.pop()
        except IndexError:
            return _QdldlFactors(self.pattern, self.diagonal)

    def empty_factors(self) -> Factors | None:
        """None until the kernel that lays them out is compiled."""
        arguments = (self.pattern.rows, self.pattern.columns, *self._symbolic)
        if not self._template and ldl_kernels.analyse.is_ready(*arguments):
            self._template = ldl_kernels.analyse.compiled()(*arguments)
        if not self._template:
            return None
        size = self.pattern.height
        values = np.zeros(len(self._template.rows))
        return self._template._replace(values=values, pivots=np.zeros(size), inverse_pivots=np.zeros(size))

    def empty_panels(self, spread: Spread) -> SupernodalFactors:
        parts = (self.pattern.rows, self.pattern.columns, *self._symbolic)
        rows, columns, order, starts, lower_rows = (part.astype(np.int64) for part in parts)
        return SupernodalFactors(rows, columns, order, starts, lower_rows, spread)


@lru_cache(maxsize=16)
def _remembered_analysis(keys: bytes, size: int) -> _Analysis:
    return _Analysis(np.frombuffer(keys, np.int64), size)


def _distinct(keys: Indices, limit: int) -> tuple[Indices, Indices]:
    """np.unique with the inverse, of keys below `limit`. Sorting them with their places attached is far quicker."""
    bits = len(keys).bit_length()
    if limit.bit_length() + bits > 63:
        return np.unique(keys, return_inverse=True)
    tagged = np.sort((keys << bits) | np.arange(len(keys)))
    ordered = tagged >> bits
    is_new = np.append(True, ordered[1:] != ordered[:-1])
    places = np.empty(len(keys), np.int64)
    places[tagged & ((1 << bits) - 1)] = np.cumsum(is_new) - 1
    return ordered[is_new], places


class _QdldlFactors:
    """qdldl gives the ordering and the pattern of L only with a factorisation, so it starts with the unit matrix."""

    def __init__(self, pattern: Triplets, diagonal: Indices) -> None:
        unit = np.zeros(len(pattern.rows))
        unit[diagonal] = 1.0
        starts = np.append(0, diagonal + 1)
        self._upper = sparse.csc_matrix((unit, pattern.rows, starts), shape=(pattern.height, pattern.width))
        self.solver = qdldl.Solver(self._upper, upper=True)
        self.pivots = np.empty(0)

    def factorise(self, data: Floats) -> bool:
        self._upper.data = data
        self.solver.update(self._upper, upper=True)  # it stops at a zero pivot, and does not say so
        self.pivots = self.solver.factors()[1]
        return bool(self.pivots.all() and np.isfinite(self.pivots).all())

    def substitute(self, right: Floats) -> Floats:
        return self.solver.solve(right)


class _CompiledFactors:
    def __init__(self, factors: Factors) -> None:
        self._factors = factors
        self.pivots = factors.pivots

    def factorise(self, data: Floats) -> bool:
        return ldl_kernels.factorise.compiled()(self._factors, data)

    def substitute(self, right: Floats) -> Floats:
        return ldl_kernels.substitute.compiled()(self._factors, right)


# Code that may be compiled calls these. `system` is a SymmetricSystem, or within a kernel its `compiled_factors`.


@compiled_as(ldl_kernels.factorise.function)
def factorise(system: Any, data: Floats) -> bool:
    return system.factorise(data)


@compiled_as(ldl_kernels.substitute.function)
def substitute(system: Any, right: Floats) -> Floats:
    return system.substitute(right)


@helper
def refined_solution(system: Any, upper: Triplets, diagonal: Floats, right: Floats, enough: float) -> Floats:
    """Refined until no row is off by `enough`, or refining stops helping.

    `upper` is the factorised triangle, and `diagonal` its diagonal.
    """
    solution = substitute(system, right)
    if enough == np.inf:
        return solution
    last_error = np.inf
    for _ in range(_REFINEMENTS):
        above = times(upper, solution)
        below = transposed_times(upper, solution)
        residual = np.empty(len(right))
        for k in lanes(len(right)):
            residual[k] = right[k] - (above[k] + below[k] - diagonal[k] * solution[k])
        error = max_norm(residual)
        if not enough <= error <= last_error / 2:
            break
        last_error = error
        solution = plus(solution, 1.0, substitute(system, residual))
    return solution
