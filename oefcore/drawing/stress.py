"""Places for the vertices of a connected graph, such that distances on the page follow the hops between them.

It starts from pivot MDS (Brandes and Pich, 2007), and improves that by stress majorization (Gansner, Koren and North,
2005) over a sparse set of pairs: near neighbours, and every vertex with a few pivots (Ortmann, Klimenta and Brandes,
2016). So time and memory grow with the size of the graph, and not with its square. Points are complex numbers.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from oefcore.arrays import Array, Floats, Indices

_MOST_PIVOT_PAIRS = 200_000
_LEAST_PIVOTS = 30
_ROUNDS = 200
_MOST_NEAR_PAIRS = 1_000_000  # a hub with thousands of neighbours would pair them all


def stress_layout(count: int, start: Indices, end: Indices) -> Floats:
    """Rows of x and y, at about one unit for each edge."""
    edges = sparse.coo_array((np.ones(len(start)), (start, end)), (count, count))
    graph = sparse.csr_array((edges + edges.T) > 0, dtype=float)
    pivots, hops = _far_apart(graph, min(count, max(_LEAST_PIVOTS, _MOST_PIVOT_PAIRS // count)))
    # Vertices with the same neighbours would start on one spot, and never part.
    jitter = np.random.default_rng(0).normal(0, 0.05, (count, 2))
    points = ((_classical_scaling(hops) + jitter) @ np.array([1, 1j])).astype(np.complex64)
    one, other, near_hops = _near_pairs(graph)
    near_weights = near_hops**-2.0
    # A pivot stands for the vertices that are nearest to it.
    represented = np.bincount(hops.argmin(axis=1), minlength=len(pivots))
    is_far = hops > near_hops.max()
    far_weights = (np.where(is_far, represented, 0) / np.maximum(hops, 1) ** 2).astype(np.float32)
    total_weights = far_weights.sum(axis=1) + np.bincount(one, near_weights, count)
    near_sums = sparse.csr_array((near_weights, (one, np.arange(len(one)))), (count, len(one)))
    for _ in range(_ROUNDS):
        far = (far_weights * _wanted(points[:, None], points[pivots], hops)).sum(axis=1)
        near = near_sums @ _wanted(points[one], points[other], near_hops)
        points = ((points + 3 * (far + near) / total_weights) / 4).astype(np.complex64)  # a full step can oscillate
    return np.column_stack([points.real, points.imag]).astype(float)


def _wanted(points: Array, partners: Array, hops: Array) -> Array:
    """Where each point would stand at the right distance from its partner."""
    apart = points - partners
    return partners + apart * (hops / (np.abs(apart) + np.float32(1e-6)))


def _far_apart(graph: sparse.csr_array, count: int) -> tuple[Indices, Array]:
    """Pivots, each the farthest from those before it, and the hops from every vertex to each."""
    pivots = [0]
    hops = [shortest_path(graph, "D", indices=0)]
    to_nearest = hops[0]
    while len(pivots) < count:
        pivots.append(int(to_nearest.argmax()))
        hops.append(shortest_path(graph, "D", indices=pivots[-1]))
        to_nearest = np.minimum(to_nearest, hops[-1])
    return np.array(pivots), np.column_stack(hops).astype(np.float32)


def _classical_scaling(hops: Array) -> Floats:
    squares = hops.astype(float) ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    sizes, directions = np.linalg.eigh(centred.T @ centred)
    points = centred @ directions[:, -2:] / np.maximum(sizes[-2:], 1e-9) ** 0.25
    return points * hops.max() / np.ptp(points, axis=0).max()


def _near_pairs(graph: sparse.csr_array) -> tuple[Indices, Indices, Floats]:
    """The ordered pairs that are one or two hops apart, and those hops."""
    degrees = graph.sum(axis=1)
    within_two = graph @ graph + graph if degrees @ degrees <= _MOST_NEAR_PAIRS else graph
    pairs = sparse.coo_array(2.0 * (within_two > 0) - graph)
    distinct = pairs.row != pairs.col
    return pairs.row[distinct], pairs.col[distinct], pairs.data[distinct]
