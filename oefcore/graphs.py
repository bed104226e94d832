"""The few graph algorithms that the layers share."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from oefcore.arrays import Indices


def adjacency(count: int, start: Indices, end: Indices) -> csr_array:
    """Built in place, as SciPy's conversion takes longer than its graph algorithms. A repeated edge can hang those."""
    edges = np.sort(start * np.int64(count) + end)
    edges = edges[np.diff(edges, prepend=-1) > 0]
    starts = np.searchsorted(edges, np.arange(count + 1) * np.int64(count)).astype(np.int32)
    return csr_array((np.ones(len(edges)), (edges % max(count, 1)).astype(np.int32), starts), shape=(count, count))


def components(count: int, start: Indices, end: Indices) -> Indices:
    """Label each vertex with the lowest vertex connected to it.

    Trees hook onto lower neighbours and are then flattened (Shiloach and Vishkin, 1982). On a small graph that is done
    before SciPy has made its matrix.
    """
    label = np.arange(count)
    while (apart := start != end).any():
        start, end = start[apart], end[apart]
        np.minimum.at(label, np.maximum(start, end), np.minimum(start, end))
        while ((above := label[label]) != label).any():
            label = above
        start, end = label[start], label[end]
    return label


def grouped(labels: Indices) -> list[Indices]:
    """The positions of each label, in the labels' order."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(labels) else []


def bridges_with_sides(count: int, start: Indices, end: Indices) -> Iterator[tuple[int, Indices, Indices]]:
    """Each edge whose loss would split its component, with the vertices on its start's side and on its end's.

    By Tarjan's method: in a depth-first order a subtree is one span, and a bridge is the only edge that leaves one.
    """
    edges_at: list[list[tuple[int, int]]] = [[] for _ in range(count)]
    for edge, (first, second) in enumerate(zip(start.tolist(), end.tolist(), strict=True)):
        edges_at[first].append((edge, second))
        edges_at[second].append((edge, first))
    seen: set[int] = set()
    for root in range(count):
        if root not in seen:
            order, spans = _spans_behind_bridges(root, edges_at)
            seen.update(order)
            vertices = np.array(order)
            for edge, span in spans.items():
                behind = vertices[span]
                rest = np.delete(vertices, span)
                yield (edge, behind, rest) if start[edge] == behind[0] else (edge, rest, behind)


def _spans_behind_bridges(root: int, edges_at: list[list[tuple[int, int]]]) -> tuple[list[int], dict[int, slice]]:
    """A component's vertices in depth-first order, and by bridge the span of those that lie behind it."""
    place = {root: 0}
    earliest = {root: 0}  # the first place that an edge from the vertex's subtree leads to
    spans = {}
    path = [(root, -1, iter(edges_at[root]))]
    while path:
        vertex, entry, waiting = path[-1]
        for edge, neighbour in waiting:
            if neighbour not in place:
                earliest[neighbour] = place[neighbour] = len(place)
                path.append((neighbour, edge, iter(edges_at[neighbour])))
                break
            if edge != entry:
                earliest[vertex] = min(earliest[vertex], place[neighbour])
        else:
            path.pop()
            if path:
                parent = path[-1][0]
                earliest[parent] = min(earliest[parent], earliest[vertex])
                if earliest[vertex] == place[vertex]:
                    spans[entry] = slice(place[vertex], len(place))
    return list(place), spans
