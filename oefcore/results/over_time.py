"""A result's tables by period and element, and summed over the periods."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from oefcore.arrays import Floats
from oefcore.elements import KINDS
from oefcore.errors import require
from oefcore.results.carriers import by_carrier
from oefcore.results.columns import COSTS, ELEMENT_TABLES, LATER_COSTS
from oefcore.tables.stamps import as_times
from oefcore.tables.table import Table
from oefcore.tables.timeline import weighted_hours

_SUMMED_UNITS = {"MW": "MWh", "gas/h": "gas", "money/h": "money", "t/h": "t"}
_FLOWS = ("flow", "p_from", "p_to")  # their sum over a table means nothing


def frame_of(table: Table, key: str, column: str, periods: Table) -> Any:
    pandas, count = require("pandas", "pandas"), max(len(periods), 1)
    index = pandas.Index(periods["period"] if len(periods) else [1], name="period")
    if times := as_times(periods["period"]):
        index = pandas.to_datetime(times, utc=len({stamp.utcoffset() for stamp in times}) > 1).rename("period")
    values = table[column].reshape(count, len(table) // count).copy()
    return pandas.DataFrame(values, index, pandas.Index(table[key][: values.shape[1]], name=key))


def total_of(table: Table, column: str, periods: Table) -> float:
    """A rate, summed over the elements and the hours. It is 0 where the result lacks the column."""
    return _summed(table[column], periods) if column in table.columns else 0.0


def _summed(rates: Floats, periods: Table) -> float:
    hours = weighted_hours(periods)
    return float(np.nansum(rates.reshape(len(hours), len(rates) // len(hours)), axis=1) @ hours)


def totals_of(tables: Mapping[str, Table], summary: Mapping[str, Any]) -> Table:
    periods = tables["periods"]
    rows = [(name, summary[name], "money") for name in COSTS]
    rows += [(name, summary[name], "money") for name in LATER_COSTS if summary[name] is not None]
    for name in ELEMENT_TABLES:
        table = tables[name]
        if not len(table):
            continue
        for output in KINDS[name].outputs:
            if output.name in table.columns and output.unit in _SUMMED_UNITS and output.name not in _FLOWS:
                unit = _SUMMED_UNITS[output.unit].replace("gas", summary["gas_unit"])
                is_unknown = output.name == "profit" and (np.isnan(table.profit) & (np.abs(table.p) > 0)).any()
                total = np.nan if is_unknown else _summed(table[output.name], periods)
                rows.append((f"{name}.{output.name}", total, unit))
        if "p_from" in table.columns:
            rows.append((f"{name}.losses", _summed(table.p_from + table.p_to, periods), "MWh"))
    rows += _carrier_totals(tables)
    return Table(dict(zip(("quantity", "value", "unit"), zip(*rows, strict=True), strict=True)))


def _carrier_totals(tables: Mapping[str, Table]) -> Iterator[tuple[str, float, str]]:
    generators = tables["generators"]
    hours = weighted_hours(tables["periods"])
    for column, unit in (("p", "MWh"), ("emissions", "t")):
        if column in generators.columns:
            for carrier, rates in by_carrier(generators, tables["gas_units"], column, len(hours)).items():
                yield f"generators.{column}[{carrier}]", float(rates @ hours), unit
