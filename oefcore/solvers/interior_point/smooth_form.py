"""A program as the local solver sees it: free variables, and smooth rows that are zero or not negative."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from oefcore.arrays import Flags, Floats, Indices, joined, sum_at
from oefcore.conic.certificate import box_minimisers, certify, cost_scale
from oefcore.conic.nonlinear import Products, Smooth, Squares
from oefcore.conic.program import HEAD, ZERO, ConeProgram, Solution, Status, head_rows

_CONSTANT_ROW_SLACK = 1e-7
_CANCELLED = 1e-12  # the share of its parts' size below which a sum is rounding


class SmoothForm:
    """A cone becomes (head² - ‖tails‖²)/2 ≥ 0. In every model here the variables' bounds keep its head positive."""

    def __init__(self, program: ConeProgram) -> None:
        self.program = program
        self._head = head_rows(program.kinds)
        matrix, self._offset = _linear_part(program, self._head)
        self._matrix = sparse.csr_array(matrix)
        self._linear = matrix.data
        self._terms = [term for term in (*program.smooth, *_cone_terms(program, self._head)) if len(term.rows)]
        self._term_rows = joined([term.rows for term in self._terms], np.int32)

        # The Jacobian's entries: the linear ones, and then each term's. Only those of free variables are kept.
        rows = joined([matrix.row, *(np.tile(term.rows, len(term.columns)) for term in self._terms)], np.int32)
        columns = joined([matrix.col, *(term.columns.ravel() for term in self._terms)], np.int32)
        used = np.bincount(columns, minlength=len(program.cost)) > 0
        free = used & (program.lower < program.upper)
        place = np.cumsum(free) - 1
        self._free = np.flatnonzero(free)
        self._jacobian_entries = np.flatnonzero(free[columns])
        live = np.bincount(rows[self._jacobian_entries], minlength=len(program.kinds)) > 0
        self._live = np.flatnonzero(live)
        self.jacobian_rows = (np.cumsum(live) - 1)[rows[self._jacobian_entries]]
        self.jacobian_columns = place[columns[self._jacobian_entries]]

        first = joined([term.columns[term.pairs[0]].ravel() for term in self._terms], np.int32)
        second = joined([term.columns[term.pairs[1]].ravel() for term in self._terms], np.int32)
        self._hessian_entries = np.flatnonzero(free[first] & free[second])
        self.hessian_rows = place[np.minimum(first, second)[self._hessian_entries]]
        self.hessian_columns = place[np.maximum(first, second)[self._hessian_entries]]

        self.borders = [place[border[free[border]]] for border in program.borders]
        self.lower = program.lower[free]
        self.upper = program.upper[free]
        self.unequal = program.kinds[live] != ZERO
        self.scale = cost_scale(program.cost[free], program.quadratic[free])
        self._cost = program.cost[free] / self.scale
        self.quadratic = program.quadratic[free] / self.scale
        self.start = np.where(np.isnan(program.start[free]), _middle(self.lower, self.upper), program.start[free])
        cheapest = box_minimisers(program.cost, program.quadratic, program.lower, program.upper)
        self._x = np.where(used, program.lower, cheapest)  # of all the program's variables
        self.consistent = self._is_consistent(~live)

    def _is_consistent(self, constant: Flags) -> bool:
        """Whether the rows without a free variable hold, and every other variable has a value."""
        program = self.program
        values = self._all_rows(self.start)[constant]
        broken = np.where(program.kinds[constant] == ZERO, np.abs(values), -values) > _CONSTANT_ROW_SLACK
        return bool(not broken.any() and np.isfinite(self._x).all() and (program.lower <= program.upper).all())

    def _whole(self, x: Floats) -> Floats:
        self._x[self._free] = x
        return self._x

    def _all_rows(self, x: Floats) -> Floats:
        whole = self._whole(x)
        smooth = joined([term.values(whole) for term in self._terms])
        return self._matrix @ whole + self._offset + sum_at(self._term_rows, smooth, len(self._offset))

    def rows(self, x: Floats) -> Floats:
        return self._all_rows(x)[self._live]

    def cost(self, x: Floats) -> float:
        return float(np.sum((self._cost + self.quadratic * x / 2) * x))

    def gradient(self, x: Floats) -> Floats:
        return self._cost + self.quadratic * x

    def derivatives(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """The entries of the rows' Jacobian, and of their part of the Lagrangian's Hessian."""
        whole = self._whole(x)
        duals = np.zeros(len(self._offset))
        duals[self._live] = -y
        found = [term.derivatives(whole) for term in self._terms]
        jacobian = joined([self._linear, *(gradient.ravel() for gradient, _ in found)])
        hessian = joined(
            [(curvature * duals[term.rows]).ravel() for term, (_, curvature) in zip(self._terms, found, strict=True)]
        )
        return jacobian[self._jacobian_entries], hessian[self._hessian_entries]

    def transposed(self, jacobian: Floats, y: Floats) -> Floats:
        """Jᵀ y."""
        return sum_at(self.jacobian_columns, jacobian * y[self.jacobian_rows], len(self.lower))

    def solution(self, status: Status, x: Floats, y: Floats, iterations: int) -> Solution:
        """With duals in the cones' own form. They are those of the program's tangent at the point."""
        program = self.program
        whole = self._whole(x).copy()
        duals = np.zeros(len(self._offset))
        duals[self._live] = np.where(self.unequal, np.maximum(y, 0.0), y) * self.scale
        values = np.where(program.kinds == HEAD, 1.0, -1.0) * (program.matrix @ whole + program.offset)
        duals = np.where(program.kinds >= HEAD, duals[self._head] * values, duals)
        return replace(certify(tangent(program, whole), status, whole, duals, iterations), bound=-np.inf)


def _middle(lower: Floats, upper: Floats) -> Floats:
    """Of each range, or 0 if it is open."""
    return np.where(np.isfinite(upper - lower), np.nan_to_num(lower) / 2 + np.nan_to_num(upper) / 2, 0.0)


def _linear_part(program: ConeProgram, head: Indices) -> tuple[sparse.coo_array, Floats]:
    """The linear and the constant terms of the rows, with each cone's in its head row."""
    entries = program.matrix.tocoo()
    conic = program.kinds >= HEAD
    sign = np.where(program.kinds == HEAD, 1.0, -1.0)
    linear = entries.data * np.where(conic, sign * program.offset, 1.0)[entries.row]
    matrix = sparse.coo_array((linear, (head[entries.row], entries.col)), shape=entries.shape)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix, sum_at(head, np.where(conic, sign * program.offset**2 / 2, program.offset), len(head))


def _cone_terms(program: ConeProgram, head: Indices) -> list[Smooth]:
    """The quadratic terms of the cones: one for each pair of entries in a row, with like terms of a cone added up."""
    entries = program.matrix.tocoo()
    conic = program.kinds >= HEAD
    inside = np.flatnonzero(conic[entries.row])
    row_end = program.indptr[entries.row[inside] + 1]
    longest = int(np.diff(program.indptr)[conic].max(initial=0))
    firsts = [inside[inside + apart < row_end] for apart in range(longest)]
    one = joined(firsts, np.int64)
    other = joined([first + apart for apart, first in enumerate(firsts)], np.int64)
    if not len(one):
        return []
    sign = np.where(program.kinds[entries.row[one]] == HEAD, 1.0, -1.0)
    weight = sign * entries.data[one] * entries.data[other] * np.where(one == other, 0.5, 1.0)
    rows = head[entries.row[one]]
    columns = np.sort([entries.col[one], entries.col[other]], axis=0)

    order = np.lexsort((*columns, rows))
    new = np.flatnonzero(np.diff(np.vstack([rows, columns])[:, order], prepend=-1).any(axis=0))
    total = np.add.reduceat(weight[order], new)
    kept = np.abs(total) > _CANCELLED * np.add.reduceat(np.abs(weight[order]), new)
    rows = rows[order[new[kept]]]
    columns = columns[:, order[new[kept]]]
    total = total[kept]
    same = columns[0] == columns[1]
    return [Squares(rows[same], columns[:1, same], total[same]), Products(rows[~same], columns[:, ~same], total[~same])]


def tangent(program: ConeProgram, x: Floats) -> ConeProgram:
    """The cone program whose rows touch the smooth ones at x."""
    if not program.smooth:
        return program
    matrix = program.matrix
    offset = program.offset.copy()
    for term in program.smooth:
        gradient: Floats = term.derivatives(x)[0]
        rows: Indices = np.tile(term.rows, len(term.columns))
        matrix = matrix + sparse.csr_array((gradient.ravel(), (rows, term.columns.ravel())), shape=matrix.shape)
        np.add.at(offset, term.rows, term.values(x) - (gradient * x[term.columns]).sum(axis=0))
    indptr = matrix.indptr.astype(np.int32)
    indices = matrix.indices.astype(np.int32)
    return replace(program, indptr=indptr, indices=indices, data=matrix.data, offset=offset, smooth=())
