"""What changed between two results."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from oefcore.errors import CaseError
from oefcore.results.columns import COSTS, ELEMENT_TABLES
from oefcore.results.report import Section
from oefcore.results.result import Result
from oefcore.results.wording import counted, number, total_label
from oefcore.tables.html import page_html
from oefcore.tables.ids import parse_ids
from oefcore.tables.table import Table
from oefcore.tables.timeline import weighted_hours

_KEYS = ("period", "table", "id", "generator", "limit")
_FIGURES = (*COSTS, "ac_mismatch_mva", "weymouth_gap")


class Comparison:
    """`summary` holds the costs and residuals, and `totals` the rows of `Result.totals`, with their units.

    Each table of a result is an attribute too, with a row for each value that moved.
    Their columns are the ids, `column`, `first`, `second` and `change`, with each column's largest change first.
    A row that only one result has, such as a limit that binds in one, is empty in the other.
    """

    summary: Table
    totals: Table

    def __init__(self, title: str, tables: dict[str, Table], caveats: Sequence[str] = ()) -> None:
        self._title, self._tables, self._caveats = title, tables, caveats
        self.__dict__.update(tables)

    def __getattr__(self, name: str) -> Table:
        raise AttributeError(name)

    def __repr__(self) -> str:
        lines = [self._title, *totals_section(self.totals, ("first", "second")).lines(), *self._caveats]
        counts = {name: len(self._tables[name]) for name in (*ELEMENT_TABLES, "limits")}
        moved = [f"  {name}: {counted(count, 'change')}" for name, count in counts.items() if count]
        if moved:
            lines += ["", "These attributes list the values that moved:", *moved]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        change = self.summary.row("objective")["change"]
        return page_html(self._title, [("change in objective, in money", change)], self._caveats, self._tables)


def totals_section(totals: Table, names: tuple[str, str]) -> Section:
    """A comparison's totals for a reader: in plain words, and without those that are nothing in both."""
    rows = [
        (total_label(quantity), f"{first:z,.1f}", f"{second:z,.1f}", f"{change:+z,.1f}", unit)
        for quantity, first, second, change, unit in zip(*totals.to_dict().values(), strict=True)
        if round(first, 1) or round(second, 1)
    ]
    return Section("Totals", ("quantity", *names, "change", "unit"), rows, "<>>><")


def count_other_costs(first: Result, second: Result) -> bool:
    """Whether one objective is the power side's cost, and the other that of both systems."""
    return first.pricing != second.pricing and bool(len(first.buses) and len(first.gas_nodes))


def caveats_on(first: Result, second: Result) -> list[str]:
    """Why a change in the totals is not what it seems."""
    caveats = []
    if count_other_costs(first, second):
        caveats.append("The objectives do not compare: market pricing counts the gas payment, and joint the well cost.")
    one, other = (number(weighted_hours(result.periods).sum()) for result in (first, second))
    if one != other:
        caveats.append(f"The totals do not compare: they are over {one} and {other} hours.")
    return caveats


def compare(first: Result, second: Result, *, tolerance: float = 1e-5) -> Comparison:
    """What changed from one result to another, as tables. Rows are matched by their ids, so the cases may differ.

    Args:
        first: The result before.
        second: The result after.
        tolerance: A change of less than this share of its column's largest value is the solver's rounding.
    """
    for result in (first, second):
        if not isinstance(result, Result) or result.objective is None:
            raise CaseError("compare takes two results that have an answer")
    if bool(len(first.periods)) != bool(len(second.periods)):
        raise CaseError("only one of the results has periods: compare one of them, as result.at(period) gives it")
    one, other = (np.array([getattr(result, name) for name in _FIGURES], float) for result in (first, second))
    summary = Table({"quantity": _FIGURES, "first": one, "second": other, "change": other - one})
    tables = {
        name: _changes(getattr(first, name), getattr(second, name), tolerance) for name in (*ELEMENT_TABLES, "limits")
    }
    title = f"From {first.case} ({first.status}) to {second.case} ({second.status})"
    return Comparison(
        title, {"summary": summary, "totals": _totals(first, second), **tables}, caveats_on(first, second)
    )


def _totals(first: Result, second: Result) -> Table:
    """A quantity that only one result has, such as the output of a carrier, is 0 in the other."""
    totals = [first.totals(), second.totals()]
    rows = list(dict.fromkeys(row for table in totals for row in _names(table, ["quantity", "unit"])))
    values = [dict(zip(_names(table, ["quantity", "unit"]), table.value, strict=True)) for table in totals]
    one, other = (np.array([own.get(row, 0.0) for row in rows], float) for own in values)
    quantities, units = zip(*rows, strict=True)
    return Table({"quantity": quantities, "first": one, "second": other, "change": other - one, "unit": units})


def _changes(first: Table, second: Table, tolerance: float) -> Table:
    keys = [name for name in max(first, second, key=len).columns if name in _KEYS]
    places = [{key: row for row, key in enumerate(_names(table, keys))} for table in (first, second)]
    names = list(places[0] | places[1])
    rows = [np.array([own.get(name, -1) for name in names], int) for own in places]
    found: list[tuple[Any, ...]] = []
    shared = [name for name in first.columns if name in second.columns and name not in _KEYS]
    for column in (name for name in shared if first[name].dtype.kind != "U"):
        one, other = (np.append(table[column], np.nan)[own] for table, own in zip((first, second), rows, strict=True))
        values = np.abs(np.append(one, other))
        least = tolerance * max(values[np.isfinite(values)].max(initial=0.0), 1e-2)
        moved = np.flatnonzero(~np.isclose(one, other, 0, least, equal_nan=True))
        size = np.abs(np.nan_to_num(other) - np.nan_to_num(one))[moved]
        found += [
            (*names[k], column, one[k], other[k], other[k] - one[k]) for k in moved[np.argsort(-size, kind="stable")]
        ]
    headings = (*keys, "column", "first", "second", "change")
    cells = {name: [row[k] for row in found] for k, name in enumerate(headings)}
    return Table({name: parse_ids(own)[0] if name in _KEYS and own else own for name, own in cells.items()})


def _names(table: Table, keys: list[str]) -> Iterator[tuple[str, ...]]:
    return zip(*(table[key].astype(str).tolist() for key in keys if len(table)), strict=True)
