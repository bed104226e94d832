"""A cone program and its solution, as plain data."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from oefcore.arrays import Array, Flags, Floats, Indices
from oefcore.conic.nonlinear import Smooth

# Row kinds. A second-order cone is a HEAD row followed by TAIL rows: head >= norm(tails).
ZERO, NONNEGATIVE, HEAD, TAIL = 0, 1, 2, 3


def head_rows(kinds: Array) -> Indices:
    """By row: the head of its cone, or the row itself if it is no tail."""
    return np.maximum.accumulate(np.where(kinds == TAIL, 0, np.arange(len(kinds))))


class Block(NamedTuple):
    """`count` constraints of one kind, each `width` consecutive rows. Over time they run by period, then by element."""

    name: str
    kind: int
    count: int  # type: ignore[assignment]
    width: int = 1


@dataclass(frozen=True, eq=False)
class ConeProgram:
    """Minimise cost·x + ½ Σ quadratic·x² + constant, with A x + offset in the blocks' cones and x within bounds.

    A is held as compressed rows. Duals y follow the Lagrangian objective - y·(A x + offset).
    """

    cost: Floats
    quadratic: Floats
    constant: float
    lower: Floats
    upper: Floats
    integer: Flags
    indptr: Indices
    indices: Indices
    data: Floats
    offset: Floats
    kinds: Array
    blocks: tuple[Block, ...]
    variables: tuple[tuple[str, int], ...] = ()  # each block's name and length
    smooth: tuple[Smooth, ...] = ()  # added to its rows; with any, it is no cone program, and `start` matters
    start: Floats = field(default_factory=lambda: np.empty(0))
    borders: tuple[Indices, ...] = ()  # the columns by which each of its large parts touches the others
    stays_near: bool = False  # the local optimum next to `start` is wanted, rather than the surest one

    def columns(self, name: str) -> Indices:
        """Of all the blocks of variables with this name."""
        named = np.repeat([own == name for own, _ in self.variables], [count for _, count in self.variables])
        return np.flatnonzero(named)

    def placed_blocks(self) -> Iterator[tuple[Block, Indices]]:
        """Each block with its rows, by constraint and then by place in it."""
        first = 0
        for block in self.blocks:
            end = first + block.count * block.width
            yield block, np.arange(first, end).reshape(-1, block.width)
            first = end

    def with_cost(self, cost: Floats) -> ConeProgram:
        return replace(self, cost=cost)

    def with_bounds(self, columns: Indices, lower: Floats | float, upper: Floats | float) -> ConeProgram:
        low = self.lower.copy()
        low[columns] = lower
        high = self.upper.copy()
        high[columns] = upper
        return replace(self, lower=low, upper=high)

    @property
    def matrix(self) -> sparse.csr_array:
        return sparse.csr_array((self.data, self.indices, self.indptr), shape=(len(self.offset), len(self.cost)))

    def objective(self, x: Floats) -> float:
        return float(((self.cost + 0.5 * self.quadratic * x) * x).sum() + self.constant)

    def with_rows(self, name: str, kind: int, columns: Indices, values: Floats, offset: Floats) -> ConeProgram:
        """A copy with one more linear block, whose rows all have the same number of entries."""
        count, width = columns.shape
        ends = self.indptr[-1] + width * np.arange(1, count + 1, dtype=np.int32)
        return replace(
            self,
            indptr=np.concatenate([self.indptr, ends], dtype=np.int32),
            indices=np.concatenate([self.indices, columns.ravel()], dtype=np.int32),
            data=np.concatenate([self.data, values.ravel()]),
            offset=np.concatenate([self.offset, offset]),
            kinds=np.concatenate([self.kinds, np.full(count, kind, np.int8)]),
            blocks=(*self.blocks, Block(name, kind, count)),
        )


_BY_COLUMN = ("cost", "quadratic", "lower", "upper", "integer")


def stack(programs: Sequence[ConeProgram]) -> ConeProgram:
    """Independent programs side by side, as one."""
    first_columns = np.cumsum([0] + [len(program.cost) for program in programs[:-1]]).tolist()
    return _joined(programs, first_columns)


def extend(program: ConeProgram, addition: ConeProgram) -> ConeProgram:
    """`program` with the rows and further variables of `addition`, whose first block of variables stands for the
    program's. That block's costs, bounds and start are not used.
    """
    own = len(program.cost)
    further = {name: getattr(addition, name)[own:] for name in (*_BY_COLUMN, "start")}
    return _joined([program, replace(addition, variables=addition.variables[1:], **further)], [0, 0])


def _joined(programs: Sequence[ConeProgram], column_shifts: Sequence[int]) -> ConeProgram:
    """Each program's columns and rows after those before it. Whatever names a column is moved by its shift."""
    indptr = [np.zeros(1, np.int32)]
    indices = []
    smooth: list[Smooth] = []
    borders: list[Indices] = []
    first_row = first_entry = 0
    for program, shift in zip(programs, column_shifts, strict=True):
        indptr.append(program.indptr[1:] + first_entry)
        indices.append(program.indices + shift)
        smooth += [term._replace(rows=term.rows + first_row, columns=term.columns + shift) for term in program.smooth]
        borders += [border + shift for border in program.borders]
        first_row += len(program.offset)
        first_entry += len(program.data)
    start = np.empty(0)
    if any(len(program.start) for program in programs):
        start = np.concatenate(
            [part.start if len(part.start) else np.full(len(part.cost), np.nan) for part in programs]
        )
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(program, name) for program in programs])
        for name in (*_BY_COLUMN, "data", "offset", "kinds")
    }
    return ConeProgram(
        constant=sum(program.constant for program in programs),
        indptr=np.concatenate(indptr),
        indices=np.concatenate(indices),
        blocks=tuple(block for program in programs for block in program.blocks),
        variables=tuple(block for program in programs for block in program.variables),
        smooth=tuple(smooth),
        start=start,
        borders=tuple(borders),
        stays_near=any(program.stays_near for program in programs),
        **arrays,
    )


class Status(Enum):
    SOLVED = "solved"
    INACCURATE = "solved to reduced accuracy"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    STOPPED = "stopped at a limit"
    FAILED = "numerical trouble"


@dataclass(frozen=True, eq=False)
class Solution:
    """What a back end found. Without a point, `x` and `duals` are empty and `objective` is NaN."""

    status: Status
    x: Floats = field(default_factory=lambda: np.empty(0))
    duals: Floats = field(default_factory=lambda: np.empty(0))
    objective: float = np.nan
    bound: float = -np.inf
    reduced_cost: Floats = field(default_factory=lambda: np.empty(0))
    violation: float = np.inf
    iterations: int = 0

    @property
    def usable(self) -> bool:
        return self.status in (Status.SOLVED, Status.INACCURATE)
