"""Links, as DC lines."""

import re
from typing import NamedTuple

import numpy as np

from oefcore.arrays import Flags, Floats
from oefcore.formats.pypsa.buses import Islands, bus_rows
from oefcore.formats.pypsa.capacity import capacity, held_at_set_point, power_range, sized_curves, within_curves
from oefcore.formats.pypsa.component import Component
from oefcore.formats.pypsa.curves import Curve, never_falls
from oefcore.formats.pypsa.tables import Columns, Part, rows_of

_FURTHER_PORT = re.compile(r"(bus|efficiency|delay|cyclic_delay)([2-9]|[1-9]\d+)")
_EFFICIENCY_RULE = "only values above 0 and up to 1 are modelled"


class Segments(NamedTuple):
    """A piecewise link as several side by side. The last two have one row, or one for each snapshot."""

    edges: Floats  # MW at the from end, one more than there are segments
    efficiency: Floats
    cost: Floats


def read_links(links: Component, buses: Component, lacks_reactive: Flags, solved: bool) -> list[Part]:
    """The links, and then the further segments of piecewise ones. `lacks_reactive` is by bus."""
    _refuse_further_ports(links)
    size = capacity(links, "p_nom", solved)
    efficiency_curves = sized_curves(links, "efficiency", size)
    cost_curves = sized_curves(links, "marginal_cost", size)
    low, high = power_range(links, size)
    for curves in (efficiency_curves, cost_curves):
        low, high = within_curves(low, high, size, curves)
    committable = links.flags("committable")
    links.warn("committable is left out, so any flow from 0 up is allowed,", committable)
    low, high = held_at_set_point(links, np.where(committable, np.minimum(low, 0.0), low), high)
    efficiency = links.checked("efficiency", _is_a_share, _EFFICIENCY_RULE)
    what = "an efficiency below 1 loses power backwards too, where in PyPSA it makes power,"
    links.warn(what, (low < 0) & (efficiency < 1))
    columns = {
        "p_min": low,
        "p_max": high,
        "loss_fraction": 1 - efficiency,
        "cost_linear": links.values("marginal_cost", gap=0.0),
        **_reactive_limits(links, buses, lacks_reactive),
    }
    whole = rows_of(links, columns, from_bus="bus0", to_bus="bus1")
    return _split_by_segment(links, whole, size, efficiency_curves, cost_curves)


def without_reactive_source(buses: Component, generators: Component, islands: Islands) -> Flags:
    """By bus. A branch needs reactive power to carry anything, and of PyPSA's elements only generators have any."""
    supplied = islands.label[bus_rows(buses, generators, "bus")[generators.active]]
    return islands.has_branch & ~np.isin(islands.label, supplied)


def _reactive_limits(links: Component, buses: Component, lacks_reactive: Flags) -> Columns:
    columns = {}
    for end, attribute in (("from", "bus0"), ("to", "bus1")):
        supplies = lacks_reactive[bus_rows(buses, links, attribute)]
        columns[f"q_{end}_min"] = np.where(supplies, -np.inf, 0.0)
        columns[f"q_{end}_max"] = np.where(supplies, np.inf, 0.0)
    what = "reactive power without limit is supplied to the lines of an island that has no generator,"
    links.warn(what, np.isinf(columns["q_from_max"]) | np.isinf(columns["q_to_max"]))
    return columns


def _is_a_share(efficiency: Floats) -> Flags:
    return (efficiency > 0) & (efficiency <= 1)


def _refuse_further_ports(links: Component) -> None:
    """The other attributes of a port mean nothing without its bus."""
    for attribute in filter(_FURTHER_PORT.fullmatch, map(str, links.static.columns)):
        links.read.add(attribute)
        if attribute.startswith("bus"):
            links.refuse(attribute, "a link with more than two ends is not modelled", links.texts(attribute) != "")


def _split_by_segment(
    links: Component, whole: Part, size: Floats, efficiency_curves: dict[int, Curve], cost_curves: dict[int, Curve]
) -> list[Part]:
    """Segments fill in order as long as each is dearer or lossier than the last, and power has a positive price."""
    first = {name: np.array(values) for name, values in whole.columns.items()}
    further = []
    split = []
    averaged = []
    for row in sorted({*efficiency_curves, *cost_curves}):
        own = {name: values[..., [row]] for name, values in whole.columns.items()}
        segments = _segments(own, size[row], efficiency_curves.get(row), cost_curves.get(row))
        if not _fill_in_order(segments):
            averaged.append(row)
            segments = _averaged(segments)
        if not _is_a_share(segments.efficiency).all():
            links.refuse("efficiency", _EFFICIENCY_RULE, links.at([row]))
            continue
        pieces = [_piece(own, segments, number) for number in range(len(segments.edges) - 1)]
        for name, values in pieces[0].items():
            first[name][..., [row]] = values
        further += [Part(links.element, piece) for piece in pieces[1:]]
        if len(pieces) > 1:
            split.append(row)
    what = "a piecewise efficiency or marginal_cost"
    links.warn(f"{what} makes a DC line of each segment, which is exact unless prices are negative,", links.at(split))
    links.warn(f"{what} is not convex, so its mean at full flow stands in,", links.at(averaged))
    return [Part(links.element, first), *further]


def _segments(own: Columns, size: float, efficiency: Curve | None, cost: Curve | None) -> Segments:
    curves = [curve for curve in (efficiency, cost) if curve is not None]
    shares = np.unique(np.concatenate([curve.shares for curve in curves]))
    shares = shares[shares <= min(curve.shares[-1] for curve in curves)]

    def slopes(curve: Curve, totals: Floats) -> Floats:
        return (np.diff(np.interp(shares, curve.shares, totals)) / np.diff(shares))[None]

    def flat(values: Floats) -> Floats:
        return np.repeat(values, len(shares) - 1, axis=1)

    # Rounding may leave the slope of a lossless segment a hair above 1.
    kept = (
        flat(1 - own["loss_fraction"]) if efficiency is None else slopes(efficiency, efficiency.delivered()).round(12)
    )
    paid = flat(own["cost_linear"]) if cost is None else slopes(cost, cost.total_cost())
    return Segments(shares * size, kept, paid)


def _fill_in_order(segments: Segments) -> bool:
    efficiency = segments.efficiency[0]
    return never_falls(-efficiency) and never_falls(segments.cost[0]) and bool(_is_a_share(efficiency).all())


def _averaged(segments: Segments) -> Segments:
    weights = np.diff(segments.edges)
    efficiency = np.average(segments.efficiency, axis=1, weights=weights, keepdims=True)
    cost = np.average(segments.cost, axis=1, weights=weights, keepdims=True)
    return Segments(segments.edges[[0, -1]], efficiency, cost)


def _piece(own: Columns, segments: Segments, number: int) -> Columns:
    """The first keeps the link's name."""
    start = segments.edges[number]
    width = segments.edges[number + 1] - start
    return own | {
        "id": own["id"] + (f" segment {number + 1}" if number else ""),
        "p_min": np.clip(own["p_min"] - start, 0.0, width),
        "p_max": np.clip(own["p_max"] - start, 0.0, width),
        "loss_fraction": 1 - segments.efficiency[:, [number]],
        "cost_linear": segments.cost[:, [number]],
    }
