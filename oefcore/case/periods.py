"""The periods table: its keys, its parsing, and the copy of every table that it makes for each period."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from math import nan
from typing import Any, NamedTuple

import numpy as np

from oefcore.arrays import Array, Flags, Floats
from oefcore.case.intake import take_in
from oefcore.case.lengths import lengths_of
from oefcore.case.settings import SETTINGS
from oefcore.elements import LAYOUTS
from oefcore.errors import Fault, listing
from oefcore.tables.alignment import is_series
from oefcore.tables.columns import ID, MAX_ROWS, Column, Layout, label
from oefcore.tables.ids import positions
from oefcore.tables.parsing import is_column, parse_table
from oefcore.tables.stamps import as_times, read_stamps
from oefcore.tables.system import References
from oefcore.tables.table import Table
from oefcore.tables.timeline import sample_starts
from oefcore.tables.times import read_times
from oefcore.tables.totals import is_total, labelled_total

LOADS = {"power_load": ("buses.p_demand", "buses.q_demand"), "gas_load": ("gas_nodes.demand",)}
PERIODS = Layout(
    "period",
    (
        replace(ID, meaning="a number, a name or a time stamp"),
        Column("hours", "h", "its length; empty: from the time stamps, or else 1", nan, optional=True),
        Column("weight", "", "how many times its costs and emissions count", 1, optional=True, format=3),
        label("sample", "periods follow one another only within a sample, such as a typical day", format=3),
        Column("power_load", "", "factor on all active and reactive demand", nan, optional=True),
        Column("gas_load", "", "factor on all gas demand", nan, optional=True),
    ),
)
PERIODS_FORMAT = 2
NO_PERIODS = Table({"id": np.empty(0, np.int64), "hours": np.empty(0)})
_MOST_ROWS = 10 * MAX_ROWS  # of one table over all periods


class Key(NamedTuple):
    """table.column, or table.id.column."""

    table: str
    element: str
    column: str

    @classmethod
    def of(cls, text: str) -> "Key":
        table, _, rest = text.partition(".")
        element, _, column = rest.rpartition(".")
        return cls(table, element, column)


def column_of(heading: str) -> Column | None:
    """What a heading of the periods table stands for: one of its own columns, or a column of elements."""
    key = Key.of(heading)
    return LAYOUTS[key.table].column(key.column) if key.table in LAYOUTS else PERIODS.column(heading)


def split_spell(key: str) -> tuple[str, str | None]:
    """A scenario's key, and what follows its @. An @ within an id is no such mark."""
    name, mark, spell = key.rpartition("@")
    name = name.strip()
    if mark and (name in SETTINGS or column_of(name)):
        return name, spell.strip()
    return key, None


def profile_names(periods: Table) -> list[str]:
    """The columns that set or scale something of the elements."""
    return [name for name in periods.columns if name in LOADS or "." in name]


def parse_periods(source: Any, file: str, faults: list[Fault], notes: list[str]) -> Table | None:
    """The table, with the length of every period. A `Table` comes from a case, whose empty cells are meant."""
    if hasattr(source, "reset_index") and "id" not in source.columns:
        source = source.rename_axis("id")
    raw = take_in(source, PERIODS, file, faults)
    if not raw or any(is_column(cells) and not len(cells) for cells in raw.values()):
        return None if raw is None else NO_PERIODS
    count = max((len(cells) for cells in raw.values() if is_column(cells)), default=1)
    ids = raw.get("id", range(1, count + 1))
    raw["id"], problems = read_stamps(list(ids) if is_column(ids) else [ids] * count)
    faults.extend(Fault(file, text, f"period {raw['id'][row]}", "id") for row, text in problems)
    raw = _without_totals(raw, file, notes)
    stamps = _take_stamps(raw)

    own = [column for column in PERIODS.columns if column.name in ("hours", *raw)]
    keys = [column for name in raw if not PERIODS.column(name) and (column := _key_column(name, file, faults))]
    known = {column.name for column in (*own, *keys)}
    raw = {name: cells for name, cells in raw.items() if name in known or "." not in name}
    table = parse_table(raw, Layout("period", (*own, *keys)), file, faults, notes)
    if table is None:
        return None
    _check_periods(table, file, faults)
    if not isinstance(source, Table):
        notes += missing_readings(table.id, _holes_in_series(table), file)
    return _with_lengths(table, stamps, file, faults, notes)


