"""Kernels that run at every search node: shrinking a market's box, and the rows that depend on it."""

import numpy as np

from oefcore.arrays import Array, Flags, Floats, Indices
from oefcore.conic.jit import helper, kernel
from oefcore.conic.program import NONNEGATIVE, ZERO

_EMPTY = 1e-6  # bounds crossed by more than this prove a box empty
_POINT = 1e-9  # a range narrower than this is a point
_POSITIVE = 1e-6  # a slack or dual above this forces its partner to zero
_HUGE = 1e6  # larger derived bounds would only harm the solver
ROW_WIDTH = 3


@helper
def _narrow(lower: Floats, upper: Floats, j: int, low: float, high: float) -> int:
    """Apply new bounds. Returns 1 if they gained enough to matter, and a large negative number if none is left."""
    if not (low > lower[j] or high < upper[j]):
        return 0
    if low > upper[j] + _EMPTY * (1 + abs(low)) or high < lower[j] - _EMPTY * (1 + abs(high)):
        return -(1 << 30)
    width = upper[j] - lower[j]
    if width == 0:
        return 0
    if low >= upper[j] - _POINT:
        lower[j] = upper[j]
        return 1
    if high <= lower[j] + _POINT:
        upper[j] = lower[j]
        return 1
    step = max(1e-3 * min(width, 1.0), 1e-7)
    gained = 0
    if high - low < _POINT:
        lower[j] = upper[j] = min(max(low, lower[j]), upper[j])
        return 1
    if low > lower[j] + step and abs(low) < _HUGE:
        lower[j], gained = low, 1
    if high < upper[j] - step and abs(high) < _HUGE:
        upper[j], gained = high, 1
    return gained


@helper
def _along_rows(
    matrix: tuple[Indices, Indices, Floats, Floats, Array], lower: Floats, upper: Floats, back: bool
) -> int:
    indptr, indices, data, offset, kinds = matrix
    gained = 0
    for step in range(len(offset)):
        i = len(offset) - 1 - step if back else step
        if kinds[i] > NONNEGATIVE:
            continue
        least, most, open_below, open_above = offset[i], offset[i], 0, 0
        for k in range(indptr[i], indptr[i + 1]):
            one, other = data[k] * lower[indices[k]], data[k] * upper[indices[k]]
            small, big = min(one, other), max(one, other)
            open_below, least = (open_below + 1, least) if small == -np.inf else (open_below, least + small)
            open_above, most = (open_above + 1, most) if big == np.inf else (open_above, most + big)
        for k in range(indptr[i], indptr[i + 1]):
            one, other = data[k] * lower[indices[k]], data[k] * upper[indices[k]]
            small, big = min(one, other), max(one, other)
            low, high = -np.inf, np.inf  # of this entry's term
            if open_above == int(big == np.inf):
                low = -most if big == np.inf else big - most
            if kinds[i] == ZERO and open_below == int(small == -np.inf):
                high = -least if small == -np.inf else small - least
            if abs(data[k]) > 1e-7:
                low, high = (low / data[k], high / data[k]) if data[k] > 0 else (high / data[k], low / data[k])
                gained += _narrow(lower, upper, indices[k], low, high)
        if gained < 0:
            break
    return gained


@helper
def _times(a: float, b: float) -> float:
    return 0.0 if a == 0 or b == 0 else a * b


@helper
def _along_products(products: tuple[Indices, Indices, Indices], lower: Floats, upper: Floats) -> int:
    gained = 0
    for n in range(len(products[0])):
        w, a, b = products[0][n], products[1][n], products[2][n]
        ll, lu = _times(lower[a], lower[b]), _times(lower[a], upper[b])
        ul, uu = _times(upper[a], lower[b]), _times(upper[a], upper[b])
        gained += _narrow(lower, upper, w, min(ll, lu, ul, uu), max(ll, lu, ul, uu))
        if lower[a] >= 0 and lower[b] >= 0 and gained >= 0:
            # Dividing magnifies rounding, so give it room.
            least, most = max(lower[w] - 1e-8, 0.0), max(upper[w], 0.0) + 1e-8
            if a == b:
                gained += _narrow(lower, upper, a, np.sqrt(least), np.sqrt(most))
            else:
                for one, other in ((a, b), (b, a)):
                    high = most / lower[other] if lower[other] > 1e-4 else np.inf
                    gained += _narrow(lower, upper, one, least / max(upper[other], 1e-4), high)
        if gained < 0:
            break
    return gained


