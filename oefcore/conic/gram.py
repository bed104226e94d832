"""Solving with A Aᵀ, as in a least-squares fit."""

from collections.abc import Callable

import numpy as np
import qdldl
from scipy import sparse
from scipy.linalg import lapack

from oefcore.arrays import Floats, Indices, sum_at
from oefcore.conic.compressed import compressed

_DENSE = 150  # rows, up to which making a sparse matrix takes longer than factorising a dense one


def gram_solver(
    rows: Indices, columns: Indices, values: Floats, height: int, shift: float = 0.0
) -> Callable[[Floats], Floats]:
    """For A Aᵀ + shift·I, with A given by its entries. Repeats add up."""
    solver = _dense_solver if height <= _DENSE and columns.max(initial=0) < 4 * _DENSE else _sparse_solver
    return solver(rows, columns, values, height, shift)


def _dense_solver(
    rows: Indices, columns: Indices, values: Floats, height: int, shift: float
) -> Callable[[Floats], Floats]:
    width = int(columns.max(initial=-1)) + 1
    matrix = sum_at(rows * width + columns, values, height * width).reshape(height, width)
    factors, pivots, _ = lapack.dgetrf(matrix @ matrix.T + shift * np.eye(height))
    return lambda right: lapack.dgetrs(factors, pivots, right)[0]


def _sparse_solver(
    rows: Indices, columns: Indices, values: Floats, height: int, shift: float
) -> Callable[[Floats], Floats]:
    width = int(columns.max(initial=-1)) + 1
    diagonal = np.arange(height)
    rows = np.concatenate([rows, diagonal])
    columns = np.concatenate([columns, width + diagonal])
    values = np.concatenate([values, np.full(height, np.sqrt(shift))])
    shifted = compressed(rows, columns, values, height, width + height).as_matrix()
    product = shifted @ shifted.T
    lines = np.repeat(diagonal, np.diff(product.indptr))
    kept = np.flatnonzero(product.indices <= lines)
    starts = np.searchsorted(lines[kept], np.arange(height + 1))
    upper = sparse.csc_matrix((product.data[kept], product.indices[kept], starts), shape=(height, height))
    return qdldl.Solver(upper, upper=True).solve
