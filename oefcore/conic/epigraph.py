"""Moves a quadratic objective into cones, for back ends and file formats that take linear objectives only."""

from dataclasses import replace

import numpy as np

from oefcore.conic.builder import Builder
from oefcore.conic.program import ConeProgram


def with_linear_objective(program: ConeProgram) -> ConeProgram:
    """The same program with one more variable and cone per squared term. Old rows and columns keep their numbers."""
    squared = np.flatnonzero(program.quadratic).astype(np.int32)
    if not len(squared):
        return program
    builder = Builder()
    old = builder.variables(len(program.cost), program.lower, program.upper)
    square = builder.variables(len(squared))
    builder.cost(old, program.cost)
    builder.cost(square, program.quadratic[squared] / 2)
    builder.squares_below("quadratic cost", squared, square)
    added = builder.finish()
    return replace(
        added,
        constant=program.constant,
        integer=np.concatenate([program.integer, np.zeros(len(squared), bool)]),
        indptr=np.concatenate([program.indptr, added.indptr[1:] + program.indptr[-1]]),
        indices=np.concatenate([program.indices, added.indices]),
        data=np.concatenate([program.data, added.data]),
        offset=np.concatenate([program.offset, added.offset]),
        kinds=np.concatenate([program.kinds, added.kinds]),
        blocks=program.blocks + added.blocks,
    )
