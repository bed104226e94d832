"""What every back end offers."""

from enum import Enum
from typing import NamedTuple

from oefcore.arrays import Floats

LARGE = 25_000  # nonzeros, from which a further attempt at a program is too dear to make for its last digits


class Accuracy(Enum):
    """The relative tolerance asked of a solve."""

    SCREENING = 1e-3  # only to see which limits are near
    PUSH = 1e-5  # bound tightening, where a range need not be known more finely
    BOUND = 1e-7  # search nodes: the certificate keeps their bounds valid
    NORMAL = 1e-8
    PRICES = 1e-11  # duals blur near a price step unless complementarity is this tight


class Guess(NamedTuple):
    """A point and duals near the solution, which a back end may start from."""

    x: Floats
    duals: Floats
