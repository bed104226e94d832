"""The one Lagrangian decomposition (Geoffrion, 1974).

Branching in several markets, networks or periods at once multiplies their trees. With a price on what ties them, each
is searched alone, and their bounds add up to one for the whole. Three searches plug in, each with its own parts:

    bilevel/cuts.py          markets, at fixed bus prices
    bilevel/period_bound.py  periods, at fixed prices on ramps and battery levels
    flows/by_network.py      gas networks, at fixed prices for their burns
"""

from collections.abc import Sequence
from math import inf
from typing import Any, NamedTuple

import numpy as np

from oefcore.arrays import Floats
from oefcore.search.tree import BranchAndBound


class PartBounds(NamedTuple):
    bounds: Floats  # by part; infinite for one that is empty
    solves: int
    unproven: float  # by how much further stages could raise their sum, at most
    unfinished: bool  # whether any part would go on in a further stage

    def total(self, rest: float) -> float:
        """The bound for the whole, given that of all that lies in no part."""
        return rest + float(self.bounds.sum())


def search_parts(parts: Sequence[BranchAndBound[Any]], most_solves: float, stage: float = inf) -> PartBounds:
    """Search the parts side by side, each for a `stage` of further solves, and for `most_solves` in all."""

    def has_work(part: BranchAndBound[Any]) -> bool:
        return part.is_open and part.solves < most_solves

    def search(part: BranchAndBound[Any]) -> int:
        before = part.solves
        part.run(min(before + stage, most_solves))
        return part.solves - before

    solves = sum(parts[0].clock.map(search, [part for part in parts if has_work(part)]))
    waiting = [part for part in parts if has_work(part)]
    return PartBounds(
        bounds=np.array([part.bound for part in parts]),
        solves=solves,
        unproven=sum(part.best - part.bound for part in waiting),
        unfinished=solves > 0 and bool(waiting),
    )
