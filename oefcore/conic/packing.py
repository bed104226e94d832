"""A program in as few blocks as can hold it, for a back end that pays for each block."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from oefcore.arrays import Floats, Indices
from oefcore.conic.kernels import live_rows
from oefcore.conic.program import HEAD, NONNEGATIVE, TAIL, ZERO, Block, ConeProgram, Solution, Status


class Packed(NamedTuple):
    program: ConeProgram  # its bounds are also rows
    rows: Indices  # where each of its rows came from; bounds lie past the last
    row_count: int

    def duals(self, solution: Solution) -> Floats:
        """By row of the original program."""
        duals = np.zeros(self.row_count)
        own = self.rows < self.row_count
        duals[self.rows[own]] = solution.duals[own]
        return duals


def pack(program: ConeProgram) -> Packed | Status:
    """One block of equations, one of inequalities, and one for each width of cone. Idle rows are dropped."""
    lower = program.lower
    upper = program.upper
    count = len(program.offset)
    consistent, live, _, _ = live_rows(
        program.indptr, program.indices, program.data, program.offset, program.kinds, lower, upper
    )
    if not consistent or (lower > upper).any():
        return Status.INFEASIBLE
    fixed = lower == upper
    whole = program
    for kind, limits, chosen, sign in (
        (ZERO, lower, fixed, 1.0),
        (NONNEGATIVE, lower, ~fixed & (lower > -np.inf), 1.0),
        (NONNEGATIVE, upper, ~fixed & (upper < np.inf), -1.0),
    ):
        columns = np.flatnonzero(chosen)
        whole = whole.with_rows("bounds", kind, columns[:, None], np.full(len(columns), sign), -sign * limits[columns])
    kinds = whole.kinds
    live = np.append(live, np.ones(len(whole.kinds) - count, bool))
    constraint = np.cumsum(kinds != TAIL)
    shape = np.where(kinds >= HEAD, np.bincount(constraint)[constraint], kinds)  # a cone's width, or a linear kind
    rows = np.flatnonzero(live)[np.argsort(shape[live], kind="stable")]
    blocks = tuple(
        Block("cones", HEAD, height // width, width) if width >= HEAD else Block("linear", width, height)
        for width, height in enumerate(np.bincount(shape[rows]).tolist())
        if height
    )
    matrix = whole.matrix[rows]
    arrays = {"indptr": matrix.indptr.astype(np.int32), "indices": matrix.indices.astype(np.int32), "data": matrix.data}
    return Packed(replace(whole, offset=whole.offset[rows], kinds=kinds[rows], blocks=blocks, **arrays), rows, count)
