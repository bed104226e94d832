"""A result's tables by period and element, and summed over the periods."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from oefcore.elements import KINDS
from oefcore.errors import require
from oefcore.results.columns import COSTS, ELEMENT_TABLES
from oefcore.tables.stamps import as_times
from oefcore.tables.table import Table
from oefcore.tables.timeline import weighted_hours

_SUMMED_UNITS = {"MW": "MWh", "gas/h": "gas", "money/h": "money"}
_FLOWS = ("flow", "p_from", "p_to")  # their sum over a table means nothing


def frame_of(table: Table, key: str, column: str, periods: Table) -> Any:
    pandas, count = require("pandas", "pandas"), max(len(periods), 1)
    index = pandas.Index(periods["period"] if len(periods) else [1], name="period")
    if times := as_times(periods["period"]):
        index = pandas.to_datetime(times, utc=len({stamp.utcoffset() for stamp in times}) > 1).rename("period")
    values = table[column].reshape(count, len(table) // count).copy()
    return pandas.DataFrame(values, index, pandas.Index(table[key][: values.shape[1]], name=key))


def totals_of(tables: Mapping[str, Table], summary: Mapping[str, Any]) -> Table:
    hours = weighted_hours(tables["periods"])
    rows = [(name, summary[name], "money") for name in COSTS]

    def add(quantity: str, rates: Any, unit: str) -> None:
        rows.append(
            (
                quantity,
                float(np.nansum(rates.reshape(len(hours), -1), axis=1) @ hours),
                unit.replace("gas", summary["gas_unit"]),
            )
        )

    for name in ELEMENT_TABLES:
        table = tables[name]
        for output in KINDS[name].outputs if len(table) else ():
            if output.name in table.columns and output.unit in _SUMMED_UNITS and output.name not in _FLOWS:
                add(f"{name}.{output.name}", table[output.name], _SUMMED_UNITS[output.unit])
        if len(table) and "p_from" in table.columns:
            add(f"{name}.losses", table.p_from + table.p_to, "MWh")
    return Table(dict(zip(("quantity", "value", "unit"), zip(*rows, strict=True), strict=True)))
