"""Collects whole blocks of sparse triplets into a cone program."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from oefcore.arrays import Flags, Floats, Indices
from oefcore.conic.kernels import compress_rows
from oefcore.conic.nonlinear import Smooth
from oefcore.conic.program import HEAD, NONNEGATIVE, TAIL, ZERO, Block, ConeProgram

Values = Floats | float
# (columns, values) puts one entry in each row of a block; (rows, columns, values) is an incidence matrix.
Term = tuple[Indices, Values] | tuple[Indices, Indices, Values]
Rows = tuple[Sequence[Term], Values]


def scaled(terms: Sequence[tuple[Indices, Values]], factor: Values) -> list[tuple[Indices, Values]]:
    return [(columns, values * factor) for columns, values in terms]


def summed(columns: Indices, values: Values) -> Term:
    """A term that puts all its entries in the block's first row."""
    return np.zeros(len(columns), np.int32), columns, values


def matrix_term(matrix: Any, columns: Indices) -> Term:
    """A sparse matrix times the variables at `columns`."""
    entries = matrix.tocoo()
    return entries.row, columns[entries.col], entries.data


class Builder:
    """Variables and rows are numbered as they are added. `finish` gives the program so far."""

    def __init__(self) -> None:
        self.constant = 0.0
        self.column_count = 0
        self.row_count = 0
        self._bounds: list[tuple[slice, Values, Values, Flags | bool]] = []
        self._overrides: list[tuple[Indices, Values, Values]] = []
        self._costs: list[tuple[Indices, Values, Values]] = []
        self._triplets: list[tuple[Indices, Indices, Values]] = []
        self._offsets: list[tuple[slice, Values, int]] = []
        self._blocks: list[Block] = []
        self._variables: list[tuple[str, int]] = []
        self._smooth: list[Smooth] = []
        self._starts: list[tuple[Indices, Values]] = []
        self.borders: tuple[Indices, ...] = ()
        self.stays_near = False

    def variables(
        self, name: str, count: int, lower: Values = -np.inf, upper: Values = np.inf, integer: Flags | bool = False
    ) -> Indices:
        """A block of new variables. Returns their columns."""
        start = self.column_count
        self.column_count += count
        self._variables.append((name, count))
        self._bounds.append((slice(start, start + count), lower, upper, integer))
        return np.arange(start, start + count, dtype=np.int32)

    def bound(self, columns: Indices, lower: Values, upper: Values) -> None:
        """Replace the bounds of variables."""
        self._overrides.append((columns, lower, upper))

    def start_at(self, columns: Indices, values: Values) -> None:
        """Where a local solver starts. Other variables start between their bounds, or at 0."""
        self._starts.append((columns, values))

    @property
    def is_smooth(self) -> bool:
        return bool(self._smooth)

    def smooth(self, *terms: Smooth) -> None:
        self._smooth += [term for term in terms if len(term.rows)]

    def cost(self, columns: Indices, linear: Values, quadratic: Values = 0.0) -> None:
        """Add linear·x + ½ quadratic·x² to the objective."""
        self._costs.append((columns, linear, quadratic))

    def objective_so_far(self) -> Callable[[Floats], float]:
        """The objective as it stands now, to be evaluated without what is added later."""
        costs = list(self._costs)
        constant = self.constant
        return lambda x: constant + sum(float(np.sum((c + q * x[columns] / 2) * x[columns])) for columns, c, q in costs)

    def zero(self, name: str, count: int, terms: Sequence[Term], offset: Values = 0.0) -> Indices:
        """Rows terms + offset = 0. Returns their numbers."""
        return self._add(name, ZERO, count, [(terms, offset)])

    def nonnegative(self, name: str, count: int, terms: Sequence[Term], offset: Values = 0.0) -> Indices:
        """Rows terms + offset ≥ 0. Returns their numbers."""
        return self._add(name, NONNEGATIVE, count, [(terms, offset)])

    def cones(self, name: str, count: int, head: Rows, *tails: Rows) -> Indices:
        """Cones head ≥ ‖tails‖. Returns the numbers of the head rows."""
        return self._add(name, HEAD, count, [head, *tails])

    def squares_below(self, name: str, root: Indices, square: Indices, size: Values = 1.0) -> Indices:
        """Cones root² ≤ square, best conditioned where |root| is near `size`."""
        term = [(square, 1 / size)]
        return self.cones(name, len(root), (term, size), ([(root, 2.0)], 0.0), (term, -size))

    def _add(self, name: str, kind: int, count: int, parts: Sequence[Rows]) -> Indices:
        """`count` constraints, each with one row from every part. Returns their first rows."""
        start = self.row_count
        width = len(parts)
        self.row_count += count * width
        first = np.arange(start, self.row_count, width, dtype=np.int32)
        if count:
            self._blocks.append(Block(name, kind, count, width))
            for place, (terms, offset) in enumerate(parts):
                rows = first + place if place else first
                self._offsets.append((slice(start + place, self.row_count, width), offset, TAIL if place else kind))
                for term in terms:
                    self._triplets.append((rows, *term) if len(term) == 2 else (rows[term[0]], term[1], term[2]))
        return first

    def triplets(self) -> tuple[Indices, Indices, Floats]:
        empty: Any = np.empty(0, np.int32)
        rows = np.concatenate([empty, *(triplet[0] for triplet in self._triplets)], dtype=np.int32)
        columns = np.concatenate([empty, *(triplet[1] for triplet in self._triplets)], dtype=np.int32)
        values = np.empty(len(rows))
        start = 0
        for term_rows, _, term_values in self._triplets:
            values[start : start + len(term_rows)] = term_values
            start += len(term_rows)
        return rows, columns, values

    def finish(self) -> ConeProgram:
        cost, quadratic = self._objective()
        lower, upper, integer = self._domains()
        offset = np.empty(self.row_count)
        kinds = np.empty(self.row_count, np.int8)
        for span, values, kind in self._offsets:
            offset[span] = values
            kinds[span] = kind
        indptr, indices, data = compress_rows(*self.triplets(), self.row_count, self.column_count)
        start = np.full(self.column_count if self._smooth or self._starts else 0, np.nan)
        for columns, values in self._starts:
            start[columns] = values
        return ConeProgram(
            cost=cost,
            quadratic=quadratic,
            constant=self.constant,
            lower=lower,
            upper=upper,
            integer=integer,
            indptr=indptr,
            indices=indices,
            data=data,
            offset=offset,
            kinds=kinds,
            blocks=tuple(self._blocks),
            variables=tuple(self._variables),
            smooth=tuple(self._smooth),
            start=start,
            borders=self.borders,
            stays_near=self.stays_near,
        )

    def _objective(self) -> tuple[Floats, Floats]:
        """The linear and the quadratic cost of each variable."""
        cost = np.zeros(self.column_count)
        quadratic = np.zeros(self.column_count)
        for columns, linear, square in self._costs:
            np.add.at(cost, columns, linear)
            np.add.at(quadratic, columns, square)
        return cost, quadratic

    def _domains(self) -> tuple[Floats, Floats, Flags]:
        """Each variable's bounds, and whether it is an integer."""
        lower = np.zeros(self.column_count)
        upper = np.zeros(self.column_count)
        integer = np.zeros(self.column_count, bool)
        for span, low, high, whole in self._bounds:
            lower[span] = low
            upper[span] = high
            integer[span] = whole
        for columns, low, high in self._overrides:
            lower[columns] = low
            upper[columns] = high
        return lower, upper, integer
