"""The grid and the gas networks as figures."""

import textwrap
from collections import Counter
from typing import Any

import numpy as np

from oefcore.arrays import Floats
from oefcore.case.case import Case
from oefcore.drawing.figures import Target, drawing, require_answer, short
from oefcore.drawing.gas_scene import gas_scene
from oefcore.drawing.grid_scene import grid_scene
from oefcore.drawing.scene import SCARCE_COLOUR, Scene, shown_period
from oefcore.errors import CaseError, require
from oefcore.results.result import Result
from oefcore.results.wording import number, number_range

MOST_GAS_NODES = 3000
_MOST_LABELLED_NODES = 60
_MOST_LABELLED_BUSES = 130
_FEW_OUTAGES = 6  # arcs out of service, with large crosses
_CHARACTERS_PER_INCH = 14
_PAGE_INCHES = np.array([11.0, 9.0])
_NODE_INCHES = 0.72  # for each step of the layout, with labels
_BUS_INCHES = 0.55
_NODE_POINTS = 29.0  # the diameter of a labelled node
_BUS_POINTS = 15.0
_BEND = 0.3  # of an arc beside another between the same nodes
_MARKERS = {"square": "s", "diamond": "D", "hexagon": "h", "triangle-up": "^", "triangle-down": "v", "ring": "o"}


def plot_network(
    case: Case, result: Result, path: Target = None, *, period: Any = None, labels: bool | None = None
) -> Any:
    """The gas networks, with each node coloured by its price, and arrows that follow the flow.

    Red marks an element at a limit of its own, a cross an arc that is out of service, and a ring gas that is shed.

    Args:
        case: The system. Nodes stand at their `x` and `y`, if it has them.
        result: Its result.
        path: Where to save the figure.
        period: The id of the one to show; the dearest if not given.
        labels: Write each id, pressure and flow, on a figure as large as that needs. By default up to 60 nodes.
    """
    require_answer(result, "gas_nodes")
    if len(case.gas_nodes) > MOST_GAS_NODES:
        raise CaseError(f"a map of more than {MOST_GAS_NODES} gas nodes would not be legible")
    row, title = shown_period(result, period)
    scene = gas_scene(case, result, row)
    if labels is None:
        labels = len(scene.ids) <= _MOST_LABELLED_NODES
    if labels:
        title += f"\nid over pressure in {case.pressure_unit}; flows in {scene.flow_unit}"
    inches = _NODE_INCHES if labels else _fitting(scene, _NODE_INCHES)
    points = _NODE_POINTS if labels else _dot_points(inches)
    with drawing(*_figure_size(scene, inches), path, result) as figure:
        axes = _map_axes(figure, scene, title)
        _draw_arrows(axes, scene, points, labels)
        _draw_vertices(axes, scene, points, _colours("YlGnBu", 0.0, 0.6 if labels else 1.0), "Gas price")
        if labels:
            _label_nodes(axes, scene)
    return figure


def plot_grid(case: Case, result: Result, path: Target = None, *, period: Any = None) -> Any:
    """The grid, with each bus coloured by its price and each branch by its loading.

    A cross marks a branch that is out of service, and a ring load that is shed.

    Args:
        case: The system. Buses stand at their `x` and `y`, if it has them.
        result: Its result.
        path: Where to save the figure.
        period: The id of the one to show; the dearest if not given.
    """
    require_answer(result, "buses")
    row, title = shown_period(result, period)
    scene = grid_scene(case, result, row)
    names = [short(name, 12) for name in scene.ids]
    labelled = len(names) <= _MOST_LABELLED_BUSES
    with drawing(*_figure_size(scene, _fitting(scene, _BUS_INCHES)), path, result) as figure:
        axes = _map_axes(figure, scene, title)
        _draw_lines(axes, scene, over_dots=not labelled)
        # The pale part of the scale keeps black text legible.
        colours = _colours("viridis", 0.45 if labelled else 0.0, 1.0)
        _draw_vertices(axes, scene, _BUS_POINTS if labelled else 4.0, colours, "Price")
        if labelled:
            fit_inside = max(map(len, names)) <= 3
            transform = axes.transData if fit_inside else _shifted(axes, np.array([0, -_BUS_POINTS]))
            for place, name in zip(scene.places, names, strict=True):
                axes.text(*place, name, ha="center", va="center", fontsize=7, transform=transform, zorder=4)
    return figure


