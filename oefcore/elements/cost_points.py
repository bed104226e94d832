"""Piecewise-linear costs: from points to the lines whose maximum they are."""

from typing import Any, NamedTuple

import numpy as np

from oefcore.arrays import Flags, Floats, Indices
from oefcore.elements.commitment.state import state_of
from oefcore.elements.commitment.tight import OpenUnits, add_cost_segments
from oefcore.elements.generators import is_gas_fired
from oefcore.elements.kind import Inspector, Kind
from oefcore.elements.offer import Offer
from oefcore.tables.columns import Column, Layout, flag, reference
from oefcore.tables.system import Rows

COLUMNS = (
    reference("generator", "generators", "whose cost it adds to; the curve is convex, and goes on past its ends"),
    Column("output", "MW or MVAr", "where the point lies"),
    Column("cost", "money/h", "at that output"),
    flag("reactive", "the curve prices q", False),
)
# A point may lie this far above its neighbours' chord, relative to their costs, and still count as rounding.
_ROUNDING = 1e-5


class Segments(NamedTuple):
    first: Indices  # the point at which each starts
    slope: Floats
    intercept: Floats
    # By point, in the table's order:
    lone: Flags
    repeated: Flags
    concave: Flags


def cost_segments(points: Any, generator: Indices) -> Segments:
    # Sorted, with each exact repeat of a point dropped.
    order = np.unique(np.c_[generator, points.reactive, points.output, points.cost], axis=0, return_index=True)[1]
    curve, x, y = (2 * generator + points.reactive)[order], points.output[order], points.cost[order]
    joined = curve[1:] == curve[:-1]
    lone, repeated, concave = (np.zeros(len(points), bool) for _ in range(3))
    lone[order] = ~(np.append(joined, False) | np.append(False, joined))
    repeated[order[1:]] = joined & (x[1:] == x[:-1])
    with np.errstate(divide="ignore", invalid="ignore"):
        slope = np.diff(y) / np.diff(x)
        chord = y[:-2] + (y[2:] - y[:-2]) * (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
        intercept = y[:-1] - slope * x[:-1]
    allowed = _ROUNDING * np.maximum(np.abs(y[2:]), np.abs(y[:-2]))
    concave[order[1:-1]] = joined[1:] & joined[:-1] & (y[1:-1] - chord > allowed)
    return Segments(order[:-1][joined], slope[joined], intercept[joined], lone, repeated, concave)


def check(points: Inspector) -> None:
    table = points.table
    if np.isnan(table.output + table.cost + points.target("generator", "p_max")).any():
        return
    segments = cost_segments(table, np.unique(table.generator, return_inverse=True)[1])
    points.flag("output", segments.lone, "a piecewise cost needs at least two points")
    points.flag("output", segments.repeated, "the output {output:g} appears twice, with different costs")
    points.flag("cost", segments.concave, "the piecewise cost is not convex at the output {output:g}")


def dispatch(points: Rows, offer: Offer) -> None:
    """A curve counts only while its generator is on."""
    generators = points.via("generator")
    state = state_of(generators)
    own = ~is_gas_fired(generators) & (offer.prices_reactive | ~points.reactive)
    _add_curves(points[own & (state.on | (state.is_open & points.reactive))], offer)
    if len(switched := points[own & state.is_open & points.reactive]):
        _waive_while_off(switched, offer)
    if len(switched := points[own & state.is_open & ~points.reactive]):
        _add_switched_curves(switched, offer)


def _add_curves(points: Rows, offer: Offer) -> None:
    if len(points):
        segments = cost_segments(points, points.at("generator"))
        starts = points[segments.first]
        p, q = (offer.find(name, starts.via("generator")) for name in "pq")
        offer.piecewise_cost(np.where(starts.reactive, q, p), segments.slope, segments.intercept)


def _waive_while_off(points: Rows, offer: Offer) -> None:
    """Takes back what each curve costs at 0, in proportion as its unit is off."""
    segments = cost_segments(points, points.at("generator"))
    generators = points[segments.first].via("generator")
    _, first, curve = np.unique(generators.index, return_index=True, return_inverse=True)
    at_zero = np.full(len(first), -np.inf)
    np.maximum.at(at_zero, curve, segments.intercept)
    units = generators[first]
    offer.cost(offer.find("on", units), at_zero)
    offer.fixed_cost(units, -at_zero)


def _add_switched_curves(points: Rows, offer: Offer) -> None:
    segments = cost_segments(points, points.at("generator"))
    starts = points[segments.first]
    rows = starts.via("generator").index
    has_next = np.append(rows[1:] == rows[:-1], False)
    ends = np.where(has_next, np.roll(starts.output, -1), np.inf)
    add_cost_segments(OpenUnits(points.system, offer), rows, ends, segments.slope, segments.intercept)


KIND = Kind(
    "cost_points", Layout("cost point of generator", COLUMNS, unique=False), "power", check=check, dispatch=dispatch
)
