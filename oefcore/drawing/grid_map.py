"""The grid drawn with its prices and loading."""

from typing import Any

import numpy as np

from oefcore.case.case import Case
from oefcore.drawing.figures import Target, drawing, short
from oefcore.drawing.layout import places_of, price_scale, snapshot_of
from oefcore.errors import require
from oefcore.results.result import Result

_MOST_LABELLED = 130
_FULL = 0.999
# From each loading on: the colour, the width and the legend's words.
_LOADINGS = (
    (0.0, "#b5b5b5", 0.8, "below 70% or unrated"),
    (0.7, "#444444", 1.4, "70 to 90%"),
    (0.9, "#ff9900", 2.2, "90% or more"),
    (_FULL, "#d62728", 3.2, "at a limit"),
)


def plot_grid(case: Case, result: Result, path: Target = None, *, period: Any = None) -> Any:
    """The grid, with each bus coloured by its price and each branch by its loading.

    Args:
        case: The system. Buses stand at their `x` and `y`, if it has them.
        result: Its result.
        path: Where to save the figure.
        period: The id of the one to show; the dearest if not given.
    """
    view = snapshot_of(case, result, "buses", period)
    system, active = view.system, view.system.active["buses"]
    ends = {
        name: np.array([system.rows[name, f"{end}_bus"] for end in ("from", "to")]) for name in ("branches", "dc_lines")
    }
    start, end = np.hstack([own[:, system.active[name]] for name, own in ends.items()])
    labelled = active.sum() <= _MOST_LABELLED
    places, matplotlib = places_of(system, "buses", start, end, labelled), require("matplotlib", "plot")
    size, lines = np.nanmax(places, axis=0) + 1, require("matplotlib.collections", "plot").LineCollection
    inches = size * min(0.55, 11 / size[0], 9 / size[1])
    loading = np.where(view.binding("branches"), 1.0, np.nan_to_num(view.result.branches.loading))
    classes = np.searchsorted([least for least, *_ in _LOADINGS], loading, "right") - 1
    with drawing(max(inches[0], 6) + 1.4, max(inches[1], 2.5) + 1.1, path, result) as figure:
        axes = figure.subplots()
        axes.set(xlim=(-0.5, size[0] - 0.5), ylim=(-0.5, size[1] - 0.5), aspect="equal", title=view.title)
        axes.set_axis_off()
        for k, (_, colour, width, label) in enumerate(_LOADINGS):
            own = ends["branches"][:, system.active["branches"] & (classes == k)]
            axes.add_collection(
                lines(
                    places[own.T], colors=colour, linewidths=width, label=label, zorder=1 + 2 * (k > 1 and not labelled)
                )
            )
        if (links := ends["dc_lines"][:, system.active["dc_lines"]]).size:
            axes.add_collection(lines(places[links.T], colors="tab:purple", linestyles="--", label="DC line", zorder=1))
        colours = matplotlib.colormaps["viridis"](np.linspace(0.45 * labelled, 1, 64))  # pale enough for black text
        style = price_scale(view.result.buses.price[active], 0.01 * (not labelled))
        style |= {"cmap": matplotlib.colors.ListedColormap(colours).with_extremes(bad="white"), "zorder": 2}
        dots = axes.scatter(*places[active].T, 230 if labelled else 16, view.result.buses.price[active], **style)
        for k in np.flatnonzero(active & labelled).tolist():
            axes.text(*places[k], short(system.buses.id[k], 12), ha="center", va="center", fontsize=7)
        label, extend = "Price (per MWh)", "neither" if labelled else "both"
        figure.colorbar(dots, ax=axes, label=label, fraction=0.03, shrink=0.7, pad=0.01, extend=extend)
        figure.legend(loc="outside lower center", ncols=5, title="Branch loading")
    return figure
