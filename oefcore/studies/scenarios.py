"""A scenario is a flat dict of changes to a case, so that it is also a row of a table."""

from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any

import numpy as np

from oefcore.case.case import Case
from oefcore.case.settings import SETTINGS
from oefcore.errors import CaseError, Fault
from oefcore.tables.parsing import raw_columns

Scenario = dict[str, Any]
LOADS = ("power_load", "gas_load")


def list_scenarios(power_load: Any, gas_load: Any, scenarios: Any) -> list[Scenario]:
    """Each scenario at each pair of load levels, with the gas load changing fastest."""
    try:
        columns = raw_columns(scenarios) if isinstance(scenarios, Mapping) or hasattr(scenarios, "columns") else None
        rows = (
            [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
            if columns
            else scenarios
        )
        base = (
            [{}]
            if rows is None
            else [{str(key): _plain(value) for key, value in row.items() if value is not None} for row in rows]
        )
    except (TypeError, AttributeError, ValueError) as error:
        raise CaseError("scenarios must be a list of dicts, a dict of equally long lists or a DataFrame") from error
    levels = []
    for name, given in zip(LOADS, (power_load, gas_load), strict=True):
        if given is not None and any(name in row for row in base):
            raise CaseError(f"{name} is given both as a list of levels and in the scenarios")
        values = (
            given if isinstance(given, Iterable) and not isinstance(given, str) else [1.0 if given is None else given]
        )
        levels.append([_plain(value) for value in values])
    points = [{"power_load": power, "gas_load": gas, **row} for row, power, gas in product(base, *levels)]
    if not points:
        raise CaseError("the sweep has no points")
    return points


def _plain(value: Any) -> Any:
    if not np.isscalar(value):
        raise CaseError(f"a scenario's value must be one number or name, not {value!r}")
    return value.item() if isinstance(value, np.generic) else value


def apply_scenario(case: Case, scenario: Scenario) -> Case:
    """Keys are name, power_load, gas_load, a setting, table.column for all rows, or table.id.column."""
    for key, value in scenario.items():
        table, _, rest = key.partition(".")
        element, _, column = rest.rpartition(".")
        if rest:
            case = case.changed(table, element or None, **{column: value})
        elif key in SETTINGS:
            case = case.replace(**{key: value})
        elif key not in ("name", *LOADS):
            raise CaseError(Fault("", "is not name, a load, a setting, table.column or table.id.column", field=key))
    return case.scaled(scenario["power_load"], scenario["gas_load"])
