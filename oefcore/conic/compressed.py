"""Compressed rows as plain arrays. On a small system, making one of SciPy's matrices costs more than all its use."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from oefcore.arrays import Floats, Indices, sum_at
from oefcore.conic.kernels import compress_rows


class Compressed(NamedTuple):
    indptr: Indices
    indices: Indices
    data: Floats
    width: int

    @property
    def height(self) -> int:
        return len(self.indptr) - 1

    @property
    def entry_rows(self) -> Indices:
        return np.arange(self.height).repeat(self.indptr[1:] - self.indptr[:-1])

    def row_sums(self, by_entry: Floats) -> Floats:
        return sum_at(self.entry_rows, by_entry, self.height)

    def as_matrix(self) -> sparse.csr_array:
        return sparse.csr_array((self.data, self.indices, self.indptr), shape=(self.height, self.width))


def compressed(rows: Indices, columns: Indices, values: Floats, height: int, width: int) -> Compressed:
    """The matrix of these entries. Repeats add up."""
    return Compressed(*compress_rows(rows.astype(np.int32), columns.astype(np.int32), values, height, width), width)
