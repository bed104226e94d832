"""A result over its periods: the dispatch, the prices, and what is stored."""

from typing import Any

import numpy as np

from oefcore.arrays import Floats
from oefcore.drawing.figures import Target, drawing, ignore_noise, require_answer, short
from oefcore.errors import CaseError, require
from oefcore.results.result import Result
from oefcore.tables.stamps import as_times

_MOST_NAMED = 8  # elements in one legend
_MOST_TICKS = 12
_MW = 0.01


def plot_dispatch(result: Result, path: Target = None) -> Any:
    """Who makes the power in each period, stacked, with batteries' charging and electrolysers below zero.

    Args:
        result: A result with periods.
        path: Where to save the figure.
    """
    edges, output = _edges(result, "generators"), _by_period(result, "generators", "p")
    ids, palette = result.generators.id[: output.shape[1]], require("matplotlib", "plot").colormaps
    layers: list[tuple[str, Floats, Any]] = []
    fired = np.isin(ids, result.gas_units.generator)
    for own, noun, shades in ((~fired, "generator", "Blues"), (fired, "gas unit", "Oranges")):
        named = _largest(output[:, own], ids[own], noun, _MOST_NAMED // 2 + 1)
        colours = palette[shades](np.linspace(0.85, 0.25, len(named)))
        layers += [(*series, colour) for series, colour in zip(named, colours, strict=True)]
    for label, table, column, sign, colour in (
        ("batteries discharging", "batteries", "discharge", 1, "tab:green"),
        ("unserved", "buses", "unserved", 1, "tab:red"),
        ("batteries charging", "batteries", "charge", -1, "#98df8a"),
        ("electrolysers", "electrolysers", "p", -1, "tab:purple"),
    ):
        layers.append((label, sign * _by_period(result, table, column).sum(axis=1), colour))
    with drawing(11, 4.8, path, result) as figure:
        axes, levels = figure.subplots(), np.zeros((2, len(edges) - 1))
        for label, values, colour in (layer for layer in layers if np.abs(layer[1]).max() > _MW):
            for level, part in zip(levels, (np.maximum(values, 0), np.minimum(values, 0)), strict=True):
                axes.stairs(level + part, edges, baseline=level.copy(), fill=True, color=colour, label=label)
                level += part
                label = ""
        axes.set(ylabel="Power (MW)", title=f"{result.case}: dispatch")
        _time_axis(axes, result, edges)
        figure.legend(*(items[::-1] for items in axes.get_legend_handles_labels()), loc="outside right center")
    return figure


def plot_prices(result: Result, path: Target = None) -> Any:
    """The prices of power and of gas in each period: the median over buses or nodes, and their whole range.

    Args:
        result: A result with periods.
        path: Where to save the figure.
    """
    edges = _edges(result, "periods")
    sides = (("buses", "Power (per MWh)", "tab:blue"), ("gas_nodes", f"Gas (per {result.gas_unit})", "tab:orange"))
    panels = [side for side in sides if len(getattr(result, side[0]))]
    with drawing(10, 2.8 * len(panels) + 0.8, path, result) as figure:
        for axes, (table, label, colour) in zip(_stacked(figure, len(panels)), panels, strict=True):
            known = [row[np.isfinite(row)] for row in _by_period(result, table, "price")]
            low, middle, high = np.array(
                [np.quantile(row, [0, 0.5, 1]) if len(row) else [np.nan] * 3 for row in known]
            ).T
            axes.stairs(high, edges, baseline=low, fill=True, color=colour, alpha=0.25, label="lowest to highest")
            axes.stairs(middle, edges, baseline=None, color=colour, linewidth=2, label="median")
            axes.use_sticky_edges = False
            axes.set_ylabel(label)
            axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
            ignore_noise(axes)
        figure.axes[0].set_title(f"{result.case}: prices")
        _time_axis(axes, result, edges)
    return figure


def plot_storage(result: Result, path: Target = None) -> Any:
    """What batteries, gas stores and pipes hold at the end of each period.

    Args:
        result: A result with periods.
        path: Where to save the figure.
    """
    edges, panels = _edges(result, "periods"), []
    for table, column, noun, label, most in (
        ("batteries", "energy", "battery", "Batteries (MWh)", _MOST_NAMED),
        ("gas_stores", "level", "store", f"Gas stores ({result.gas_unit})", _MOST_NAMED),
        ("pipes", "line_pack", "pipe", f"Line pack ({result.gas_unit})", 1),
    ):
        if (values := _by_period(result, table, column)).size and (table != "pipes" or values.any()):
            panels.append((label, _largest(values, getattr(result, table).id[: values.shape[1]], noun, most)))
    if not panels:
        raise CaseError("the result has no battery, gas store or line pack to plot")
    with drawing(10, 2.4 * len(panels) + 0.8, path, result) as figure:
        for axes, (label, series) in zip(_stacked(figure, len(panels)), panels, strict=True):
            for name, values in series:
                axes.plot(edges[1:], values, marker=".", label=name)
            axes.set_ylabel(label)
            axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
            ignore_noise(axes)
        figure.axes[0].set_title(f"{result.case}: stored at each period's end")
        _time_axis(axes, result, edges)
    return figure


def _edges(result: Result, table: str) -> Floats:
    for needed in ("periods", table):
        require_answer(result, needed)
    return np.append(0.0, np.cumsum(result.periods.hours))


def _by_period(result: Result, table: str, column: str) -> Floats:
    rows, count = getattr(result, table), len(result.periods)
    return rows[column].reshape(count, -1) if len(rows) else np.empty((count, 0))


def _largest(values: Floats, ids: Any, noun: str, most: int) -> list[tuple[str, Floats]]:
    """The largest elements by name, and the rest as one."""
    order = np.argsort(-np.nansum(np.abs(values), axis=0), kind="stable")
    named, rest = np.split(order, [most if len(order) <= most else most - 1])
    others = f"{len(rest)} other {noun}s" if len(named) else f"all {len(rest)} {noun}s"
    series = [(f"{noun} {short(ids[k], 24)}", values[:, k]) for k in named]
    return series + [(others.replace("ys", "ies"), np.nansum(values[:, rest], axis=1))] * bool(len(rest))


def _stacked(figure: Any, count: int) -> Any:
    return figure.subplots(count, sharex=True, squeeze=False)[:, 0]


def _time_axis(axes: Any, result: Result, edges: Floats) -> None:
    """Each tick names the period that starts there."""
    ids = result.periods["period"]
    places, times = np.arange(0, len(ids), -(-len(ids) // _MOST_TICKS)), as_times(ids)
    names = [short(name) for name in ids[places]]
    if times:
        days = [times[k].strftime("\n%d %b") for k in places]
        names = [
            f"{times[k]:%H:%M}" + day * (day != last) for k, day, last in zip(places, days, ["", *days], strict=False)
        ]
    axes.set_xticks(edges[places], names)
    axes.set(xlim=(0, edges[-1]), xlabel="" if times else "Period, at its start")
