"""The limits that bind, each once, with what easing it would save over all periods."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from oefcore.arrays import Flags, Floats, Indices, sum_at
from oefcore.elements import LAYOUTS
from oefcore.elements.budgets import EMISSION_CAP, EMISSION_PRICE, ENERGY_MAX
from oefcore.results.wording import after_number, in_case_units, number_range
from oefcore.tables.ids import positions
from oefcore.tables.table import Table
from oefcore.tables.timeline import weighted_hours

if TYPE_CHECKING:
    from oefcore.results.result import Result

LEAST_SAVING = 0.005  # less would print as 0.00
# Limits on a sum over the horizon, with their units. Their price is not per hour.
_ON_TOTALS = {EMISSION_CAP: "t", ENERGY_MAX: "MWh"}
_ONE_WAY = "two_way"  # listed as a limit, whose price is for gas flowing backwards


class BindingLimit(NamedTuple):
    name: str  # the element and the limit's column
    value: str  # with its unit; a range if it differs between periods
    periods: int | None  # in how many it binds; None for a limit on the whole horizon
    saving: float  # if eased by one unit in each of those periods
    saving_unit: str


def binding_limits(result: Result, most: int, most_alike: int | None = None) -> tuple[list[BindingLimit], int]:
    """The dearest ones, and how many bind in all. At most `most_alike` are of the same column of the same table."""
    limits = result.limits
    if not len(limits):
        return [], 0
    keys = np.rec.fromarrays([limits["table"], limits.id, limits.limit])
    _, first_rows, group = np.unique(keys, return_index=True, return_inverse=True)
    can_ease = _can_ease(limits)
    savings = sum_at(group, np.nan_to_num(limits.price) * _hours_by_row(result) * can_ease, len(first_rows))
    listed = np.unique(group[can_ease])
    ranked = listed[np.argsort(-savings[listed], kind="stable")]
    kinds = np.rec.fromarrays([limits["table"], limits.limit])[first_rows[ranked]]
    dearest = ranked[_rank_in_kind(kinds) < (most_alike or most)][:most]
    described = [_described(result, np.flatnonzero((group == k) & can_ease), float(savings[k])) for k in dearest]
    return described, len(listed)


def rows_of(limits: Table, limit: tuple[str, str]) -> Flags:
    """Those of a table and its column."""
    return (limits["table"] == limit[0]) & (limits.limit == limit[1]) if len(limits) else np.zeros(0, bool)


def _can_ease(limits: Table) -> Flags:
    """Not the minimum of an idle plant, the output of a solar plant at night, or a price."""
    at_zero = np.char.endswith(limits.limit, "_min") | rows_of(limits, ("generators", "p_max"))
    return ~(at_zero & (limits.value == 0)) & ~rows_of(limits, EMISSION_PRICE)


def _rank_in_kind(kinds: np.ndarray) -> Indices:
    """For each, how many of its kind come before it."""
    rank = np.zeros(len(kinds), int)
    for kind in np.unique(kinds):
        rank[kinds == kind] = np.arange(np.count_nonzero(kinds == kind))
    return rank


def _hours_by_row(result: Result) -> Floats:
    """What each row's price is multiplied by in a saving over the horizon."""
    limits = result.limits
    if not len(result.periods):
        return np.ones(len(limits))
    hours = weighted_hours(result.periods)[positions(result.periods["period"], limits["period"])]
    for limit in _ON_TOTALS:
        rows = rows_of(limits, limit)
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
    name = f"{LAYOUTS[table].element} {element}, {limit}" if table in LAYOUTS else limit
    return BindingLimit(
        name=f"{name}, a window's share" if on_total and result.bound_scope == "windows" else name,
        value="one way" if limit == _ONE_WAY else value,
        periods=None if on_total else len(rows),
        saving=saving,
        saving_unit=f"{money} per ({unit})" if " per " in unit else f"{money} per {unit or f'1.0 of {limit}'}",
    )


def _unit_of(table: str, limit: str) -> str:
    if limit == _ONE_WAY:
        return "gas/h"
    column = LAYOUTS[table].column(limit) if table in LAYOUTS else None
    return _ON_TOTALS.get((table, limit), column.unit if column else "")
