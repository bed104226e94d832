"""Operations on vectors that give the same bits in numpy as in a compiled kernel.

Code that is built from these and from `lanes` is written once. It runs vectorised while numba's cache is empty, and as
fused loops without the interpreter lock afterwards. Sums therefore run in order, not pairwise or through BLAS.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from oefcore.arrays import Floats
from oefcore.conic.jit import compiled_as, helper, kernel_if_long

Places = NDArray[np.uint32]  # unsigned, so that compiled code need not allow for negative indices


class Triplets(NamedTuple):
    """A sparse matrix. Entries may repeat, and then add up."""

    rows: Places
    columns: Places
    values: Floats
    height: int
    width: int


def triplets(rows: Any, columns: Any, values: Floats, height: int, width: int) -> Triplets:
    return Triplets(rows.astype(np.uint32), columns.astype(np.uint32), values, int(height), int(width))


def _each_lane(count: int) -> Any:
    return range(count)


@compiled_as(_each_lane)
def lanes(count: int) -> Any:
    """To loop over arrays of this length: all places at once in numpy, and one by one when compiled.

    So the body must not branch on a value, nor carry one from lane to lane.
    """
    return (slice(None),)


def _dot_loop(first: Floats, second: Floats) -> float:
    total = 0.0
    for k in range(len(first)):
        total += first[k] * second[k]
    return total


@kernel_if_long
@compiled_as(_dot_loop)
def dot(first: Floats, second: Floats) -> float:
    return np.cumsum(first * second)[-1] if len(first) else np.float64(0.0)


def _sum_norm_loop(values: Floats) -> float:
    total = 0.0
    for k in range(len(values)):
        total += abs(values[k])
    return total


@kernel_if_long
@compiled_as(_sum_norm_loop)
def sum_norm(values: Floats) -> float:
    return np.cumsum(np.abs(values))[-1] if len(values) else np.float64(0.0)


def _greatest_loop(values: Floats) -> float:
    most = 0.0
    for k in range(len(values)):
        if values[k] > most:
            most = values[k]
    return most


@compiled_as(_greatest_loop)
def greatest(values: Floats) -> float:
    """At least 0. NaN is passed over."""
    return np.fmax.reduce(values, initial=0.0)


def _max_norm_loop(values: Floats) -> float:
    most = 0.0
    for k in range(len(values)):
        if abs(values[k]) > most:
            most = abs(values[k])
    return most


@compiled_as(_max_norm_loop)
def max_norm(values: Floats) -> float:
    """NaN is passed over."""
    return np.fmax.reduce(np.abs(values), initial=0.0)


def _scatter_loop(targets: Places, sources: Places, values: Floats, vector: Floats, size: int) -> Floats:
    image = np.zeros(size)
    for k in range(len(values)):
        image[targets[k]] += values[k] * vector[sources[k]]
    return image


@kernel_if_long
@compiled_as(_scatter_loop)
def _scatter(targets: Places, sources: Places, values: Floats, vector: Floats, size: int) -> Floats:
    return np.bincount(targets, values * vector.take(sources), size).astype(float, copy=False)


@helper
def times(matrix: Triplets, vector: Floats) -> Floats:
    return _scatter(matrix.rows, matrix.columns, matrix.values, vector, matrix.height)


@helper
def transposed_times(matrix: Triplets, vector: Floats) -> Floats:
    return _scatter(matrix.columns, matrix.rows, matrix.values, vector, matrix.width)


@kernel_if_long
@helper
def plus(first: Floats, weight: float, second: Floats) -> Floats:
    """first + weight·second. Numba compiles this once, and an expression of arrays wherever it stands."""
    total = np.empty(len(first))
    for k in lanes(len(first)):
        total[k] = first[k] + weight * second[k]
    return total


@helper
def scaled(weight: float, vector: Floats) -> Floats:
    image = np.empty(len(vector))
    for k in lanes(len(vector)):
        image[k] = weight * vector[k]
    return image


@helper
def copy_into(target: Floats, source: Floats) -> None:
    for k in lanes(len(source)):
        target[k] = source[k]
