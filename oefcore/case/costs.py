"""Piecewise-linear costs: from points to the lines whose maximum they are."""

from typing import NamedTuple

import numpy as np

from oefcore.arrays import Flags, Floats, Indices
from oefcore.case.table import Table

# A point may lie this far above its neighbours' chord, relative to their costs, and still count as rounding.
_ROUNDING = 1e-5


class Segments(NamedTuple):
    generator: Indices
    reactive: Flags
    slope: Floats
    intercept: Floats
    # By point, in the table's order:
    lone: Flags
    repeated: Flags
    concave: Flags


def cost_segments(points: Table, generator: Indices) -> Segments:
    # Sorted, with each exact repeat of a point dropped.
    order = np.unique(np.c_[generator, points.reactive, points.output, points.cost], axis=0, return_index=True)[1]
    curve, x, y = (2 * generator + points.reactive)[order], points.output[order], points.cost[order]
    joined = curve[1:] == curve[:-1]
    lone, repeated, concave = (np.zeros(len(points), bool) for _ in range(3))
    lone[order] = ~(np.append(joined, False) | np.append(False, joined))
    repeated[order[1:]] = joined & (x[1:] == x[:-1])
    with np.errstate(divide="ignore", invalid="ignore"):
        slope = np.diff(y) / np.diff(x)
        chord = y[:-2] + (y[2:] - y[:-2]) * (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
        intercept = y[:-1] - slope * x[:-1]
    allowed = _ROUNDING * np.maximum(np.abs(y[2:]), np.abs(y[:-2]))
    concave[order[1:-1]] = joined[1:] & joined[:-1] & (y[1:-1] - chord > allowed)
    first = order[:-1][joined]
    return Segments(generator[first], points.reactive[first], slope[joined], intercept[joined], lone, repeated, concave)
