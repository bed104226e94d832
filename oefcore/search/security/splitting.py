"""Which outages split a grid."""

import numpy as np
from scipy.sparse.csgraph import depth_first_order

from oefcore.arrays import Flags, Indices
from oefcore.graphs import adjacency, components


def bridges(start: Indices, end: Indices, is_reference: Flags) -> Flags:
    """By branch: whether it lies on no loop (Tarjan, 1974). Each island has one reference bus."""
    top = len(is_reference)  # a bus above all islands, from which one search reaches them all
    roots = np.flatnonzero(is_reference)
    graph = adjacency(
        top + 1, np.concatenate([start, end, np.full(len(roots), top)]), np.concatenate([end, start, roots])
    )
    order, parent = depth_first_order(graph, top)
    visited = np.argsort(order)
    deeper = np.where(visited[start] > visited[end], start, end)
    higher = start + end - deeper

    # Of parallel branches between a bus and its parent, the first is in the tree and the others close loops.
    to_parent = np.flatnonzero(parent[deeper] == higher)
    in_tree = np.zeros(len(start), bool)
    in_tree[to_parent[np.unique(deeper[to_parent], return_index=True)[1]]] = True

    earliest = visited.copy()  # of the buses that a loop reaches from each bus's subtree
    np.minimum.at(earliest, deeper[~in_tree], visited[higher[~in_tree]])
    reached = earliest.tolist()
    for bus, above in zip(order[:0:-1].tolist(), parent[order[:0:-1]].tolist(), strict=True):
        reached[above] = min(reached[above], reached[bus])
    return in_tree & (np.array(reached)[deeper] == visited[deeper])


def splits(start: Indices, end: Indices, bus_count: int, lost: Indices) -> bool:
    """Whether losing these branches together parts the two ends of any."""
    island = components(bus_count, np.delete(start, lost), np.delete(end, lost))
    return bool((island[start[lost]] != island[end[lost]]).any())
