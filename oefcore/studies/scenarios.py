"""A scenario is a flat dict of changes to a case, so that it is also a row of a table."""

from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from itertools import product
from typing import Any

import numpy as np

from oefcore.arrays import Flags
from oefcore.case.case import Case, layout_of, system_of, with_warning
from oefcore.case.periods import Key, split_spell
from oefcore.case.profiles import with_value
from oefcore.case.settings import SETTINGS
from oefcore.elements import LAYOUTS
from oefcore.errors import CaseError, Fault, listing
from oefcore.options import Options
from oefcore.studies.spells import Spell, periods_in
from oefcore.tables.ids import positions
from oefcore.tables.parsing import raw_columns
from oefcore.tables.table import Table

Scenario = dict[str, Any]
LOADS = ("power_load", "gas_load")
_MOST_NAMED = 4
OPTIONS = {item.name: item.metadata["kind"] for item in fields(Options)}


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
    """Keys are name, power_load, gas_load, a setting, an option, table.column for all rows, or table.id.column.

    A load or a column that is followed by @ and a spell holds in those periods only, over any value for all periods.
    """
    for key, value in scenario.items():
        table, element, column = Key.of(key)
        if split_spell(key)[1] is not None:
            continue
        if "." in key:
            case = case.changed(table, element or _every_id(case, table), **{column: value})
        elif key in SETTINGS:
            case = case.replace(**{key: value})
        elif key not in ("name", *LOADS, *OPTIONS):
            message = "is not name, a load, a setting, an option, table.column or table.id.column"
            raise CaseError(Fault("", message, field=key))
    for key, value in scenario.items():
        if (spell := split_spell(key)[1]) is not None:
            case = _with_spell(case, key, _number(value, key), periods_in(case.periods, spell, key))
    return case.scaled(scenario["power_load"], scenario["gas_load"])


def _every_id(case: Case, table: str) -> Any:
    """Named one by one, since a scenario is meant to replace their profiles and needs no warning of it."""
    layout = layout_of(table)
    return getattr(case, table)[layout.key] if layout.unique else None


def _number(value: Any, key: str) -> float:
    if isinstance(value, str):
        raise CaseError(Fault("", f"{value!r} is not a number", field=key))
    return float(value)


def _with_spell(case: Case, key: str, value: float, spell: Spell) -> Case:
    if np.isnan(value):  # an empty cell of a frame
        return case
    changed = _changed_during(case, split_spell(key)[0], value, spell.during)
    if not spell.cut.any():
        return changed
    ids = case.periods.id
    note = (
        f"{key}: the spell begins or ends inside period {listing(ids[spell.cut], _MOST_NAMED)}. It holds for the whole "
        f"of the periods that begin in it: {listing(ids[spell.during], _MOST_NAMED)}"
    )
    return with_warning(changed, note)


def _changed_during(case: Case, name: str, value: float, during: Flags) -> Case:
    if name in LOADS:
        columns = case.periods.to_dict()
        own = np.nan_to_num(columns.get(name, 1.0), nan=1.0)
        return case.replace(periods=Table({**columns, name: own * np.where(during, value, 1.0)}))
    key = Key.of(name)
    if key.table not in LAYOUTS:
        raise CaseError(Fault("", "may not vary by period", field=name))
    ids = getattr(case, key.table)[layout_of(key.table).key]
    row = int(positions(ids, np.array([key.element]))[0]) if key.element else None
    return case.replace(periods=with_value(case.periods, key, ids, row, value, during))


def options_of(scenario: Scenario, options: Options) -> Options:
    """A table gives every number as a float."""
    own = {key: value for key, value in scenario.items() if key in OPTIONS}
    for key, value in own.items():
        if OPTIONS[key] in (int, bool) and isinstance(value, float) and value.is_integer():
            own[key] = int(value)
    return replace(options, **own)


def outages(case: Case, *tables: str) -> list[Scenario]:
    """A scenario for the loss of each element in service, for `sweep(case, scenarios=...)`. The first loses nothing.

    Args:
        case: The system.
        *tables: Whose elements to lose, one at a time. If none is named: branches, pipes, compressors and wells.
    """
    system, scenarios = system_of(case), [dict[str, Any](name="no outage")]
    for table in tables or ("branches", "pipes", "compressors", "wells"):
        layout = layout_of(table)
        if not layout.column("in_service"):
            raise CaseError(f"{table} cannot be taken out of service")
        serving = system.active[table].reshape(len(system.hours), system.count(table)).any(axis=0)
        ids = getattr(case, table)[layout.key][serving]
        scenarios += [{"name": f"{layout.element} {own}", f"{table}.{own}.in_service": 0} for own in ids]
    return scenarios
