"""The tables of the page, with their cells as text."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from oefcore.arrays import Array, Floats, Indices
from oefcore.case.case import Case
from oefcore.elements import KINDS
from oefcore.elements.kind import Output
from oefcore.errors import listing
from oefcore.results.binding import LEAST_SAVING, binding_limits
from oefcore.results.columns import COLUMNS, COSTS, ELEMENT_TABLES, LATER_COSTS
from oefcore.results.comparison import totals_section
from oefcore.results.report import Section, sections_of
from oefcore.results.result import Result
from oefcore.results.wording import in_case_units, number, total_label
from oefcore.tables.table import Table
from oefcore.tables.timeline import weighted_hours

_MOST_ROWS = 2500
_MOST_NAMES = 3  # in one cell, of a text that differs between periods
_MOST_LIMITS = 50
_MOST_ALIKE = 15  # limits of one kind; or a thousand wind farms would crowd out the lines
_ROUNDING = 1e-6  # of a column's largest value, and absolute; less is shown as 0
_RANKED_BY = ("loading", "unserved", "p", "flow", "price")  # the first that a table has decides which rows are kept
_PERIOD_UNITS = {"hours": "h", **dict.fromkeys((*COSTS, *LATER_COSTS), "money/h")}
_UNITS = {"periods": _PERIOD_UNITS, "contingencies": {"price": "money/MWh", "overload": "MW"}}


class Column(NamedTuple):
    name: str
    remark: str  # under the name: the unit, and how the periods are summed up
    cells: list[str]
    is_number: bool


class PageTable(NamedTuple):
    title: str
    columns: list[Column]
    remark: str = ""

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*(column.cells for column in self.columns), strict=True))


def _column(name: str, values: Array | Sequence[Any], remark: str = "") -> Column:
    cells = np.asarray(values)
    if cells.dtype.kind != "f":
        return Column(name, remark, cells.astype(str).tolist(), False)
    least = _ROUNDING * np.abs(cells[np.isfinite(cells)]).max(initial=1.0)
    rounded = np.where(np.abs(cells) < least, 0.0, cells)
    return Column(name, remark, [number(value, 5) for value in rounded.tolist()], True)


def overviews(result: Result) -> list[PageTable]:
    """The small tables of the printed report."""
    return [_from_section(section) for section in sections_of(result)]


def _from_section(section: Section) -> PageTable:
    columns = zip(section.headings, zip(*section.rows, strict=True), section.sides, strict=False)
    named = [Column(name, "", list(cells), side == ">") for name, cells, side in columns if name]
    return PageTable(section.title, named)


def limits_table(result: Result) -> PageTable | None:
    dearest, count = binding_limits(result, _MOST_LIMITS, _MOST_ALIKE)
    if not (limits := [limit for limit in dearest if limit.saving >= LEAST_SAVING]):
        return None
    columns = [_column("limit", [own.name for own in limits]), _column("value", [own.value for own in limits])]
    remark = f"The dearest {len(limits)} of {count:,}, with at most {_MOST_ALIKE} of one kind. "
    remark += "A saving is for easing that limit alone by one of its own units"
    if len(result.periods):
        periods = ["the total" if own.periods is None else str(own.periods) for own in limits]
        columns.append(Column("binds in", f"of {len(result.periods)} periods", periods, True))
        remark += ", in every period in which it binds"
    columns.append(Column("easing it saves", "", [f"{own.saving:,.2f}" for own in limits], True))
    columns.append(_column("unit", [own.saving_unit for own in limits]))
    return PageTable("Dearest limits", columns, f"{remark}.")


def changes_table(totals: Table, names: tuple[str, str]) -> PageTable:
    return _from_section(totals_section(totals, names))


def tables_of(result: Result, case: Case | None) -> list[PageTable]:
    totals = result.totals()
    labels = [total_label(quantity) for quantity in totals.quantity]
    values = Column("value", "", [f"{value:z,.1f}" for value in totals.value], True)
    tables = [PageTable("totals", [_column("quantity", labels), values, _column("unit", totals.unit)])]
    for name in COLUMNS:
        if name not in ("limits", "history") and len(getattr(result, name)):
            tables.append(_element_table(result, case, name) if name in ELEMENT_TABLES else _as_it_is(result, name))
    return tables


def _as_it_is(result: Result, name: str) -> PageTable:
    table = getattr(result, name)
    units = _UNITS.get(name, {})
    has_prices = "price" in table.columns
    order = np.argsort(-np.nan_to_num(table.price), kind="stable") if has_prices else np.arange(len(table))
    columns = [_column(key, table[key][order[:_MOST_ROWS]], units.get(key, "")) for key in table]
    remark = ""
    if len(table) > _MOST_ROWS:
        remark = f"The {'dearest' if has_prices else 'first'} {_MOST_ROWS:,} of {len(table):,} rows."
    return PageTable(name.replace("_", " "), columns, remark)


def _element_table(result: Result, case: Case | None, name: str) -> PageTable:
    """A row for each element. Over periods it has the lowest, the mean and the highest of each quantity."""
    table = getattr(result, name)
    kind = KINDS[name]
    hours = weighted_hours(result.periods)
    count = len(table) // len(hours)
    rows, remark = _kept_rows(table, len(hours))
    columns = [_column(kind.layout.key, table[kind.layout.key][rows])]
    if case is not None:
        references = [own.name for own in kind.layout.columns if own.refers_to and own.name != kind.layout.key]
        columns += [_column(key, getattr(case, name)[key][rows]) for key in references]
    for output in kind.outputs:
        if output.name in table.columns:
            columns += _output_columns(result, output, table[output.name].reshape(len(hours), count)[:, rows])
    return PageTable(name.replace("_", " "), columns, remark)


def _kept_rows(table: Table, period_count: int) -> tuple[Indices, str]:
    """The elements that are shown, and a remark if they are not all."""
    count = len(table) // period_count
    if count <= _MOST_ROWS:
        return np.arange(count), ""
    ranked_by = next((name for name in _RANKED_BY if name in table.columns and np.nansum(np.abs(table[name]))), None)
    if ranked_by is None:
        return np.arange(_MOST_ROWS), f"The first {_MOST_ROWS:,} of {count:,}."
    sizes = np.nan_to_num(np.abs(table[ranked_by])).reshape(period_count, count).max(axis=0)
    rows = np.sort(np.argsort(-sizes, kind="stable")[:_MOST_ROWS])
    return rows, f"The {_MOST_ROWS:,} of {count:,} with the largest {ranked_by}. The result's folder has them all."


def _output_columns(result: Result, output: Output, values: Array) -> Iterator[Column]:
    """`values` are by period and element. A quantity that is nothing throughout is left out."""
    if values.dtype.kind == "U":
        seen = (dict.fromkeys(filter(None, cells)) for cells in values.T.tolist())
        yield _column(output.name, [listing(list(names), _MOST_NAMES) for names in seen])
        return
    if not (np.abs(np.nan_to_num(values)) > _ROUNDING).any():
        return
    unit = in_case_units(output.unit, result.gas_unit, result.pressure_unit)
    if len(values) == 1:
        yield _column(output.name, values[0].astype(float), unit)
        return
    for word, summary in (
        ("lowest", np.fmin.reduce(values)),
        ("mean", _mean(values, weighted_hours(result.periods))),
        ("highest", np.fmax.reduce(values)),
    ):
        yield _column(output.name, summary.astype(float), f"{word}, {unit}" if unit else word)


def _mean(values: Floats, hours: Floats) -> Floats:
    """Over the hours in which there is a value."""
    with np.errstate(invalid="ignore"):
        return hours @ np.nan_to_num(values) / (hours @ ~np.isnan(values))