def _without_totals(raw: dict[str, Any], file: str, notes: list[str]) -> dict[str, Any]:
    for row in reversed(labelled_total(raw["id"])):
        figures = [cells for name, cells in raw.items() if name != "id" and is_column(cells)]
        if len(raw["id"]) > 1 and is_total(row, figures):
            notes.append(f"{file}: the row {raw['id'][row]!r} holds totals, and is left out")
            raw = {
                name: [*cells[:row], *cells[row + 1 :]] if is_column(cells) else cells for name, cells in raw.items()
            }
    return raw


def _take_stamps(raw: dict[str, Any]) -> list[Any]:
    """The ids. If those are no times: the index of a Series, or a column of stamps, which is taken out of `raw`."""
    if read_times(raw["id"]):
        return raw["id"]
    for name, cells in raw.items():
        if is_series(cells) and read_times(cells.index):
            return list(cells.index)
        if is_column(cells) and not column_of(name) and "." not in name and read_times(cells):
            return list(raw.pop(name))
    return raw["id"]


def _with_lengths(table: Table, stamps: list[Any], file: str, faults: list[Fault], notes: list[str]) -> Table:
    """Stated hours hold. The others follow from the stamps."""
    unstated = np.isnan(table.hours)
    if not unstated.any():
        return table
    lengths = lengths_of(stamps, sample_starts(table))
    for row in lengths.disordered:
        fault = Fault(file, "does not come after the period above it", f"period {table.id[row]}", "id")
        if not any(known.element == fault.element for known in faults):
            faults.append(fault)
    if lengths.warning:
        notes.append(f"{file}: {lengths.warning}")
    elif not unstated.all() and not read_times(stamps):
        notes.append(f"{file}: period {listing(table.id[unstated])} has no hours, and so lasts one")
    return Table({**table.to_dict(), "hours": np.where(unstated, lengths.hours, table.hours)})


def _holes_in_series(table: Table) -> dict[str, Flags]:
    """A column that sets one value in some periods means its empty cells. One whose values vary is a series."""
    holes = {}
    for name in profile_names(table):
        empty = np.isnan(table[name])
        column = column_of(name)
        if empty.any() and column and column.kind != "flag" and len(np.unique(table[name][~empty])) > 1:
            holes[name] = empty
    return holes


def missing_readings(ids: Array, empty: Mapping[str, Flags], file: str) -> list[str]:
    """The warning, if any, for these empty cells by column."""
    places = [f"{name} in period {listing(ids[cells], 3)}" for name, cells in empty.items() if cells.any()]
    if not places:
        return []
    return [f"{file}: the case's own value stands in for the missing readings of {listing(places, 5)}"]


def _key_column(name: str, file: str, faults: list[Fault]) -> Column | None:
    key = Key.of(name)
    layout = LAYOUTS.get(key.table)
    column = layout and layout.column(key.column)
    if layout and column and not column.fixed and layout.unique:
        return Column(name, default=nan, optional=True)
    if column or name in SETTINGS:
        faults.append(Fault(file, f"{key.column or name} may not vary by period", field=name))
    elif "." in name or looks_like_a_key(name):
        faults.append(Fault(file, "is not hours, a load, table.column or table.id.column", field=name))
    return None


def looks_like_a_key(name: str) -> bool:
    """Whether a heading may be a slip, and not a remark. Leaving it out would solve another study."""
    from difflib import get_close_matches

    columns = {column.name for layout in (PERIODS, *LAYOUTS.values()) for column in layout.columns} - {"id"}
    return "." in name.strip(". ") or bool(get_close_matches(name, [*SETTINGS, *LAYOUTS, *columns], 1, 0.75))


