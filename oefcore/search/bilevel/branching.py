"""Where a market's region is split, and the parts that this makes."""

from typing import NamedTuple

import numpy as np

from oefcore.arrays import Floats, Indices
from oefcore.search import settings
from oefcore.search.bilevel.regions import Region
from oefcore.search.tightening import branching_point
from oefcore.subproblems.clearing import Clearing

Children = tuple[Region | None, Region | None]


class Violation(NamedTuple):
    """Where a relaxed point departs most from an optimal clearing, and by how much money."""

    size: float
    pair: int | None  # a complementarity pair, or None for a product
    column: int  # the pair's primal variable, or the product's factor that is to be split
    mostly_products: bool = False


def worst_violation(region: Region, x: Floats) -> Violation:
    relaxation = region.relaxation
    pairs = relaxation.pairs
    slack = pairs.sign * (x[pairs.primal] - pairs.anchor)
    dual = x[pairs.dual]
    # An idle two-way pipe may split two prices only if it cannot turn, which shows once its flow is fixed.
    slack[relaxation.turning[dual[relaxation.turning] > settings.TURNING_RENT]] += 1.0
    factors, errors = relaxation.product_errors(region.box, x)

    columns = np.append(pairs.primal, factors)
    sizes = np.append(slack * dual, errors)
    sizes[(region.box.upper - region.box.lower)[columns] < settings.NARROWEST] = 0.0
    is_pair = np.arange(len(sizes)) < len(slack)
    worst = int(np.where(is_pair, settings.PAIR_PRIORITY * sizes, sizes).argmax())
    return Violation(
        size=float(sizes[worst]) * relaxation.net.money,
        pair=worst if is_pair[worst] else None,
        column=int(columns[worst]),
        mostly_products=not is_pair[sizes.argmax()],
    )


def blind_violation(region: Region) -> Violation:
    """A place to branch when no relaxed point is known."""
    pair = next(iter([*region.open_pairs(of_wells=True), *region.open_pairs()]), None)
    if pair is None:
        return Violation(0.0, None, 0)
    return Violation(np.inf, int(pair), int(region.relaxation.pairs.primal[pair]))


def branch(region: Region, violation: Violation, x: Floats | None) -> Children:
    """Parts that hold all the region's optimal clearings between them, but not the relaxed point."""
    column = violation.column
    if violation.pair is None:
        assert x is not None
        point = branching_point(region.box.lower[column], region.box.upper[column], x[column])
        return _split_at(region, column, point)
    pairs = region.relaxation.pairs
    limit = pairs.anchor[violation.pair]
    without_price = region.narrowed(pairs.dual[violation.pair], -np.inf, 0.0)
    at_limit = region.narrowed(column, limit, limit)
    return without_price, at_limit


def separate(region: Region, first: Clearing, second: Clearing) -> Children | None:
    """A part for each clearing, halfway between them: in the price that matters most, or else in a burn.

    A well's limit would not do, since a clearing on its price step has neither slack nor dual, and lies in both parts.
    """
    relaxation = region.relaxation
    bought = np.abs(first.burn) + np.abs(second.burn)
    in_prices = relaxation.price[relaxation.net.units.node], first.unit_prices, second.unit_prices, bought
    in_burns = relaxation.gas.burn, first.burn, second.burn, 1.0
    for columns, one, other, weight in (in_prices, in_burns):
        unit = int((np.abs(one - other) * weight).argmax())
        column = int(columns[unit])
        middle = (one[unit] + other[unit]) / 2
        if abs(one[unit] - middle) >= settings.APART and region.box.lower[column] < middle < region.box.upper[column]:
            below, above = _split_at(region, column, middle)
            return (below, above) if one[unit] < middle else (above, below)
    return None


def key_columns(region: Region, x: Floats) -> Indices:
    """The ranges that are worth tightening: what blurs the payment most, and then the prices paid."""
    relaxation = region.relaxation
    width = np.minimum(region.box.upper - region.box.lower, settings.WIDEST)
    prices = np.unique(relaxation.price[relaxation.net.units.node])
    columns = np.append(relaxation.blurring(x, width, settings.KEY_PIPES), prices)
    return columns[width[columns] > settings.WORTH_TIGHTENING]


def _split_at(region: Region, column: int, value: float) -> Children:
    return region.narrowed(column, -np.inf, value), region.narrowed(column, value, np.inf)
