"""Charts of a sweep, of the Weymouth gaps, and of the progress of a search."""

from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np

from oefcore.arrays import Floats
from oefcore.drawing.figures import Target, drawing, ignore_noise, label_ids, log_axis, require_answer
from oefcore.errors import require
from oefcore.results.columns import WEYMOUTH_TOLERANCE
from oefcore.results.report import shed
from oefcore.results.result import Result
from oefcore.tables.table import Table

_MARKERS = "osD^vP*Xh<"
_MOST_NAMED_SCENARIOS = 30
_GAP_FLOOR = 1e-16


class Swept(Protocol):
    table: Table
    scenarios: tuple[dict[str, Any], ...]

    def __iter__(self) -> Iterator[Result]: ...


def plot_sweep(sweep: Swept, path: Target = None) -> Any:
    """The objective, the gas-fired output and any shedding: as lines against the load levels, or as dots by scenario.

    Args:
        sweep: What `sweep` or `load_sweep` returned.
        path: Where to save the figure.
    """
    table = sweep.table
    panels = _sweep_panels(sweep)
    only_loads = all(len(point) == 2 for point in sweep.scenarios)
    on_grid = only_loads and len(table) == len(set(table.power_load)) * len(set(table.gas_load))
    shape = (2, 2) if len(panels) == 4 else (1, len(panels))
    with drawing(5.6 * shape[1] + 1, 4.4 * shape[0], path, "a sweep") as figure:
        row = figure.subplots(*shape, squeeze=False).ravel()
        for axes, (label, values) in zip(row, panels.items(), strict=True):
            (_draw_load_levels if on_grid else _draw_scenarios)(axes, table, values)
            axes.set_ylabel(label)
            ignore_noise(axes)
        if on_grid:
            handles, levels = row[0].get_legend_handles_labels()
            title = _words(_load_columns(table)[1])
            figure.legend(handles, levels, title=title, loc="outside right upper", ncols=1 + len(levels) // 16)
        if missing := int(np.isnan(table.objective).sum()):
            figure.suptitle(f"{missing} of {len(table)} points have no answer and are not drawn", fontsize=10)
    return figure


def _sweep_panels(sweep: Swept) -> dict[str, Floats]:
    """The values of each panel, by its label."""
    table = sweep.table
    has_periods = any(len(result.periods) for result in sweep)
    panels = {"Objective (money)" if has_periods else "Objective (money/h)": table.objective}
    outcomes = table.columns[table.columns.index("status") :]
    if outputs := [table[name] for name in outcomes if name.startswith("p_")]:
        panels["Mean gas-fired output (MW)" if has_periods else "Gas-fired output (MW)"] = np.sum(outputs, axis=0)
    # Under market pricing shed gas is not in the objective, so without its panel a severe outage would look harmless.
    gas_unit = next(iter(sweep)).gas_unit
    for name, label in (
        ("buses", f"Unserved power ({'MWh' if has_periods else 'MW'})"),
        ("gas_nodes", f"Unserved gas ({gas_unit if has_periods else f'{gas_unit}/h'})"),
    ):
        amounts = np.array([np.nan if result.objective is None else shed(result, name) for result in sweep])
        if (amounts > 0).any():
            panels[label] = amounts
    return panels


def _load_columns(table: Table) -> tuple[str, str]:
    """The load along the x axis, which has the more levels, and the one that tells the lines apart."""
    if len(set(table.gas_load)) >= len(set(table.power_load)):
        return "gas_load", "power_load"
    return "power_load", "gas_load"


def _draw_load_levels(axes: Any, table: Table, values: Floats) -> None:
    across, by = _load_columns(table)
    levels = np.unique(table[by])
    colours = require("matplotlib", "plot").colormaps["viridis"](np.linspace(0, 0.85, len(levels)))
    for k, level in enumerate(levels):
        rows = np.flatnonzero(table[by] == level)
        rows = rows[np.argsort(table[across][rows])]
        style = {"color": colours[k], "marker": _MARKERS[k % len(_MARKERS)], "markerfacecolor": "none"}
        axes.plot(table[across][rows], values[rows], label=f"{level:g}", **style)
    axes.set_xlabel(f"{_words(across)} (multiple of the case's)")


def _draw_scenarios(axes: Any, table: Table, values: Floats) -> None:
    """Nothing lies between two scenarios, so no line joins them."""
    axes.plot(values, "o", markersize=6 if len(values) <= _MOST_NAMED_SCENARIOS else 3)
    names = table.name if "name" in table.columns else np.arange(1, len(table) + 1)
    label_ids(axes, names, _MOST_NAMED_SCENARIOS)
    axes.grid(len(values) <= _MOST_NAMED_SCENARIOS, axis="x")
    axes.set_xlabel("Scenario")


def _words(column: str) -> str:
    return column.replace("_", " ").capitalize()


def plot_weymouth(result: Result, path: Target = None) -> Any:
    """Each pipe's gap to the Weymouth equation; over periods, its largest.

    Args:
        result: A result with pipes.
        path: Where to save the figure.
    """
    require_answer(result, "pipes")
    gaps = result.pipes.weymouth_gap.reshape(max(len(result.periods), 1), -1).max(axis=0, initial=_GAP_FLOOR)
    with drawing(10, 3.8, path, result) as figure:
        axes = figure.subplots()
        axes.vlines(np.arange(len(gaps)), _GAP_FLOOR / 3, gaps, linewidth=0.8, alpha=0.5)
        axes.plot(gaps, "o", markersize=4)
        label = f"exact below {WEYMOUTH_TOLERANCE:.0e}"
        axes.axhline(WEYMOUTH_TOLERANCE, color="tab:red", linestyle="--", linewidth=1, label=label)
        log_axis(axes)
        label_ids(axes, result.pipes.id[: len(gaps)])
        axes.set(
            xlabel="Pipe",
            ylabel="Gap (share of pressure_max²)",
            ylim=(_GAP_FLOOR / 3, max(1e-4, 30 * gaps.max())),
        )
        axes.set_title(f"{result.case}: largest Weymouth gap {gaps.max():.1e}", loc="left")
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1))
    return figure


def plot_progress(result: Result, path: Target = None) -> Any:
    """The best answer, the bound and their gap over the search.

    Args:
        result: The result of a search.
        path: Where to save the figure.
    """
    require_answer(result, "history")
    seconds, best, bound = (result.history[name] for name in result.history)
    with drawing(10, 4, path, result) as figure:
        values, gaps = figure.subplots(1, 2)
        for series, label in ((best, "best answer"), (bound, "proven bound")):
            values.step(seconds, series, where="post", marker=".", markersize=4, label=label)
        values.set(
            xlabel="Time (s)", ylabel="Objective (money)" if len(result.periods) else "Objective (money/h)", xlim=0
        )
        ignore_noise(values)
        with np.errstate(divide="ignore", invalid="ignore"):
            gap = np.maximum((best - bound) / np.abs(best), 1e-9)
        gaps.step(seconds, gap, where="post", marker=".", markersize=4, color="tab:green")
        log_axis(gaps)
        if np.isfinite(gap).any():
            decades = np.log10(gap[np.isfinite(gap)])
            gaps.set_ylim(10 ** np.floor(decades.min() - 0.05), 10 ** np.ceil(decades.max() + 0.05))
        gaps.set(xlabel="Time (s)", ylabel="Relative gap", xlim=0)
        figure.legend(loc="outside upper center", ncols=2)
    return figure
