"""What every back end offers."""

from enum import Enum
from typing import Protocol

from oefcore.arrays import Floats
from oefcore.conic.program import ConeProgram, Solution


class Accuracy(Enum):
    """The relative tolerance asked of a solve."""

    BOUND = 1e-7  # search nodes: the certificate keeps their bounds valid
    NORMAL = 1e-8
    PRICES = 1e-11  # duals blur near a price step unless complementarity is this tight


class ConeSolver(Protocol):
    def __call__(self, program: ConeProgram, accuracy: Accuracy = Accuracy.NORMAL) -> Solution: ...


class IntegerSolver(Protocol):
    def __call__(self, program: ConeProgram, start: Floats | None, gap: float, seconds: float) -> Solution:
        """`start` may hold NaN where it gives no value; `gap` is absolute."""
