"""The few graph algorithms that the layers share."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from oefcore.arrays import Indices


def adjacency(count: int, start: Indices, end: Indices) -> csr_array:
    """Built in place, as SciPy's conversion takes longer than its graph algorithms. A repeated edge can hang those."""
    edges = np.sort(start * np.int64(count) + end)
    edges = edges[np.diff(edges, prepend=-1) > 0]
    starts = np.searchsorted(edges, np.arange(count + 1) * np.int64(count)).astype(np.int32)
    return csr_array((np.ones(len(edges)), (edges % max(count, 1)).astype(np.int32), starts), shape=(count, count))


def components(count: int, start: Indices, end: Indices) -> Indices:
    """Label each vertex with the lowest vertex connected to it."""
    label = connected_components(adjacency(count, start, end), directed=False)[1]
    return np.unique(label, return_index=True)[1][label]


def grouped(labels: Indices) -> list[Indices]:
    """The positions of each label, in the labels' order."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(labels) else []