def _check_periods(table: Table, file: str, faults: list[Fault]) -> None:
    starts = sample_starts(table)
    rules = [
        ("id", positions(table.id, table.id) != np.arange(len(table)), "duplicate: appears more than once"),
        ("hours", table.hours <= 0, "must be positive"),
    ]
    if "weight" in table.columns:
        rules.append(("weight", table.weight <= 0, "must be positive"))
    if "sample" in table.columns:
        seen_before = positions(table.sample, table.sample) != np.arange(len(table))
        rules.append(("sample", starts & seen_before, "the periods of one sample must stand together"))
        unnamed = table.sample == ""
        rules.append(("sample", unnamed & ~unnamed.all(), "is empty; give every period its sample, or none"))
    for name in profile_names(table):
        if name in LOADS:
            rules.append((name, table[name] < 0, "must not be negative"))
        elif (column := column_of(name)) and column.kind == "flag":
            rules.append((name, ~np.isin(table[name], (0, 1)) & ~np.isnan(table[name]), "must be 0 or 1"))
    if as_times(table.id) and (times := read_times(table.id)):
        goes_back = np.array([False, *(later < earlier for earlier, later in pairwise(times.starts))])
        rules.append(("id", goes_back & ~starts, "comes before the period above it"))
    faults += [Fault(file, text, f"period {name}", field) for field, wrong, text in rules for name in table.id[wrong]]


def unroll(
    tables: Mapping[str, Table], references: References, periods: Table, file: str, faults: list[Fault]
) -> tuple[dict[str, Table], References]:
    """Each table once for each period. A key for one element goes over one for all, and the loads scale both."""
    count = len(periods)
    if count * max(map(len, tables.values())) > _MOST_ROWS:
        faults.append(Fault(file, f"the periods make more than the limit of {_MOST_ROWS} rows of one table"))
        return dict(tables), references
    tiled = {name: {column: np.tile(table[column], (count, 1)) for column in table} for name, table in tables.items()}
    keys = {name: Key.of(name) for name in periods.columns if "." in name}
    for table, layout in LAYOUTS.items():
        own = sorted(
            (name for name, key in keys.items() if key.table == table), key=lambda name: bool(keys[name].element)
        )
        rows = positions(tables[table][layout.key], np.array([keys[name].element for name in own]))
        for name, row in zip(own, rows.tolist(), strict=True):
            if keys[name].element and row < 0:
                faults.append(Fault(file, f"no {layout.element} has the id {keys[name].element}", field=name))
                continue
            given = ~np.isnan(periods[name])
            span = slice(row, row + 1) if keys[name].element else slice(None)
            tiled[table][keys[name].column][given, span] = periods[name][given, None]
    for load, scaled in LOADS.items():
        for key in map(Key.of, scaled if load in periods.columns else ()):
            tiled[key.table][key.column] *= np.nan_to_num(periods[load], nan=1.0)[:, None]
    shifted = {}
    for (table, column), rows in references.items():
        described = LAYOUTS[table].column(column)
        assert described
        shifted[table, column] = (rows + len(tables[described.refers_to]) * np.arange(count)[:, None]).ravel()
    flat = {name: Table({key: cells.ravel() for key, cells in table.items()}) for name, table in tiled.items()}
    return flat, shifted


def scale_demands(periods: Table, factors: Mapping[str, float]) -> Table:
    """The periods, with the demands that they state scaled as the case's own are."""
    by_column = {key: factors[load] for load, keys in LOADS.items() for key in keys}
    columns: dict[str, Floats] = periods.to_dict()
    for name in profile_names(periods):
        columns[name] *= by_column.get(f"{Key.of(name).table}.{Key.of(name).column}", 1.0)
    return Table(columns)
