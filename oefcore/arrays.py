"""Array type aliases and the few helpers that every layer shares."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.signedinteger[Any]]
Flags = NDArray[np.bool_]
Array = NDArray[Any]


def sum_at(index: Indices, values: Floats, size: int) -> Floats:
    """The product of an incidence matrix, given by the row of each column, with `values`."""
    return np.bincount(index, weights=values, minlength=size).astype(float, copy=False)


def typical(values: Floats, fallback: float = 1.0) -> float:
    """The median size of the finite, non-zero values."""
    sizes = np.sort(np.abs(values[np.isfinite(values) & (values != 0)]))
    return float(sizes[len(sizes) // 2]) if len(sizes) else fallback


def largest(values: Floats, fallback: float = 0.0) -> float:
    """The greatest finite value, or `fallback` where none is positive."""
    return float(values[np.isfinite(values)].max(initial=0.0)) or fallback


def open_if_huge(limits: Floats) -> Floats:
    """Scaled limits, with those that only stand for "none" made infinite. Left finite, they derail the solvers."""
    return np.where(np.abs(limits) > 1e5, np.copysign(np.inf, limits), limits)


def joined(parts: Sequence[Any], kind: Any = float) -> Array:
    """The arrays end to end, even if there are none."""
    return np.concatenate([np.empty(0, kind), *parts], dtype=kind)


def ranges(starts: Indices, lengths: Indices) -> tuple[Indices, Indices]:
    """The members of all the ranges, end to end: which range each is of, and the member."""
    owner = np.repeat(np.arange(len(starts)), lengths)
    return owner, np.arange(len(owner)) + (starts + lengths - np.cumsum(lengths))[owner]