@helper
def _along_pairs(pairs: tuple[Indices, Floats, Floats, Indices], lower: Floats, upper: Floats) -> int:
    primal, sign, anchor, dual = pairs
    gained = 0
    for n in range(len(primal)):
        j = primal[n]
        if (lower[j] - anchor[n] if sign[n] > 0 else anchor[n] - upper[j]) > _POSITIVE:
            gained += _narrow(lower, upper, dual[n], -np.inf, 0.0)
        elif lower[dual[n]] > _POSITIVE:
            gained += _narrow(lower, upper, j, anchor[n], anchor[n])
        if gained < 0:
            break
    return gained


@helper
def _along_pressures(
    arcs: tuple[Indices, Indices, Floats, Floats, Indices, Indices],
    nodes: tuple[Floats, Floats, Indices, Indices],
    lower: Floats,
    upper: Floats,
    needed: Flags,
) -> int:
    """Zero the pressure duals that lie on no chain of tight arcs from an upper pressure limit to a lower one.

    `offered` is the highest squared pressure that a node can count on at the largest flows, and `wanted` the lowest
    that suffices downstream. Only where they meet can a chain be tight.
    """
    leader, led, factor, resistance, squared, dual = arcs
    u_min, u_max, at_min, at_max = nodes
    offered, wanted, moving = u_max.copy(), u_min.copy(), True
    for _ in range(2 * len(u_min) + 20):
        moving = False
        for n in range(len(leader)):
            m, k, drop = leader[n], led[n], _times(resistance[n], upper[squared[n]])
            after = u_min[k] if drop == np.inf else max(factor[n] * offered[m] - drop, u_min[k])
            before = min((wanted[k] + drop) / factor[n], u_max[m])
            if after < offered[k]:
                offered[k], moving = after, True
            if before > wanted[m]:
                wanted[m], moving = before, True
        if not moving:
            break
    gained = 0
    for n in range(len(leader)):
        drop = _times(resistance[n], upper[squared[n]])
        needed[n] = moving or factor[n] * offered[leader[n]] <= wanted[led[n]] + drop + _POSITIVE
        if not needed[n]:
            gained += _narrow(lower, upper, dual[n], -np.inf, 0.0)
    for m in range(0 if moving else len(u_min)):
        if offered[m] > u_min[m] + _POSITIVE:
            gained += _narrow(lower, upper, at_min[m], -np.inf, 0.0)
        if wanted[m] < u_max[m] - _POSITIVE:
            gained += _narrow(lower, upper, at_max[m], -np.inf, 0.0)
    return gained


@kernel(5, 6)
def shrink_box(
    matrix: tuple[Indices, Indices, Floats, Floats, Array],
    products: tuple[Indices, Indices, Indices],
    pairs: tuple[Indices, Floats, Floats, Indices],
    arcs: tuple[Indices, Indices, Floats, Floats, Indices, Indices],
    nodes: tuple[Floats, Floats, Indices, Indices],
    lower: Floats,
    upper: Floats,
) -> tuple[bool, Flags]:
    """Propagate bounds in place. Returns whether anything is left, and the arcs whose pressure rows can bind."""
    needed = np.ones(len(arcs[0]), np.bool_)
    for sweep in range(60):
        gained = _along_rows(matrix, lower, upper, sweep % 2 == 1) + _along_products(products, lower, upper)
        gained += _along_pairs(pairs, lower, upper) + _along_pressures(arcs, nodes, lower, upper, needed)
        if gained <= 0:
            return gained == 0, needed
    return True, needed


@helper
def _put(rows: tuple[Indices, Floats, Floats], count: int, at: tuple[int, int, int], row: tuple[float, ...]) -> int:
    """Write row[0]·x[at[0]] + row[1]·x[at[1]] + row[2]·x[at[2]] + row[3] ≥ 0, unless a bound in it is open."""
    if not abs(row[1]) + abs(row[2]) + abs(row[3]) < _HUGE:
        return count
    for k in range(ROW_WIDTH):
        rows[0][count, k], rows[1][count, k] = at[k], row[k]
    if at[1] == at[2]:
        rows[1][count, 1], rows[1][count, 2] = row[1] + row[2], 0.0
    rows[2][count] = row[3]
    return count + 1


