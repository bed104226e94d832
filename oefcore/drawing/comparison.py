"""Two results of one system in one figure."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from oefcore.drawing.figures import Target, drawing, ignore_noise, label_ids, require_answer, short
from oefcore.drawing.series import comparison_panels
from oefcore.drawing.time_charts import plot_panels
from oefcore.errors import CaseError
from oefcore.results.comparison import count_other_costs
from oefcore.results.result import Result

_MOST_BARS = 60
_WHOSE_COST = {"market": " for the power side", "joint": " for both systems"}


def plot_comparison(first: Result, second: Result, path: Target = None, *, labels: Sequence[str] | None = None) -> Any:
    """Two results of one system side by side.

    Over periods it shows their costs, gas-fired output, shedding, stores and prices in time. For single hours, such as
    `result.at(period)` gives, it shows each unit's output and each gas node's pressure and price.

    Args:
        first: A result.
        second: Another, with the same periods.
        path: Where to save the figure.
        labels: Their two names in the legend.
    """
    require_comparable(first, second)
    if labels is not None and (isinstance(labels, str) or len(labels) != 2):
        raise CaseError("labels must be two names, one for each result")
    unit = "money" if len(first.periods) else "money/h"
    whose = _WHOSE_COST if count_other_costs(first, second) else {}
    one, other = (
        f"{short(name, 50)}: {result.objective:,.0f} {unit}{whose.get(result.pricing, '')}"
        for name, result in zip(labels or names_of(first, second), (first, second), strict=True)
    )
    if len(first.periods):
        title = " and ".join(dict.fromkeys([first.case, second.case]))
        return plot_panels(comparison_panels(first, second, (one, other)), first, title, path, height=1.6)
    return _plot_elements(first, second, (one, other), path)


def require_comparable(first: Result, second: Result) -> None:
    for result in (first, second):
        if result.objective is None:
            raise CaseError(f"a result with status {result.status} has nothing to compare")
    if not have_same_periods(first, second):
        raise CaseError("the two results have different periods: compare one of each, as result.at(period) gives it")


def have_same_periods(first: Result, second: Result) -> bool:
    """By their lengths, so that one day can be laid over another."""
    return np.array_equal(first.periods.hours, second.periods.hours)


def names_of(first: Result, second: Result, otherwise: tuple[str, str] = ("first", "second")) -> tuple[str, str]:
    """What tells the two apart: their options and their cases' names."""
    options = ("network", "pricing", "gas", "method", "case")
    differing = [name for name in options if getattr(first, name) != getattr(second, name)]
    if not differing:
        return otherwise
    one, other = (", ".join(f"{name} {getattr(result, name)}" for name in differing) for result in (first, second))
    return one, other


def _element_panels(result: Result) -> list[tuple[str, str, str, str]]:
    """The table, the column and the labels of both axes."""
    panels = []
    if len(result.gas_units):
        panels.append(("gas_units", "p", "Gas-fired unit (generator id)", "Output (MW)"))
    elif len(result.generators):
        panels.append(("generators", "p", "Generator", "Output (MW)"))
    if len(result.gas_nodes):
        panels.append(("gas_nodes", "pressure", "Gas node", f"Pressure ({result.pressure_unit})"))
        panels.append(("gas_nodes", "price", "Gas node", f"Gas price (money per {result.gas_unit})"))
    else:
        panels.append(("buses", "price", "Bus", "Price (money per MWh)"))
    return panels


def _plot_elements(first: Result, second: Result, labels: tuple[str, str], path: Target) -> Any:
    panels = _element_panels(first)
    with drawing(10, 2.7 * len(panels) + 0.5, path, first) as figure:
        column_of_axes = figure.subplots(len(panels), squeeze=False)[:, 0]
        for axes, (name, column, element, quantity) in zip(column_of_axes, panels, strict=True):
            require_answer(second, name)
            tables = getattr(first, name), getattr(second, name)
            ids = [table[table.columns[0]] for table in tables]
            if not np.array_equal(*ids):
                raise CaseError(f"the two results have different {name.replace('_', ' ')}")
            places = np.arange(len(ids[0]))
            for table, shift, marker, label in zip(tables, (-0.2, 0.2), "ox", labels, strict=True):
                if len(table) <= _MOST_BARS:
                    axes.bar(places + shift, table[column], 0.4, label=label)
                else:
                    axes.plot(places, table[column], marker, markersize=4, markerfacecolor="none", label=label)
            label_ids(axes, ids[0])
            axes.set(xlabel=element, ylabel=quantity)
            ignore_noise(axes)
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure
