"""The limits that bind, each once, with what easing it would save over all periods."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from oefcore.arrays import Floats, sum_at
from oefcore.elements import LAYOUTS
from oefcore.results.wording import after_number, in_case_units, number_range
from oefcore.tables.ids import positions
from oefcore.tables.timeline import weighted_hours

if TYPE_CHECKING:
    from oefcore.results.result import Result

LEAST_SAVING = 0.005  # less would print as 0.00
# Limits on a sum over the horizon, with their units. Their price is not per hour.
_ON_TOTALS = {("settings", "emission_cap"): "t", ("generators", "energy_max"): "MWh"}
_ONE_WAY = "two_way"  # listed as a limit, whose price is for gas flowing backwards


class BindingLimit(NamedTuple):
    name: str  # the element and the limit's column
    value: str  # with its unit; a range if it differs between periods
    periods: int | None  # in how many it binds; None for a limit on the whole horizon
    saving: float  # if eased by one unit in each of those periods
    saving_unit: str


def binding_limits(result: Result, most: int) -> tuple[list[BindingLimit], int]:
    """The dearest ones, and how many bind in all. A minimum of 0, as of an idle plant, is none that one could ease."""
    limits = result.limits
    if not len(limits):
        return [], 0
    keys = np.rec.fromarrays([limits["table"], limits.id, limits.limit])
    _, first_rows, group = np.unique(keys, return_index=True, return_inverse=True)
    can_ease = ~(np.char.endswith(limits.limit, "_min") & (limits.value == 0))
    savings = sum_at(group, np.nan_to_num(limits.price) * _hours_by_row(result) * can_ease, len(first_rows))
    listed = np.unique(group[can_ease])
    dearest = listed[np.argsort(-savings[listed], kind="stable")[:most]]
    described = [_described(result, np.flatnonzero((group == k) & can_ease), float(savings[k])) for k in dearest]
    return described, len(listed)


def _hours_by_row(result: Result) -> Floats:
    """What each row's price is multiplied by in a saving over the horizon."""
    limits = result.limits
    if not len(result.periods):
        return np.ones(len(limits))
    hours = weighted_hours(result.periods)[positions(result.periods["period"], limits["period"])]
    for table, limit in _ON_TOTALS:
        rows = (limits["table"] == table) & (limits.limit == limit)
        # A rolled horizon prices such a limit once in each window, and one more unit can go to only one of them.
        _, element, windows = np.unique(limits.id[rows], return_inverse=True, return_counts=True)
        hours[rows] = 1 / windows[element]
    return hours


def _described(result: Result, rows: np.ndarray, saving: float) -> BindingLimit:
    table, element, limit = (str(result.limits[key][rows[0]]) for key in ("table", "id", "limit"))
    unit = in_case_units(_unit_of(table, limit), result.gas_unit, result.pressure_unit)
    values = result.limits.value[rows]
    value = f"{number_range(values.min(), values.max(), 5)} {after_number(unit)}".strip()
    on_total = (table, limit) in _ON_TOTALS
    money = "money" if on_total or len(result.periods) else "money/h"
    return BindingLimit(
        name=f"{LAYOUTS[table].element} {element}, {limit}" if table in LAYOUTS else limit,
        value="one way" if limit == _ONE_WAY else value,
        periods=None if on_total else len(rows),
        saving=saving,
        saving_unit=f"{money} per ({unit})" if " per " in unit else f"{money} per {unit or '1.0'}",
    )


def _unit_of(table: str, limit: str) -> str:
    if limit == _ONE_WAY:
        return "gas/h"
    column = LAYOUTS[table].column(limit) if table in LAYOUTS else None
    return _ON_TOTALS.get((table, limit), column.unit if column else "")
