"""What the master's kinds of cut have in common."""

from typing import Protocol

import numpy as np
from scipy import sparse

from oefcore.arrays import Floats, sum_at
from oefcore.search.commitment import settings
from oefcore.solvers.backends.highs import Rows


class Separator(Protocol):
    """Stands in for rows that the master leaves out."""

    is_exact: bool  # finitely many of its cuts say all that those rows do

    def cuts(self, x: Floats) -> Rows:
        """Rows that every true point keeps, and x does not. It fills in the columns of x that it stands for."""


def tidied(rows: Rows, lower: Floats, upper: Floats) -> Rows:
    """Each row scaled to a largest weight of 1, and widened by what its negligible weights can add within bounds."""
    entries = rows.matrix.tocoo()
    count = len(rows.lower)
    size = np.zeros(count)
    np.maximum.at(size, entries.row, np.abs(entries.data))
    size[size == 0] = 1.0
    weights = entries.data / size[entries.row]
    small = np.abs(weights) <= settings.NEGLIGIBLE
    columns = entries.col[small]
    ends = weights[small] * np.nan_to_num([lower[columns], upper[columns]], posinf=0.0, neginf=0.0)
    matrix = sparse.csr_array((weights[~small], (entries.row[~small], entries.col[~small])), shape=entries.shape)
    return Rows(
        matrix,
        rows.lower / size - sum_at(entries.row[small], ends.max(axis=0), count),
        rows.upper / size - sum_at(entries.row[small], ends.min(axis=0), count),
    )
