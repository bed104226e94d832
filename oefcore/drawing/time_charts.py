"""A result over its periods as figures: the dispatch, the prices, and what is stored."""

from typing import Any

import numpy as np

from oefcore.arrays import Floats
from oefcore.drawing.figures import Target, drawing, ignore_noise, require_answer
from oefcore.drawing.series import Panel, dispatch_panel, price_panels, storage_panels
from oefcore.drawing.time_axis import TimeAxis, time_axis
from oefcore.errors import CaseError
from oefcore.results.result import Result
from oefcore.results.wording import number

_MOST_DOTTED = 60  # periods; a longer line of levels has no markers


def plot_dispatch(result: Result, path: Target = None) -> Any:
    """Who makes the power in each period, stacked by carrier, with batteries' charging and electrolysers below zero.

    Without carriers it shows the largest generators and gas units.

    Args:
        result: A result with periods.
        path: Where to save the figure.
    """
    require_answer(result, "periods")
    require_answer(result, "generators")
    return plot_panels([dispatch_panel(result)], result, f"{result.case}: dispatch", path, height=4.0)


def plot_prices(result: Result, path: Target = None) -> Any:
    """The prices of power and of gas in each period: the median over buses or nodes, and their whole range.

    Args:
        result: A result with periods.
        path: Where to save the figure.
    """
    require_answer(result, "periods")
    return plot_panels(price_panels(result), result, f"{result.case}: prices", path, height=2.8)


def plot_storage(result: Result, path: Target = None) -> Any:
    """What batteries, gas stores and pipes hold at the end of each period.

    Args:
        result: A result with periods.
        path: Where to save the figure.
    """
    require_answer(result, "periods")
    if not (panels := storage_panels(result)):
        raise CaseError("the result has no battery, gas store or line pack to plot")
    return plot_panels(panels, result, f"{result.case}: stored at each period's end", path, height=2.2)


def plot_panels(panels: list[Panel], result: Result, title: str, path: Target, height: float) -> Any:
    """Panels of `height` inches above each other, over the result's periods."""
    time = time_axis(result.periods)
    share_legend = panels[0].style == "steps"  # a comparison has the same two series in every panel
    with drawing(10, height * len(panels) + 0.8, path, result) as figure:
        column = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
        for axes, panel in zip(column, panels, strict=True):
            _DRAWERS[panel.style](axes, panel, time)
            _finish(axes, panel, time)
            if not share_legend and panel.series:
                handles, labels = axes.get_legend_handles_labels()
                axes.legend(handles[::-1], labels[::-1], loc="upper left", bbox_to_anchor=(1, 1))
        if share_legend:
            figure.legend(*column[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
        column[0].set_title(title)
        column[-1].set_xticks(time.ticks, time.labels)
        column[-1].set(xlim=(0, time.edges[-1]), xlabel=time.title)
        figure.align_ylabels()
    return figure


def _finish(axes: Any, panel: Panel, time: TimeAxis) -> None:
    label = panel.quantity if panel.style == "stack" else panel.quantity.replace(" (", "\n(", 1)
    if panel.has_spikes:
        sizes = np.abs(np.concatenate([series.values for series in panel.series]))
        axes.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(np.nanmedian(sizes))))
        label += "\nlogarithmic"
    axes.set_ylabel(label)
    axes.yaxis.set_major_formatter(lambda value, _: number(value, 4 if abs(value) >= 1000 else 6))
    ignore_noise(axes)
    for place in time.breaks:
        axes.axvline(place, color="black", linewidth=0.8)


def _draw_stack(axes: Any, panel: Panel, time: TimeAxis) -> None:
    """Positive parts upwards from zero, and negative ones downwards."""
    tops = np.zeros((2, len(time.edges) - 1))
    for label, values, colour in panel.series:
        for top, part in zip(tops, (np.maximum(values, 0), np.minimum(values, 0)), strict=True):
            if part.any():
                axes.stairs(top + part, time.edges, baseline=top.copy(), fill=True, color=colour, label=_listed(label))
                top += part
                label = ""


def _listed(label: str) -> str:
    """A legend leaves out a label that starts with an underscore, as a user's name may."""
    return f" {label}" if label.startswith("_") else label


def _draw_band(axes: Any, panel: Panel, time: TimeAxis) -> None:
    low, middle, high = panel.series
    style = {"fill": True, "color": middle.colour, "alpha": 0.25, "label": "lowest to highest"}
    axes.stairs(high.values, time.edges, baseline=low.values, **style)
    axes.stairs(middle.values, time.edges, baseline=None, color=middle.colour, linewidth=2, label=middle.label)
    axes.use_sticky_edges = False


def _draw_steps(axes: Any, panel: Panel, time: TimeAxis) -> None:
    """The first is the widest, so that it still shows where a later one covers it."""
    for (label, values, colour), width in zip(panel.series, (3.2, 1.1), strict=True):
        axes.stairs(values, time.edges, baseline=None, color=colour, linewidth=width, label=_listed(label))
    axes.use_sticky_edges = False


def _draw_levels(axes: Any, panel: Panel, time: TimeAxis) -> None:
    marker = "." if len(time.edges) - 1 <= _MOST_DOTTED else ""
    for label, values, colour in panel.series:
        axes.plot(*level_line(values, time), marker=marker, color=colour, label=label)


def level_line(values: Floats, time: TimeAxis) -> tuple[Floats, Floats]:
    """Each level at its period's end, with a gap between samples."""
    gaps = np.searchsorted(time.edges[1:], time.breaks, "right")
    return np.insert(time.edges[1:], gaps, time.breaks), np.insert(values, gaps, np.nan)


_DRAWERS = {"stack": _draw_stack, "band": _draw_band, "steps": _draw_steps, "levels": _draw_levels}