def _extent(scene: Scene) -> Floats:
    return scene.places.max(axis=0) + 1.4


def _fitting(scene: Scene, most: float) -> float:
    """The inches for each step at which the map fits a page."""
    return min(most, float((_PAGE_INCHES / _extent(scene)).min()))


def _dot_points(inches: float) -> float:
    return float(np.clip(36 * inches, 4, 10))


def _figure_size(scene: Scene, inches: float) -> tuple[float, float]:
    width, height = _extent(scene) * inches
    return max(width, 6.5) + 1.3, max(height, 2.2) + 1.5


def _map_axes(figure: Any, scene: Scene, title: str) -> Any:
    width, height = _extent(scene)
    axes = figure.subplots()
    axes.set(xlim=(-0.7, width - 0.7), ylim=(-0.7, height - 0.7), title=title)
    axes.set_aspect("equal", adjustable="box", anchor="C")
    axes.set_axis_off()
    return axes


def _colours(name: str, low: float, high: float) -> Any:
    matplotlib = require("matplotlib", "plot")
    colours = matplotlib.colors.ListedColormap(matplotlib.colormaps[name](np.linspace(low, high, 64)))
    return colours.with_extremes(bad="white")


def _shifted(axes: Any, points: Floats) -> Any:
    """In points, as the nodes' size is, so that a mark stays by its node at any scale."""
    return require("matplotlib.transforms", "plot").offset_copy(axes.transData, axes.figure, *points, units="points")


def _draw_lines(axes: Any, scene: Scene, over_dots: bool) -> None:
    """With `over_dots`, the heavy lines lie above the buses, which would hide short ones."""
    lines = require("matplotlib.collections", "plot").LineCollection
    for number_of_look, look in enumerate(scene.looks):
        segments = scene.places[scene.ends[:, scene.look[0] == number_of_look].T]
        if len(segments):
            layer = 3 if over_dots and look.width > 2 else 1
            axes.add_collection(
                lines(segments, colors=look.colour, linewidths=look.width, linestyles=look.dash, zorder=layer)
            )


def _draw_arrows(axes: Any, scene: Scene, points: float, labelled: bool) -> None:
    earlier: Counter[tuple[int, int]] = Counter()
    for arc, (start, end) in enumerate(scene.ends.T.tolist()):
        flow = scene.flows[0, arc]
        look = scene.looks[scene.look[0, arc]]
        if flow < 0:
            start, end = end, start
        pair = (min(start, end), max(start, end))
        bend = _bend(earlier[pair]) * (1 if start < end else -1)
        earlier[pair] += 1
        style = {
            "arrowstyle": "-|>" if flow else "-",
            "connectionstyle": f"arc3,rad={bend}",
            "color": look.colour,
            "linestyle": look.dash,
            "linewidth": look.width if labelled else 0.75 * look.width,
            "mutation_scale": 11 if labelled else 6,
            "shrinkA": points / 2,
            "shrinkB": points / 2,
        }
        axes.annotate("", scene.places[end], scene.places[start], arrowprops=style, zorder=1)
        if labelled and flow:
            _label_arc(axes, scene.places[start], scene.places[end], bend, _brief(abs(flow)), look.colour)


