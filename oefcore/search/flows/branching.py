"""Where a box of gas flows is split."""

import numpy as np

from oefcore.arrays import Flags, Floats
from oefcore.formulations.gas.flow_hull import FlowBox, FlowHull
from oefcore.search import settings
from oefcore.search.tightening import branching_point


def flow_error(hull: FlowHull, box: FlowBox, x: Floats) -> float:
    """How far the relaxed point x is from a real flow."""
    return float(max(errors.max(initial=0.0) for errors in hull.errors(box, x)))


def branch_flows(hull: FlowHull, box: FlowBox, x: Floats | None) -> list[FlowBox | None]:
    """Split a direction, a flow's range or a pressure's. The side that the relaxed point x leans to comes first.

    Without a point only a direction can be split, and where none is open there are no children.
    """
    undirected = _undirected(hull, box)
    if x is None:
        return _split_direction(hull, box, int(undirected.argmax()), 1) if undirected.any() else []

    by_arc, by_node = hull.errors(box, x)
    by_arc = by_arc * np.where(undirected, settings.PAIR_PRIORITY, 1.0)
    if not hull.exact and undirected.any():  # with every direction known, no pressure needs splitting
        by_arc = np.where(undirected, by_arc + settings.NARROWEST, by_arc)
        by_node = np.zeros(len(by_node))
    worst = int(np.append(by_arc, by_node).argmax())
    if worst >= len(by_arc):
        return _split_range(hull, box, hull.columns.pressure[worst - len(by_arc)], x)
    if undirected[worst]:
        backwards, _ = hull.rounded(box, x)
        return _split_direction(hull, box, worst, -1 if backwards[worst] else 1)
    return _split_range(hull, box, hull.columns.gas.flow[worst], x)


def _undirected(hull: FlowHull, box: FlowBox) -> Flags:
    """By arc: whether its direction is still to be chosen. Under the exact law a pipe has none."""
    undirected = box.direction == 0
    if hull.exact:
        undirected[: hull.pipe_count] = False
    return undirected


def _split_direction(hull: FlowHull, box: FlowBox, arc: int, first: int) -> list[FlowBox | None]:
    children = []
    for way in (first, -first):
        direction = box.direction.copy()
        direction[arc] = way
        children.append(hull.box(box.lower, box.upper, direction))
    return children


def _split_range(hull: FlowHull, box: FlowBox, column: int, x: Floats) -> list[FlowBox | None]:
    low = box.lower[column]
    high = box.upper[column]
    has_both_signs = min(-low, high) > settings.IDLE
    point = 0.0 if has_both_signs else branching_point(low, high, x[column])
    upper = box.upper.copy()
    lower = box.lower.copy()
    upper[column] = point
    lower[column] = point
    below = hull.box(box.lower, upper, box.direction)
    above = hull.box(lower, box.upper, box.direction)
    return [below, above] if x[column] <= point else [above, below]
