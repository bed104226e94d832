"""The gas networks drawn with prices, pressures and binding limits."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from oefcore.arrays import Flags, Floats, Indices
from oefcore.case.case import Case, system_of
from oefcore.errors import CaseError, require
from oefcore.results.figures import Target, drawing, require_answer, short
from oefcore.results.result import Result
from oefcore.tables.system import System

_MOST_NODES = 3000
_INCHES_PER_STEP = 0.72
_NODE_POINTS = 29
_NEAR = 1e-5
_BINDING, _PLAIN = "#d62728", "#555555"
_ARCS = {"pipes": ("-", 1.2), "compressors": ("-", 3.5), "valves": (":", 1.2), "regulators": ("--", 1.2)}


def plot_network(case: Case, result: Result, path: Target = None) -> Any:
    """A panel per market. Colour is the price; each node shows its id over its pressure; red marks a limit reached."""
    require_answer(result, "gas_nodes")
    system = system_of(case)
    if not np.array_equal(system.gas_nodes.id, result.gas_nodes.id):
        raise CaseError("the result's gas nodes are not those of the case")
    active = system.active["gas_nodes"]
    if active.sum() > _MOST_NODES:
        raise CaseError(f"a map of more than {_MOST_NODES} gas nodes would not be legible")
    start, end = (
        np.concatenate([system.rows[name, side][system.active[name]] for name in _ARCS])
        for side in ("from_node", "to_node")
    )
    places = _arranged(
        [np.flatnonzero(active & (system.market == label)) for label in np.unique(system.market[active])],
        start,
        end,
        len(active),
    )
    size = np.nanmax(places, axis=0) + 1.2
    with drawing(
        max(size[0] * _INCHES_PER_STEP, 6.5) + 1.3, max(size[1] * _INCHES_PER_STEP, 2.0) + 1.2, path, result
    ) as figure:
        axes = figure.subplots()
        axes.set(xlim=(-0.6, size[0] - 0.6), ylim=(-0.6, size[1] - 0.6), aspect="equal")
        axes.set_axis_off()
        axes.set_title(f"{result.case}: node id over pressure ({system.pressure_unit})")
        for name in _ARCS:
            _draw_arcs(axes, system, result, name, places)
        dots = _draw_nodes(axes, system, result, places, active)
        figure.colorbar(dots, ax=axes, label=f"Gas price (per {system.gas_unit})", fraction=0.03, shrink=0.7, pad=0.01)
        figure.legend(handles=_legend(system), loc="outside lower center", ncols=4)
    return figure


def _arranged(markets: list[Indices], start: Indices, end: Indices, count: int) -> Floats:
    """Every node's place, with the markets in rows."""
    graph = sparse.csr_array((np.ones(len(start)), (start, end)), shape=(count, count))
    layouts = [_layout(graph[nodes][:, nodes]) for nodes in markets]
    extents = np.array([layout.max(axis=0) + 1.5 for layout in layouts])
    row_width = max(extents[:, 0].max(), 1.45 * np.sqrt(extents.prod(axis=1).sum()))
    places, x, top, height = np.full((count, 2), np.nan), 0.0, 0.0, 0.0
    for nodes, layout, extent in zip(markets, layouts, extents, strict=True):
        if x + extent[0] > row_width * 1.001:
            x, top, height = 0.0, top - height, 0.0
        places[nodes] = layout + np.array([x, top - extent[1]])
        x, height = x + extent[0], max(height, extent[1])
    return places - np.nanmin(places, axis=0)


def _layout(graph: Any) -> Floats:
    """Stress majorisation from a classical scaling, with crowded nodes pushed a step apart."""
    hops = shortest_path(graph, directed=False, unweighted=True)
    count = len(hops)
    centred = hops**2 - (hops**2).mean(axis=0) - (hops**2).mean(axis=1)[:, None] + (hops**2).mean()
    values, vectors = np.linalg.eigh(-centred / 2)
    points = np.random.default_rng(0).normal(0, 0.05, (count, 2))
    points[:, : min(count, 2)] += (vectors * np.sqrt(np.maximum(values, 0)))[:, :-3:-1]
    weight = 1 / np.where(hops > 0, hops, np.inf) ** 2
    for step in range(400 if count > 1 else 0):
        apart = points[:, None] - points[None]
        distance = np.hypot(apart[..., 0], apart[..., 1]) + 1e-9
        crowded = (distance < 0.9) & (hops > 0) & (step >= 200)
        pull, wanted = np.where(crowded, 5.0, weight), np.where(crowded, 1.0, hops)
        move = ((pull * (wanted / distance - 1))[..., None] * apart).sum(axis=1) / pull.sum(axis=1)[:, None]
        points += move * (0.9 if step < 200 else 0.3)
    return points - points.min(axis=0)


