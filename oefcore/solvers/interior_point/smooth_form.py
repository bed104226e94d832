"""A program as the local solver sees it: free variables, and smooth rows that are zero or not negative."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from oefcore.arrays import Floats, Indices, joined, sum_at
from oefcore.conic.certificate import box_minimisers, certify, cost_scale
from oefcore.conic.nonlinear import Products, Smooth, Squares
from oefcore.conic.program import HEAD, TAIL, ZERO, ConeProgram, Solution, Status

_CONSTANT_ROW_SLACK = 1e-7


class SmoothForm:
    """A cone becomes (head² - ‖tails‖²)/2 ≥ 0. In every model here the variables' bounds keep its head positive."""

    def __init__(self, program: ConeProgram) -> None:
        self.program, kinds = program, program.kinds
        self._head = np.maximum.accumulate(np.where(kinds == TAIL, 0, np.arange(len(kinds))))
        matrix, offset, terms = self._with_squared_cones()
        self._terms = [term for term in (*program.smooth, *terms) if len(term.rows)]
        rows = joined([matrix.row, *(np.tile(term.rows, len(term.columns)) for term in self._terms)], np.int32)
        columns = joined([matrix.col, *(term.columns.ravel() for term in self._terms)], np.int32)
        used = np.bincount(columns, minlength=len(program.cost)) > 0
        free = used & (program.lower < program.upper)
        self._x = np.where(
            used, program.lower, box_minimisers(program.cost, program.quadratic, program.lower, program.upper)
        )
        self._entries = np.flatnonzero(free[columns])
        live = np.bincount(rows[self._entries], minlength=len(kinds)) > 0
        self._free, self._live = np.flatnonzero(free), np.flatnonzero(live)
        place = np.cumsum(free) - 1
        self.borders = [place[border[free[border]]] for border in program.borders]
        self.jacobian_rows, self.jacobian_columns = (
            (np.cumsum(live) - 1)[rows[self._entries]],
            place[columns[self._entries]],
        )
        first, second = (
            joined([term.columns[term.pairs[k]].ravel() for term in self._terms], np.int32) for k in (0, 1)
        )
        self._bends = np.flatnonzero(free[first] & free[second])
        ends = place[first[self._bends]], place[second[self._bends]]
        self.hessian_rows, self.hessian_columns = np.minimum(*ends), np.maximum(*ends)
        self._matrix, self._linear, self._offset = sparse.csr_array(matrix), matrix.data, offset
        self._term_rows = joined([term.rows for term in self._terms], np.int32)
        self.lower, self.upper, self.unequal = program.lower[free], program.upper[free], kinds[live] != ZERO
        self.scale = cost_scale(program.cost[free], program.quadratic[free])
        self._cost, self.quadratic = program.cost[free] / self.scale, program.quadratic[free] / self.scale
        middle = np.where(
            np.isfinite(self.upper - self.lower), np.nan_to_num(self.lower) / 2 + np.nan_to_num(self.upper) / 2, 0.0
        )
        self.start = np.where(np.isnan(program.start[free]), middle, program.start[free])
        constant = self._all_rows(self.start)[~live]
        broken = np.where(kinds[~live] == ZERO, np.abs(constant), -constant) > _CONSTANT_ROW_SLACK
        self.consistent = not broken.any() and np.isfinite(self._x).all() and (program.lower <= program.upper).all()

    def _with_squared_cones(self) -> tuple[sparse.coo_array, Floats, list[Smooth]]:
        program, head = self.program, self._head
        entries, conic = program.matrix.tocoo(), program.kinds >= HEAD
        sign = np.where(program.kinds == HEAD, 1.0, -1.0)
        linear = entries.data * np.where(conic, sign * program.offset, 1.0)[entries.row]
        matrix = sparse.coo_array((linear, (head[entries.row], entries.col)), shape=entries.shape)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        offset = sum_at(head, np.where(conic, sign * program.offset**2 / 2, program.offset), len(head))
        # Every pair of entries in a cone's row, with like terms of one cone then added up.
        inside, firsts, seconds = np.flatnonzero(conic[entries.row]), [], []
        for apart in range(int(np.diff(program.indptr)[conic].max(initial=0))):
            firsts.append(inside[inside + apart < program.indptr[entries.row[inside] + 1]])
            seconds.append(firsts[-1] + apart)
        one, other = joined(firsts, np.int64), joined(seconds, np.int64)
        weight = sign[entries.row[one]] * entries.data[one] * entries.data[other] * np.where(one == other, 0.5, 1.0)
        rows, columns = head[entries.row[one]], np.sort([entries.col[one], entries.col[other]], axis=0)
        order = np.lexsort((*columns, rows))
        new = np.flatnonzero(np.diff(np.vstack([rows, columns])[:, order], prepend=-1).any(axis=0))
        total, size = (
            np.add.reduceat(values[order], new) if len(new) else values for values in (weight, np.abs(weight))
        )
        kept = np.abs(total) > 1e-12 * size
        rows, columns, total = rows[order[new[kept]]], columns[:, order[new[kept]]], total[kept]
        same = columns[0] == columns[1]
        return (
            matrix,
            offset,
            [
                Squares(rows[same], columns[:1, same], total[same]),
                Products(rows[~same], columns[:, ~same], total[~same]),
            ],
        )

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
        whole, duals = self._whole(x), np.zeros(len(self._offset))
        duals[self._live] = -y
        found = [term.derivatives(whole) for term in self._terms]
        jacobian = joined([self._linear, *(gradient.ravel() for gradient, _ in found)])
        hessian = joined(
            [(bends * duals[term.rows]).ravel() for term, (_, bends) in zip(self._terms, found, strict=True)]
        )
        return jacobian[self._entries], hessian[self._bends]

    def transposed(self, jacobian: Floats, y: Floats) -> Floats:
        return sum_at(self.jacobian_columns, jacobian * y[self.jacobian_rows], len(self.lower))

    def solution(self, status: Status, x: Floats, y: Floats, iterations: int) -> Solution:
        """With duals in the cones' own form. They are those of the program's tangent at the point."""
        program, whole, duals = self.program, self._whole(x).copy(), np.zeros(len(self._offset))
        duals[self._live] = np.where(self.unequal, np.maximum(y, 0.0), y) * self.scale
        values = np.where(program.kinds == HEAD, 1.0, -1.0) * (program.matrix @ whole + program.offset)
        duals = np.where(program.kinds >= HEAD, duals[self._head] * values, duals)
        return replace(certify(tangent(program, whole), status, whole, duals, iterations), bound=-np.inf)


def tangent(program: ConeProgram, x: Floats) -> ConeProgram:
    """The cone program whose rows touch the smooth ones at x."""
    if not program.smooth:
        return program
    matrix, offset = program.matrix, program.offset.copy()
    for term in program.smooth:
        gradient: Floats = term.derivatives(x)[0]
        rows: Indices = np.tile(term.rows, len(term.columns))
        matrix = matrix + sparse.csr_array((gradient.ravel(), (rows, term.columns.ravel())), shape=matrix.shape)
        np.add.at(offset, term.rows, term.values(x) - (gradient * x[term.columns]).sum(axis=0))
    indptr, indices = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32)
    return replace(program, indptr=indptr, indices=indices, data=matrix.data, offset=offset, smooth=())
