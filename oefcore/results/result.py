"""The result of a solve."""

from __future__ import annotations

import os
from dataclasses import dataclass, field, fields, make_dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from oefcore.errors import CaseError, listing
from oefcore.results import folder as result_folder
from oefcore.results.columns import COLUMNS, COSTS, ELEMENT_TABLES, LATER_COSTS
from oefcore.results.over_time import frame_of, totals_of
from oefcore.results.report import figures, heading, report
from oefcore.tables.html import page_html
from oefcore.tables.table import Table
from oefcore.tables.times import period_rows

if TYPE_CHECKING:
    from oefcore.case.case import Case

    class _Tables:
        def __getattr__(self, name: str) -> Table: ...

else:
    _Tables = make_dataclass(
        "_Tables",
        [(name, Table, Table({column: np.empty(0) for column in columns})) for name, columns in COLUMNS.items()],
        frozen=True,
        eq=False,
        repr=False,
        kw_only=True,
    )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(_Tables):
    """The summary's fields, and tables: each kind of element, `limits`, `contingencies`, `periods` and `history`.

    Without an answer the figures are None and the tables are empty. Costs are money per hour, or over all periods.
    """

    status: str
    message: str
    objective: float | None = None
    bound: float | None = None
    gap: float | None = None
    generation_cost: float | None = None
    gas_payment: float | None = None
    well_cost: float | None = None
    network: str | None
    pricing: str
    method: str | None
    solver: str
    seconds: float
    ac_mismatch_mva: float | None = None
    weymouth_gap: float | None = None
    extra_well_cost: float | None = None
    non_fuel_cost: float | None = None
    unserved_cost: float | None = None
    case: str = ""
    gas_unit: str = ""
    pressure_unit: str = ""
    nodes: int = 0
    timings: dict[str, float] = field(default_factory=dict)
    gas: str = "conic"
    bound_scope: str | None = None
    line_pack: bool = True
    secure: str = field(default="none", metadata={"format": 3})
    start_cost: float | None = field(default=None, metadata={"format": 3})
    overload_cost: float | None = field(default=None, metadata={"format": 3})

    def summary(self) -> dict[str, Any]:
        """Every field that is not a table, as summary.json holds them."""
        return {item.name: getattr(self, item.name) for item in fields(self) if item.name not in COLUMNS}

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write a result folder. An earlier result there is replaced; any other file of the same name stops it."""
        summary = self.summary()
        formats = [1]
        for item in fields(self):
            if "format" not in item.metadata:
                continue
            # A later field is left out while it is at its default, so that an earlier format can hold the rest.
            if getattr(self, item.name) == item.default:
                summary.pop(item.name, None)
            else:
                formats.append(item.metadata["format"])
        result_folder.write(folder, summary, {name: getattr(self, name) for name in COLUMNS}, max(formats))

    def frame(self, table: str, column: str) -> Any:
        """One column as a DataFrame of periods by elements, as in `frame("buses", "price")`.

        Periods named by time stamps give a time index.
        """
        if table not in ELEMENT_TABLES or column not in getattr(self, table).columns:
            known = getattr(self, table).columns if table in ELEMENT_TABLES else ELEMENT_TABLES
            raise CaseError(f"no column {table}.{column}; there are {listing(known, 20)}")
        return frame_of(getattr(self, table), COLUMNS[table][0], column, self.periods)

    def at(self, period: Any) -> Result:
        """One period, named by its id, as a result of its own with costs per hour. No bound covers it alone."""
        (row,) = period_rows(self.periods["period"], [period])
        if row < 0:
            raise CaseError(f"no period has the id {period}; there are {listing(self.periods['period']) or 'none'}")
        name = self.periods["period"][row]
        tables: dict[str, Any] = {}
        for table in (*ELEMENT_TABLES, "limits", "contingencies"):
            whole = getattr(self, table)
            if "period" in whole.columns:
                tables[table] = Table({key: whole[key][whole["period"] == name] for key in whole.columns[1:]})
        tables["periods"] = Table({key: self.periods[key][:0] for key in self.periods})
        costs: dict[str, Any] = {
            key: float(self.periods[key][row]) for key in (*COSTS, *LATER_COSTS) if key in self.periods
        }
        message = f"Period {name} of a longer solve, which says: {self.message}"
        return replace(
            self, status="feasible", message=message, bound=None, gap=None, bound_scope=None, **costs, **tables
        )

    def totals(self) -> Table:
        """Money, energy, gas and emissions, summed over the hours: a table of quantity, value and unit.

        Output and emissions are also given for each carrier, in rows such as `generators.p[wind]`.
        """
        if self.objective is None:
            raise CaseError(f"a result with status {self.status} has no totals")
        return totals_of({name: getattr(self, name) for name in COLUMNS}, self.summary())

    def to_html(
        self, path: str | os.PathLike[str], case: Case | None = None, *, baseline: Result | None = None
    ) -> None:
        """Write a report to send: one file with the summary, charts, maps and tables, which needs no network.

        Args:
            path: A name that ends in .html. An earlier report there is replaced; any other file stops it.
            case: The system that was solved. Without it there are no maps.
            baseline: Another result, such as that without an outage, to compare this one with.
        """
        from oefcore.html_report.page import write_report

        write_report(self, path, case, baseline)

    def _repr_html_(self) -> str:
        facts = [(label, f"{value} {unit}") for label, value, unit in figures(self)]
        return page_html(heading(self), facts, [self.message], {name: getattr(self, name) for name in COLUMNS})

    def __repr__(self) -> str:
        return report(self)


def load_result(folder: str | os.PathLike[str]) -> Result:
    """Read a folder that `Result.save` wrote, in this release or an earlier one."""
    summary, tables = result_folder.read(folder)
    try:
        return Result(**summary, **tables)
    except TypeError as error:
        raise result_folder.not_a_summary(error) from error