def _bend(earlier: int) -> float:
    """Straight for the first arc between two nodes, and then ever wider, to each side in turn."""
    return _BEND * ((earlier + 1) // 2) * (-1) ** earlier


def _label_arc(axes: Any, start: Floats, end: Floats, bend: float, text: str, colour: str) -> None:
    dx, dy = end - start
    bulge = bend / 2 * np.array([dy, -dx])
    angle = (np.degrees(np.arctan2(dy, dx)) + 90) % 180 - 90  # so that the text is never upside down
    above = np.array([-np.sin(np.radians(angle)), np.cos(np.radians(angle))])
    side = -above if bulge @ above < 0 else above
    style = {"ha": "center", "va": "center", "fontsize": 6.5, "color": colour, "rotation": angle}
    axes.text(*((start + end) / 2 + bulge), text, transform=_shifted(axes, 8 * side), **style)


def _brief(value: float) -> str:
    if value < 1e4:
        return f"{value:.4g}"
    return f"{value / 1e3:.3g}k" if value < 999_500 else f"{value / 1e6:.3g}M"


def _label_nodes(axes: Any, scene: Scene) -> None:
    (pressures,) = scene.details.values()
    for place, name, pressure in zip(scene.places, scene.ids, pressures[0], strict=True):
        lines = ((short(name, 10), "bottom", "bold"), ("out" if np.isnan(pressure) else _brief(pressure), "top", None))
        for text, align, weight in lines:
            size = 7.5 if len(text) < 6 else 6
            axes.text(*place, text, ha="center", va=align, fontsize=size, weight=weight, zorder=4)


def _draw_vertices(axes: Any, scene: Scene, points: float, colours: Any, quantity: str) -> None:
    """The dots with their scale of prices, the marks, the caption and the legend."""
    prices = scene.prices[0]
    scale = scene.price_scale(0)
    style = {"s": points**2, "edgecolors": "#555555", "linewidths": 0.8 if points > 5 else 0, "zorder": 2}
    dots = axes.scatter(
        *scene.places.T, c=prices, cmap=colours, vmin=scale.low, vmax=scale.high, plotnonfinite=True, **style
    )
    scarce = prices > scale.scarce_above
    extend = "both" if ((prices < scale.low) | ((prices > scale.high) & ~scarce)).any() else "neither"
    label = f"{quantity} ({scene.price_unit})"
    bar = axes.figure.colorbar(
        dots, ax=axes, label=label, fraction=0.03, shrink=0.7, pad=0.01, extend=extend, panchor=False
    )
    if scale.is_uniform:
        price = (scale.low + scale.high) / 2
        bar.set_ticks([price], labels=[number(round(price, 4))])
    handles = _arc_handles(scene)
    if scarce.any():
        axes.scatter(*scene.places[scarce].T, color=SCARCE_COLOUR, **style)
        words = f"price of {number_range(prices[scarce].min(), prices[scarce].max(), 3)}, off the scale"
        handles.append(_dot_handle(words, "o", SCARCE_COLOUR, "#555555"))
    handles += _draw_marks(axes, scene, points)
    _cross_out(axes, scene)
    _write_caption(axes, scene)
    axes.figure.legend(handles=handles, loc="outside lower center", ncols=4, fontsize=9)


def _draw_marks(axes: Any, scene: Scene, points: float) -> list[Any]:
    """Draw each mark that occurs, and return their entries in the legend."""
    handles = []
    for mark in scene.marks:
        if not mark.shown[0].any():
            continue
        is_ring = mark.shape == "ring"
        size = points + 6 if is_ring else float(np.clip(points / 2, 4.5, 6.5))
        face = "none" if is_ring else mark.colour
        axes.scatter(
            *scene.places[mark.shown[0]].T,
            s=size**2,
            marker=_MARKERS[mark.shape],
            facecolors=face,
            edgecolors=mark.colour,
            linewidths=2 if is_ring else 0,
            transform=_shifted(axes, (points + size + 1) / 2 * np.array(mark.side)),
            zorder=3,
        )
        handles.append(_dot_handle(mark.label, _MARKERS[mark.shape], face, mark.colour))
    return handles


def _cross_out(axes: Any, scene: Scene) -> None:
    middles = scene.places[scene.ends[:, scene.is_out[0]]].mean(axis=0)
    if len(middles):
        axes.scatter(*middles.T, 70 if len(middles) <= _FEW_OUTAGES else 20, "black", marker="x", zorder=4)


def _write_caption(axes: Any, scene: Scene) -> None:
    """Under the map, where names cannot cover each other."""
    width = int(_CHARACTERS_PER_INCH * (axes.figure.get_figwidth() - 1.5))
    lines = [line for note in scene.notes(0) for line in textwrap.wrap(note, width)]
    if lines:
        axes.text(0.5, 0, "\n".join(lines), transform=axes.transAxes, ha="center", va="top", fontsize=9)


def _arc_handles(scene: Scene) -> list[Any]:
    line = require("matplotlib.lines", "plot").Line2D
    shown = [scene.looks[k] for k in np.unique(scene.look[0])]
    return [line([], [], color=own.colour, linewidth=own.width, linestyle=own.dash, label=own.label) for own in shown]


def _dot_handle(label: str, marker: str, face: str, edge: str) -> Any:
    line = require("matplotlib.lines", "plot").Line2D
    return line([], [], linestyle="", marker=marker, markerfacecolor=face, markeredgecolor=edge, label=label)
