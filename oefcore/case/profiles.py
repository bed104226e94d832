"""Profiles as columns of the periods table: a frame that adds some, and a change that replaces some."""

from collections.abc import Collection
from typing import Any

import numpy as np

from oefcore.arrays import Array, Flags
from oefcore.case.periods import Key, missing_readings, profile_names
from oefcore.errors import CaseError, Fault, listing
from oefcore.tables.alignment import is_series
from oefcore.tables.ids import id_text, positions
from oefcore.tables.parsing import EMPTY_CELLS
from oefcore.tables.table import Table
from oefcore.tables.times import period_rows


def with_series(periods: Table, key: str, values: Any, hours: Any) -> tuple[Table, list[str]]:
    """The periods with a column for each element, and warnings. `key` has a place for the element's id."""

    field = key.replace("{}.", "", 1)

    def refusal(message: str) -> CaseError:
        return CaseError(Fault("periods", message, field=field))

    try:
        given = {key.replace("{}", id_text(name), 1): cells for name, cells in values.items()}
        series = {name: _cells(list(cells)) for name, cells in given.items()}
    except (AttributeError, TypeError) as error:
        raise refusal("expected a DataFrame of periods by ids, or a dict of lists") from error
    if len(series) != len(values.keys()) or not series:
        raise refusal("each element needs one column, and there must be some")

    # A frame has one index, and a dict of Series one for each.
    is_frame = hasattr(values, "columns")
    indexes = {name: values.index if is_frame else cells.index for name, cells in given.items() if is_series(cells)}
    columns = periods.to_dict() if len(periods) else {}
    first = next(iter(indexes.values()), None)
    if not columns and first is not None and (is_frame or not _only_counts(first)):
        columns["id"] = _cells(list(first))
        indexes = {name: index for name, index in indexes.items() if index is not first}
    rows_by_index: dict[int, Array] = {}
    for name, index in indexes.items():
        if "id" in columns and not _only_counts(index):
            if id(index) not in rows_by_index:
                rows_by_index[id(index)] = _rows_of_profile(columns["id"], list(index), field)
            series[name] = series[name][rows_by_index[id(index)]]

    count = len(next(iter({**columns, **series}.values())))
    if hours is not None:
        columns["hours"] = _cells([hours] * count if np.isscalar(hours) else list(hours))
    if any(len(cells) != count for cells in {**columns, **series}.values()):
        raise CaseError(Fault("periods", "columns differ in length"))
    empty = {name: np.array([_is_empty(cell) for cell in cells]) for name, cells in series.items()}
    ids = columns.get("id", np.arange(1, count + 1))
    return Table({**columns, **series}), missing_readings(ids, empty, "periods")


def _cells(values: list[Any]) -> Array:
    """pandas' own mark for a missing value is no number."""
    return np.fromiter((None if type(cell).__name__ == "NAType" else cell for cell in values), object, len(values))


def _is_empty(cell: Any) -> bool:
    return id_text(cell).lower() in EMPTY_CELLS


def _only_counts(index: Any) -> bool:
    return type(index).__name__ == "RangeIndex"


def _rows_of_profile(ids: Array, index: list[Any], key: str) -> Array:
    """By period, its row in a profile that must name the same periods."""
    rows = period_rows(np.array([id_text(name) for name in ids]), index)
    unknown = [id_text(stamp) for stamp, row in zip(index, rows, strict=True) if row < 0]
    not_once = ids[np.bincount(rows[rows >= 0], minlength=len(ids)) != 1]
    if odd := [*not_once, *unknown]:
        raise CaseError(Fault("periods", f"the profile and the case differ in period {listing(odd)}", field=key))
    return np.argsort(rows)


def profiles_of(periods: Table, table: str, column: str) -> list[str]:
    """The names of those that set this column, for one element or for all."""
    return [name for name in profile_names(periods) if (Key.of(name).table, Key.of(name).column) == (table, column)]


def without_profiles(periods: Table, table: str, column: str, ids: Array, rows: Collection[int]) -> Table:
    """The periods without what they set of this column, in these rows of a table with these ids."""
    names = profiles_of(periods, table, column)
    if not names:
        return periods
    columns = periods.to_dict()
    rows_of_keys = _rows_of_keys(names, ids)
    freed = set(rows)
    for name, row in rows_of_keys.items():
        if row in freed:
            del columns[name]
    if (shared := columns.pop(f"{table}.{column}", None)) is not None:  # it stays for the other elements
        name_of = {row: name for name, row in rows_of_keys.items()}
        for row in range(len(ids)):
            if row not in freed:
                name = name_of.get(row, f"{table}.{ids[row]}.{column}")
                own = columns.get(name, shared)
                columns[name] = np.where(np.isnan(own), shared, own)
    return Table(columns)


def with_value(periods: Table, key: Key, ids: Array, row: int | None, value: float, during: Flags) -> Table:
    """The periods, with this value in some of them: for one row of a table with these ids, or for all."""
    columns = periods.to_dict()
    rows_of_keys = _rows_of_keys(profiles_of(periods, key.table, key.column), ids)
    if row is None:
        names = [f"{key.table}.{key.column}", *rows_of_keys]
    else:
        names = [name for name, own in rows_of_keys.items() if own == row] or [".".join(key)]
    for name in names:
        columns[name] = np.where(during, value, columns.get(name, np.nan))
    return Table(columns)


def _rows_of_keys(names: list[str], ids: Array) -> dict[str, int]:
    """Of the keys that name one element."""
    own = [name for name in names if Key.of(name).element]
    rows = positions(ids, np.array([Key.of(name).element for name in own]))
    return dict(zip(own, rows.tolist(), strict=True))
