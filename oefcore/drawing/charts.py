"""Line and bar charts of results and sweeps."""

from collections.abc import Iterator, Sequence
from typing import Any, Protocol

import numpy as np

from oefcore.drawing.figures import Target, drawing, ignore_noise, label_ids, log_axis, require_answer, short
from oefcore.errors import CaseError, require
from oefcore.results.result import Result
from oefcore.tables.table import Table

_MARKERS = "osD^vP*Xh<"
_GAP_FLOOR = 1e-16


class Swept(Protocol):
    table: Table
    scenarios: tuple[dict[str, Any], ...]

    def __iter__(self) -> Iterator[Result]: ...


def plot_sweep(sweep: Swept, path: Target = None) -> Any:
    """The objective and the gas-fired output against load, or against the scenarios in their order.

    Args:
        sweep: What `sweep` or `load_sweep` returned.
        path: Where to save the figure.
    """
    table = sweep.table
    outputs = [table[name] for name in table.columns[table.columns.index("status") :] if name.startswith("p_")]
    panels = [
        ("Objective (money" + " per hour" * (not any(len(item.periods) for item in sweep)) + ")", table.objective)
    ]
    if outputs:
        panels.append(
            (
                "Gas-fired output (MW)" if len(outputs) == 1 else "Gas-fired output, all units (MW)",
                np.sum(outputs, axis=0),
            )
        )
    on_grid = all(len(point) == 2 for point in sweep.scenarios) and len(table) == len(set(table.power_load)) * len(
        set(table.gas_load)
    )
    across, by = (
        ("gas_load", "power_load")
        if len(set(table.gas_load)) >= len(set(table.power_load))
        else ("power_load", "gas_load")
    )
    with drawing(5.6 * len(panels) + 1, 4.4, path, "a sweep") as figure:
        for axes, (label, values) in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
            axes.set_ylabel(label)
            if not on_grid:
                axes.plot(values, marker="o", markersize=4)
                label_ids(axes, table.name if "name" in table.columns else np.arange(1, len(table) + 1), 24)
                axes.set_xlabel("Scenario")
                continue
            levels = np.unique(table[by])
            colours = require("matplotlib", "plot").colormaps["viridis"](np.linspace(0, 0.85, len(levels)))
            for k, level in enumerate(levels):
                rows = np.flatnonzero(table[by] == level)
                rows = rows[np.argsort(table[across][rows])]
                style = {"color": colours[k], "marker": _MARKERS[k % len(_MARKERS)], "markerfacecolor": "none"}
                axes.plot(table[across][rows], values[rows], label=f"{level:g}", **style)
            axes.set_xlabel(f"{_words(across)} (multiple of the case's)")
        for axes in figure.axes:
            ignore_noise(axes)
        if on_grid:
            figure.legend(
                *axes.get_legend_handles_labels(),
                title=_words(by),
                loc="outside right upper",
                ncols=1 + len(levels) // 16,
            )
        if missing := int(np.isnan(table.objective).sum()):
            figure.suptitle(f"{missing} of {len(table)} points have no answer and are not drawn", fontsize=10)
    return figure


def _words(column: str) -> str:
    return column.replace("_", " ").capitalize()


def plot_comparison(first: Result, second: Result, path: Target = None, *, labels: Sequence[str] | None = None) -> Any:
    """Two results of one system side by side: unit outputs, gas pressures and gas prices.

    Args:
        first: A result without periods; `result.at(period)` gives one.
        second: Another.
        path: Where to save the figure.
        labels: Their two names in the legend.
    """
    if len(first.periods) or len(second.periods):
        raise CaseError("compare one period of each result, as result.at(period) gives it")
    coupled = len(first.gas_units) > 0
    panels = [
        ("gas_units", "p", "Gas-fired unit (generator id)", "Output (MW)")
        if coupled
        else ("generators", "p", "Generator", "Output (MW)")
    ]
    if len(first.gas_nodes):
        panels = panels[: int(coupled or len(first.generators) > 0)]
        panels.append(("gas_nodes", "pressure", "Gas node", f"Pressure ({first.pressure_unit})"))
        panels.append(("gas_nodes", "price", "Gas node", f"Gas price (per {first.gas_unit})"))
    differing = [
        name for name in ("network", "pricing", "method", "case") if getattr(first, name) != getattr(second, name)
    ]
    labels = labels or [
        ", ".join(f"{name} {getattr(result, name)}" for name in differing) or place
        for result, place in ((first, "first"), (second, "second"))
    ]
    with drawing(10, 2.7 * len(panels) + 0.5, path, first) as figure:
        for axes, (name, column, element, quantity) in zip(
            figure.subplots(len(panels), squeeze=False)[:, 0], panels, strict=True
        ):
            for result in (first, second):
                require_answer(result, name)
            tables = getattr(first, name), getattr(second, name)
            ids = [table[table.columns[0]] for table in tables]
            if not np.array_equal(*ids):
                raise CaseError(f"the two results have different {name.replace('_', ' ')}")
            for table, shift, marker, result, label in zip(
                tables, (-0.2, 0.2), "ox", (first, second), labels, strict=True
            ):
                places, text = np.arange(len(table)), f"{short(label, 50)}: {result.objective:,.0f} per hour"
                if len(table) <= 60:
                    axes.bar(places + shift, table[column], 0.4, label=text)
                else:
                    axes.plot(places, table[column], marker, markersize=4, markerfacecolor="none", label=text)
            label_ids(axes, ids[0])
            axes.set(xlabel=element, ylabel=quantity)
            ignore_noise(axes)
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure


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
        axes.axhline(1e-7, color="tab:red", linestyle="--", linewidth=1, label="exact below 1e-07")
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
        values.set(xlabel="Time (s)", ylabel="Objective (money" + " per hour" * (not len(result.periods)) + ")", xlim=0)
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