def _draw_arcs(axes: Any, system: System, result: Result, name: str, places: Floats) -> None:
    table, found, rows = getattr(system, name), getattr(result, name), system.rows
    binding = np.abs(found.flow) >= table.flow_max * (1 - _NEAR)
    if name == "pipes":
        binding |= found.throttle != 0
    elif name == "compressors":
        binding |= found.ratio >= table.ratio_max * (1 - _NEAR)
    style, width = _ARCS[name]
    idle = np.abs(found.flow) <= _NEAR * result.wells.supply.sum()
    for k in np.flatnonzero(system.active[name]):
        ends = places[[rows[name, "from_node"][k], rows[name, "to_node"][k]]][:: -1 if found.flow[k] < 0 else 1]
        arrow = {"arrowstyle": "-" if idle[k] else "-|>", "linestyle": style, "linewidth": width, "mutation_scale": 11}
        gap = {"shrinkA": _NODE_POINTS / 2, "shrinkB": _NODE_POINTS / 2, "color": _BINDING if binding[k] else _PLAIN}
        axes.annotate("", ends[1], ends[0], arrowprops={**arrow, **gap}, zorder=1)


def _draw_nodes(axes: Any, system: System, result: Result, places: Floats, active: Flags) -> Any:
    matplotlib, nodes, rows = require("matplotlib", "plot"), result.gas_nodes, system.rows
    prices = nodes.price[np.isfinite(nodes.price)]
    low, high = (prices.min(), prices.max()) if len(prices) else (0.0, 1.0)
    margin = 0.01 * abs(high) + 1e-6 if high - low < 1e-3 * abs(high) + 1e-9 else 0.0
    # The pale half of the scale keeps black text legible.
    colours = matplotlib.colors.ListedColormap(matplotlib.colormaps["YlGnBu"](np.linspace(0, 0.6, 64))).with_extremes(
        bad="white"
    )
    style = {"cmap": colours, "vmin": low - margin, "vmax": high + margin, "plotnonfinite": True, "edgecolors": _PLAIN}
    dots = axes.scatter(*places[active].T, _NODE_POINTS**2, nodes.price[active], linewidths=0.8, zorder=2, **style)
    at_max, at_min = (
        nodes.pressure >= system.gas_nodes.pressure_max * (1 - _NEAR),
        nodes.pressure <= system.gas_nodes.pressure_min * (1 + _NEAR),
    )
    wells, well_rows = system.active["wells"], rows["wells", "node"]
    full = wells & (result.wells.supply >= system.wells.supply_max * (1 - _NEAR))
    for chosen, (dx, dy), marker, colour in (
        (np.flatnonzero(at_max), (0, 0.33), "^", _BINDING),
        (np.flatnonzero(at_min), (0, -0.33), "v", _BINDING),
        (well_rows[wells & ~full], (-0.26, 0.24), "s", "black"),
        (well_rows[full], (-0.26, 0.24), "s", _BINDING),
        (rows["gas_units", "node"][system.active["gas_units"]], (0.26, 0.24), "D", "tab:orange"),
    ):
        axes.scatter(places[chosen, 0] + dx, places[chosen, 1] + dy, 42, colour, marker=marker, zorder=3, linewidths=0)
    for k in np.flatnonzero(active):
        pressure = f"{nodes.pressure[k]:.4g}" if nodes.pressure[k] < 1e4 else f"{nodes.pressure[k] / 1e6:.2f}M"
        for text, align, weight in ((short(nodes.id[k], 10), "bottom", "bold"), (pressure, "top", "normal")):
            axes.text(
                *places[k], text, ha="center", va=align, fontsize=7.5 if len(text) < 6 else 6, weight=weight, zorder=4
            )
    return dots


def _legend(system: System) -> list[Any]:
    line = require("matplotlib.lines", "plot").Line2D
    arcs = [
        line([], [], color=_PLAIN, linestyle=style, linewidth=width, label=name[:-1])
        for name, (style, width) in _ARCS.items()
        if len(getattr(system, name))
    ]
    marks = (
        ("s", "black", "well"),
        ("s", _BINDING, "well at its limit"),
        ("D", "tab:orange", "gas-fired unit"),
        ("^", _BINDING, "at pressure_max"),
        ("v", _BINDING, "at pressure_min"),
    )
    dots = [line([], [], linestyle="", marker=marker, color=colour, label=label) for marker, colour, label in marks]
    return [*arcs, line([], [], color=_BINDING, label="arc at its limit"), *dots]
