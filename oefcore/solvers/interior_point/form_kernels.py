"""The loops that lay out a program for the condensed method."""

import numpy as np

from oefcore.arrays import Flags, Floats, Indices
from oefcore.conic.jit import kernel


@kernel()
def gather_rows(
    indptr: Indices, indices: Indices, data: Floats, used: Flags, place: Indices, chosen: Indices
) -> tuple[Indices, Indices, Floats]:
    """The `chosen` rows as compressed rows, with each used column at its `place`. The row past the last is empty."""
    starts = np.zeros(len(chosen) + 1, np.int64)
    columns = np.empty(len(data), np.int64)
    values = np.empty(len(data))
    count = 0
    for number, row in enumerate(chosen):
        if row < len(indptr) - 1:
            for k in range(indptr[row], indptr[row + 1]):
                if used[indices[k]] and data[k] != 0.0:
                    columns[count] = place[indices[k]]
                    values[count] = data[k]
                    count += 1
        starts[number + 1] = count
    return starts, columns[:count], values[:count]


@kernel()
def folded_entries(
    starts: Indices, columns: Indices, values: Floats, first_rows: Indices, second_rows: Indices
) -> tuple[Indices, Indices, Indices, Floats]:
    """The terms of the upper triangle of Gᵀ W G, where each weight of the symmetric W joins a first and a second row.

    Returns each term's weight, its row, its column, and the product of its two entries of G.
    """
    most = 0
    for weight in range(len(first_rows)):
        first, second = first_rows[weight], second_rows[weight]
        most += (starts[first + 1] - starts[first]) * (starts[second + 1] - starts[second])
    weights = np.empty(most, np.int64)
    lows = np.empty(most, np.int64)
    highs = np.empty(most, np.int64)
    products = np.empty(most)
    count = 0
    for weight in range(len(first_rows)):
        first, second = first_rows[weight], second_rows[weight]
        for one in range(starts[first], starts[first + 1]):
            # Within one row, a pair and its mirror image count once.
            for other in range(one if first == second else starts[second], starts[second + 1]):
                both_on_diagonal = columns[one] == columns[other] and one != other
                weights[count] = weight
                lows[count] = min(columns[one], columns[other])
                highs[count] = max(columns[one], columns[other])
                products[count] = values[one] * values[other] * (2.0 if both_on_diagonal else 1.0)
                count += 1
    return weights[:count], lows[:count], highs[:count], products[:count]
