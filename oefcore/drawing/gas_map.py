"""The gas networks drawn with prices, pressures, flows and binding limits."""

from typing import Any

import numpy as np

from oefcore.arrays import Floats
from oefcore.case.case import Case
from oefcore.drawing.figures import Target, drawing, short
from oefcore.drawing.layout import Snapshot, places_of, price_scale, snapshot_of
from oefcore.errors import CaseError, require
from oefcore.results.result import Result
from oefcore.tables.system import System

_MOST_NODES, _MOST_LABELLED = 3000, 250
_INCHES_PER_STEP, _MOST_INCHES = 0.72, 14.0
_NODE_POINTS, _DOT_POINTS = 29, 5
_NEAR = 1e-5
_BINDING, _REVERSED, _PLAIN = "#d62728", "#7b3fbf", "#555555"
_ARCS = {"pipes": ("-", 1.2), "compressors": ("-", 3.5), "valves": (":", 1.2), "regulators": ("--", 1.2)}


def plot_network(case: Case, result: Result, path: Target = None, *, period: Any = None) -> Any:
    """The gas networks. Colour is the price, each node shows its id over its pressure, and each arc its flow.

    Red marks a limit that binds, and purple a flow against the case's direction.

    Args:
        case: The system. Nodes stand at their `x` and `y`, if it has them.
        result: Its result.
        path: Where to save the figure.
        period: The id of the one to show; the dearest if not given.
    """
    view = snapshot_of(case, result, "gas_nodes", period)
    system, count = view.system, view.system.active["gas_nodes"].sum()
    if count > _MOST_NODES:
        raise CaseError(f"a map of more than {_MOST_NODES} gas nodes would not be legible")
    start, end = (
        np.concatenate([system.rows[name, side][system.active[name]] for name in _ARCS])
        for side in ("from_node", "to_node")
    )
    labelled = count <= _MOST_LABELLED
    places = places_of(system, "gas_nodes", start, end, labelled)
    size = np.nanmax(places, axis=0) + 1.2
    inches = size * (_INCHES_PER_STEP if labelled else min(_INCHES_PER_STEP, _MOST_INCHES / size.max()))
    with drawing(max(inches[0], 6.5) + 1.3, max(inches[1], 2.0) + 1.4, path, result) as figure:
        axes = figure.subplots()
        axes.set(xlim=(-0.6, size[0] - 0.6), ylim=(-0.6, size[1] - 0.6), aspect="equal")
        axes.set_axis_off()
        axes.set_title(
            view.title + f"\nid over pressure ({system.pressure_unit}); flows in {system.gas_unit}/h" * bool(labelled)
        )
        for name in _ARCS:
            _draw_arcs(axes, view, name, places, labelled)
        dots = _draw_nodes(axes, view, places, labelled)
        figure.colorbar(dots, ax=axes, label=f"Gas price (per {system.gas_unit})", fraction=0.03, shrink=0.7, pad=0.01)
        figure.legend(handles=_legend(system), loc="outside lower center", ncols=4)
    return figure


def _figure(value: float) -> str:
    return f"{value:.4g}" if value < 1e4 else f"{value / 1e3:.3g}k" if value < 999_500 else f"{value / 1e6:.3g}M"


def _shifted(axes: Any, points: Floats) -> Any:
    """In points, as the nodes' size is, so that a mark stays by its node at any scale."""
    return require("matplotlib.transforms", "plot").offset_copy(axes.transData, axes.figure, *points, units="points")


def _draw_arcs(axes: Any, view: Snapshot, name: str, places: Floats, labelled: bool) -> None:
    system, found, (style, width) = view.system, getattr(view.result, name), _ARCS[name]
    binding = view.binding(name, "weymouth", "ratio_max", "ratio_min", "flow_max")
    binding |= np.abs(found.flow) >= system.tables[name].flow_max * (1 - _NEAR)
    if name == "pipes":
        binding |= found.throttle != 0
    idle, gap = np.abs(found.flow) <= _NEAR * view.result.wells.supply.sum(), _NODE_POINTS / 2 if labelled else 1
    for k in np.flatnonzero(system.active[name]):
        backwards = found.flow[k] < 0 and not idle[k]
        ends = places[[system.rows[name, "from_node"][k], system.rows[name, "to_node"][k]]][:: -1 if backwards else 1]
        colour = _REVERSED if backwards else _PLAIN
        arrow: dict[str, Any] = {
            "arrowstyle": "-" if idle[k] else "-|>",
            "linestyle": style,
            "mutation_scale": 11 if labelled else 6,
        }
        arrow |= {
            "color": _BINDING if binding[k] else colour,
            "linewidth": width + binding[k],
            "shrinkA": gap,
            "shrinkB": gap,
        }
        axes.annotate("", ends[1], ends[0], arrowprops=arrow, zorder=1)
        if labelled and not idle[k]:
            angle = (np.degrees(np.arctan2(*(ends[1] - ends[0])[::-1])) + 90) % 180 - 90
            beside = _shifted(axes, 8 * np.array([-np.sin(np.radians(angle)), np.cos(np.radians(angle))]))
            axes.text(
                *ends.mean(axis=0),
                _figure(abs(found.flow[k])),
                transform=beside,
                rotation=angle,
                ha="center",
                va="center",
                fontsize=6.5,
                color=colour,
            )


def _draw_nodes(axes: Any, view: Snapshot, places: Floats, labelled: bool) -> Any:
    matplotlib, system, nodes = require("matplotlib", "plot"), view.system, view.result.gas_nodes
    active, points = system.active["gas_nodes"], _NODE_POINTS if labelled else _DOT_POINTS
    # The pale half of the scale keeps black text legible.
    colours = matplotlib.colors.ListedColormap(matplotlib.colormaps["YlGnBu"](np.linspace(0, 0.6, 64)))
    style = {"cmap": colours.with_extremes(bad="white"), "edgecolors": _PLAIN, **price_scale(nodes.price)}
    dots = axes.scatter(*places[active].T, points**2, nodes.price[active], linewidths=0.8, zorder=2, **style)
    at_max = view.binding("gas_nodes", "pressure_max") | (nodes.pressure >= system.gas_nodes.pressure_max * (1 - _NEAR))
    at_min = view.binding("gas_nodes", "pressure_min") | (nodes.pressure <= system.gas_nodes.pressure_min * (1 + _NEAR))
    wells, well_rows = system.active["wells"], system.rows["wells", "node"]
    full = wells & (view.result.wells.supply >= system.wells.supply_max * (1 - _NEAR))
    for chosen, (dx, dy), marker, colour in (
        (np.flatnonzero(at_max), (0, 1), "^", _BINDING),
        (np.flatnonzero(at_min), (0, -1), "v", _BINDING),
        (well_rows[wells & ~full], (-0.75, 0.75), "s", "black"),
        (well_rows[full], (-0.75, 0.75), "s", _BINDING),
        (system.rows["gas_units", "node"][system.active["gas_units"]], (0.75, 0.75), "D", "tab:orange"),
    ):
        beside = _shifted(axes, (points / 2 + 4) * np.array([dx, dy]))
        axes.scatter(*places[chosen].T, 42 if labelled else 20, colour, marker=marker, zorder=3, lw=0, transform=beside)
    for k in np.flatnonzero(active & labelled):
        for text, align, weight in (
            (short(nodes.id[k], 10), "bottom", "bold"),
            (_figure(nodes.pressure[k]), "top", "normal"),
        ):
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
    special = line([], [], color=_BINDING, label="arc at its limit"), line([], [], color=_REVERSED, label="reversed")
    return [*arcs, *special, *dots]
