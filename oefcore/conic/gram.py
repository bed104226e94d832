"""Solving with A Aᵀ, as in a least-squares fit."""

from collections.abc import Callable

import numpy as np
import qdldl
from scipy import sparse

from oefcore.arrays import Floats, Indices


def gram_solver(
    rows: Indices, columns: Indices, values: Floats, height: int, shift: float = 0.0
) -> Callable[[Floats], Floats]:
    """For A Aᵀ + shift·I, with A given by its entries.

    It makes few SciPy matrices, since for a small system each costs more than the factorisation.
    """
    width = int(columns.max(initial=-1)) + 1
    diagonal = np.arange(height)
    rows = np.append(rows, diagonal)
    columns = np.append(columns, width + diagonal)
    values = np.append(values, np.full(height, np.sqrt(shift)))
    shifted = compressed(rows, columns, values, height, width + height)
    product = shifted @ shifted.T
    lines = np.repeat(diagonal, np.diff(product.indptr))
    kept = np.flatnonzero(product.indices <= lines)
    starts = np.searchsorted(lines[kept], np.arange(height + 1))
    upper = sparse.csc_matrix((product.data[kept], product.indices[kept], starts), shape=(height, height))
    return qdldl.Solver(upper, upper=True).solve


def compressed(rows: Indices, columns: Indices, values: Floats, height: int, width: int) -> sparse.csr_array:
    """The matrix of these entries, without SciPy's detour through a coordinate matrix. Repeats add up."""
    order = np.argsort(rows, kind="stable")
    starts = np.append(0, np.cumsum(np.bincount(rows, minlength=height)))
    matrix = sparse.csr_array((values[order], columns[order], starts), shape=(height, width))
    matrix.sum_duplicates()
    return matrix
