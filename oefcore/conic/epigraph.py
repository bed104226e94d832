"""Moves a quadratic objective into cones, for back ends and file formats that take linear objectives only."""

from dataclasses import replace

import numpy as np

from oefcore.conic.builder import Builder
from oefcore.conic.program import ConeProgram, extend


def with_linear_objective(program: ConeProgram) -> ConeProgram:
    """The same program with one more variable and cone per squared term. Old rows and columns keep their numbers."""
    squared = np.flatnonzero(program.quadratic).astype(np.int32)
    if not len(squared):
        return program
    builder = Builder()
    builder.variables("own", len(program.cost))
    square = builder.variables("squares", len(squared))
    builder.cost(square, program.quadratic[squared] / 2)
    builder.squares_below("quadratic cost", squared, square)
    return extend(replace(program, quadratic=np.zeros(len(program.cost))), builder.finish())