@kernel()
def envelope_rows(
    products: tuple[Indices, Indices, Indices],
    wanted: Flags,
    pairs: tuple[Indices, Floats, Floats, Indices],
    pipes: tuple[Indices, Indices, Indices, Indices],
    lower: Floats,
    upper: Floats,
) -> tuple[Indices, Floats, Floats]:
    """Linear rows, each ≥ 0, that hold for the products and pairs within the box."""
    room = 4 * len(wanted) + len(pairs[0]) + len(pipes[0])
    rows = np.empty((room, ROW_WIDTH), np.int32), np.empty((room, ROW_WIDTH)), np.empty(room)
    count = 0
    for n in range(len(wanted)):
        w, a, b = products[0][n], products[1][n], products[2][n]
        if not wanted[n]:
            continue
        if lower[a] == upper[a] or lower[b] == upper[b]:
            fixed, free = (a, b) if lower[a] == upper[a] else (b, a)
            count = _put(rows, count, (w, free, free), (1.0, -lower[fixed], 0.0, _POINT))
            count = _put(rows, count, (w, free, free), (-1.0, lower[fixed], 0.0, _POINT))
            continue
        count = _put(rows, count, (w, a, b), (-1.0, upper[b], lower[a], -lower[a] * upper[b]))
        if a != b:  # a square's underside is a cone
            count = _put(rows, count, (w, a, b), (-1.0, lower[b], upper[a], -upper[a] * lower[b]))
            count = _put(rows, count, (w, a, b), (1.0, -lower[b], -lower[a], lower[a] * lower[b]))
            count = _put(rows, count, (w, a, b), (1.0, -upper[b], -upper[a], upper[a] * upper[b]))
    for n in range(len(pairs[0])):
        j, sign, anchor, dual = pairs[0][n], pairs[1][n], pairs[2][n], pairs[3][n]
        reach = upper[j] - anchor if sign > 0 else anchor - lower[j]
        if _POSITIVE < reach < np.inf and _POSITIVE < upper[dual] < np.inf:
            count = _put(rows, count, (dual, j, j), (-1 / upper[dual], -sign / reach, 0.0, 1 + sign * anchor / reach))
    for n in range(len(pipes[0])):  # μ·(f - lowest)·(highest - f) ≥ 0
        flow, mu, z, t = pipes[0][n], pipes[1][n], pipes[2][n], pipes[3][n]
        if upper[mu] > 0:
            count = _put(rows, count, (t, z, mu), (-1.0, lower[flow] + upper[flow], -lower[flow] * upper[flow], 0.0))
    return rows[0][:count], rows[1][:count], rows[2][:count]


@helper
def _signed_root(value: float) -> float:
    return np.sqrt(value) if value >= 0 else -np.sqrt(-value)


@helper
def _along_pipes(pipes: tuple[Indices, Indices, Floats, Array, bool], lower: Floats, upper: Floats) -> int:
    flow, drop, resistance, direction, exact = pipes
    gained = 0
    for n in range(len(flow)):
        f, d, r = flow[n], drop[n], resistance[n]
        low, high = _signed_root((lower[d] - _POINT) / r), _signed_root((upper[d] + _POINT) / r)
        gained += _narrow(lower, upper, f, low if exact else min(low, 0.0), high if exact else max(high, 0.0))
        low, high = r * lower[f] * abs(lower[f]), r * upper[f] * abs(upper[f])
        gained += _narrow(
            lower,
            upper,
            d,
            low if exact or direction[n] > 0 else -np.inf,
            high if exact or direction[n] < 0 else np.inf,
        )
        if gained < 0:
            break
    return gained


@kernel(4, 5)
def shrink_flows(
    matrix: tuple[Indices, Indices, Floats, Floats, Array],
    pipes: tuple[Indices, Indices, Floats, Array, bool],
    ratios: tuple[Indices, Indices, Floats],
    squares: tuple[Indices, Indices, Indices],
    lower: Floats,
    upper: Floats,
) -> bool:
    """Propagate the bounds of a network's flows and pressures in place. Returns whether anything is left."""
    leader, led, factor = ratios
    for sweep in range(60):
        gained = _along_rows(matrix, lower, upper, sweep % 2 == 1) + _along_pipes(pipes, lower, upper)
        gained += _along_products(squares, lower, upper)
        for n in range(len(leader)):
            gained += _narrow(lower, upper, led[n], -np.inf, factor[n] * upper[leader[n]])
            gained += _narrow(lower, upper, leader[n], lower[led[n]] / factor[n], np.inf)
        if gained <= 0:
            return gained == 0
    return True
