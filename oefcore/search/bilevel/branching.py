"""Where to branch, and the children that it makes."""

from typing import NamedTuple

import numpy as np

from oefcore.arrays import Floats
from oefcore.formulations.gas.flow_hull import FlowBox, FlowHull
from oefcore.search import settings
from oefcore.search.bilevel.regions import Region
from oefcore.subproblems.clearing import Clearing

Children = tuple[Region | None, Region | None]


class Violation(NamedTuple):
    """Where a relaxed point departs most from an optimal clearing, and by how much money."""

    size: float
    pair: int  # or -1 for a product
    column: int
    mostly_products: bool = False


def worst_violation(region: Region, x: Floats) -> Violation:
    relaxation, box, pairs = region.relaxation, region.box, region.relaxation.pairs
    slack, dual = pairs.sign * (x[pairs.primal] - pairs.anchor), x[pairs.dual]
    # An idle two-way pipe may split two prices only if it cannot turn, which shows once its flow is fixed.
    slack[relaxation.turning] += dual[relaxation.turning] > settings.TURNING_RENT
    ranges, errors = relaxation.product_errors(box, x)
    columns, sizes = np.append(pairs.primal, ranges), np.append(slack * dual, errors)
    sizes[(box.upper - box.lower)[columns] < settings.NARROWEST] = 0.0
    worst = int((sizes * np.where(np.arange(len(sizes)) < len(slack), settings.PAIR_PRIORITY, 1.0)).argmax())
    pair, by_products = worst if worst < len(slack) else -1, int(sizes.argmax()) >= len(slack)
    return Violation(float(sizes[worst]) * relaxation.net.money, pair, int(columns[worst]), by_products)


def blind_violation(region: Region) -> Violation:
    """A place to branch when no relaxed point is known."""
    choice = next(iter([*region.open_pairs(of_wells=True), *region.open_pairs()]), None)
    if choice is None:
        return Violation(0.0, -1, 0)
    return Violation(np.inf, int(choice), int(region.relaxation.pairs.primal[choice]))


def branch(region: Region, violation: Violation, x: Floats | None) -> Children:
    """Parts that hold all the region's optimal clearings between them, but not the relaxed point.

    For a pair, the first has its dual at zero and the second its slack.
    """
    j, pairs = violation.column, region.relaxation.pairs
    if violation.pair < 0:
        assert x is not None
        return _branch_at(region, j, branching_point(region.box.lower[j], region.box.upper[j], x[j]))
    anchor = pairs.anchor[violation.pair]
    return region.narrowed(pairs.dual[violation.pair], -np.inf, 0.0), region.narrowed(j, anchor, anchor)


def branching_point(low: float, high: float, value: float) -> float:
    if high - low < np.inf:
        margin = settings.EDGE_SHARE * (high - low)
        return max(min(value, high - margin), low + margin)
    if low > -np.inf:
        return low + 2 * max(value - low, settings.OPEN_STEP)
    return high - 2 * max(high - value, settings.OPEN_STEP) if high < np.inf else value


def _branch_at(region: Region, column: int, value: float) -> Children:
    return region.narrowed(column, -np.inf, value), region.narrowed(column, value, np.inf)


def separate(region: Region, first: Clearing, second: Clearing) -> Children | None:
    """A part for each clearing, halfway between them: in the price that matters most, or else in a burn.

    A well's limit would not do, since a clearing on its price step has neither slack nor dual, and lies in both parts.
    """
    relaxation, box = region.relaxation, region.box
    bought = np.abs(first.burn) + np.abs(second.burn)
    for columns, one, other, weight in (
        (relaxation.price[relaxation.net.units.node], first.unit_prices, second.unit_prices, bought),
        (relaxation.gas.burn, first.burn, second.burn, 1.0),
    ):
        unit = int((np.abs(one - other) * weight).argmax())
        j, middle = int(columns[unit]), (one[unit] + other[unit]) / 2
        if abs(one[unit] - middle) >= settings.APART and box.lower[j] < middle < box.upper[j]:
            below, above = _branch_at(region, j, middle)
            return (below, above) if one[unit] < middle else (above, below)
    return None


def flow_error(hull: FlowHull, box: FlowBox, x: Floats) -> float:
    return float(max(errors.max(initial=0.0) for errors in hull.errors(box, x)))


def branch_flows(hull: FlowHull, box: FlowBox, x: Floats | None) -> list[FlowBox | None]:
    """On a direction, a flow's range or a pressure's, with the side that the point leans to first. Empty if none is
    open.
    """
    choices = (box.direction == 0) & (np.arange(len(box.direction)) >= hull.exact * hull.pipe_count)
    if x is None:
        return _directed(hull, box, int(choices.argmax()), 1) if choices.any() else []
    by_arc, by_node = hull.errors(box, x)
    sizes = np.append(by_arc * np.where(choices, settings.PAIR_PRIORITY, 1.0), by_node)
    if not hull.exact and choices.any():  # with every direction known, no pressure needs splitting
        sizes[len(by_arc) :], sizes[: len(by_arc)] = 0.0, sizes[: len(by_arc)] + choices * settings.NARROWEST
    worst = int(sizes.argmax())
    if worst < len(by_arc) and choices[worst]:
        return _directed(hull, box, worst, -1 if hull.rounded(box, x)[0][worst] else 1)
    j = hull.columns.gas.flow[worst] if worst < len(by_arc) else hull.columns.pressure[worst - len(by_arc)]
    low, high = box.lower[j], box.upper[j]
    point = 0.0 if min(-low, high) > settings.IDLE else branching_point(low, high, x[j])
    below, above = box.upper.copy(), box.lower.copy()
    below[j] = above[j] = point
    children = [hull.box(box.lower, below, box.direction), hull.box(above, box.upper, box.direction)]
    return children[:: 1 if x[j] <= point else -1]


def _directed(hull: FlowHull, box: FlowBox, arc: int, first: int) -> list[FlowBox | None]:
    own = np.arange(len(box.direction)) == arc
    return [
        hull.box(box.lower, box.upper, np.where(own, way, box.direction).astype(np.int8)) for way in (first, -first)
    ]
