"""A frozen table of equally long arrays."""

from collections.abc import Iterator, Mapping
from itertools import takewhile
from typing import Any

import numpy as np

from oefcore.arrays import Array
from oefcore.errors import CaseError, require
from oefcore.tables.html import table_html
from oefcore.tables.ids import id_text
from oefcore.tables.times import period_rows, read_times

_KEYS = ("period", "table", "id", "generator", "limit", "rule", "column")
_MOST_ROWS_IN_FULL = 60
_FIRST_ROWS = 20  # printed of a longer table


class Table:
    """Columns are read-only numpy arrays, reached as `table.price` or `table["price"]`."""

    __slots__ = ("_columns",)
    _columns: dict[str, Array]

    def __init__(self, columns: Mapping[str, Any]) -> None:
        arrays = {name: np.array(values) for name, values in columns.items()}
        for array in arrays.values():
            array.flags.writeable = False
        object.__setattr__(self, "_columns", arrays)

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns' names."""
        return tuple(self._columns)

    def to_dict(self) -> dict[str, Array]:
        """Writable copies of the columns."""
        return {name: values.copy() for name, values in self._columns.items()}

    def to_pandas(self, *, indexed: bool = False) -> Any:
        """A DataFrame of the columns.

        Args:
            indexed: Make the ids its index. Over periods the index is the period and then the id.
        """
        frame = require("pandas", "pandas").DataFrame(self.to_dict())
        return frame.set_index(list(self._keys)) if indexed else frame

    def row(self, *key: Any) -> dict[str, Any]:
        """One row by its id, as a dict: `result.buses.row(7)`, or over periods `result.buses.row(period, 7)`.

        A row of `limits` is named by its table, id and limit.
        """
        if len(key) != len(self._keys):
            raise CaseError(f"a row of this table is named by its {' and '.join(self._keys)}")
        found = np.ones(len(self), bool)
        for name, wanted in zip(self._keys, key, strict=True):
            cells = np.array([id_text(cell) for cell in self[name]], str)
            matches = cells == id_text(wanted)
            if name in ("period", "id") and not matches.any() and read_times([wanted]):
                stamps = np.unique(cells)
                (row,) = period_rows(stamps, [wanted])
                matches = cells == stamps[row] if row >= 0 else matches
            found &= matches
        if found.sum() != 1:
            named = " and ".join(f"{name} {wanted}" for name, wanted in zip(self._keys, key, strict=True))
            raise CaseError(f"{'several rows have' if found.any() else 'no row has'} the {named}")
        return {name: values[found].tolist()[0] for name, values in self._columns.items()}

    @property
    def _keys(self) -> tuple[str, ...]:
        """The leading columns that name a row."""
        if "name" in self._columns:  # a sweep's
            return ("name",)
        return tuple(takewhile(_KEYS.__contains__, self._columns)) or self.columns[:1]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._columns]

    def _ipython_key_completions_(self) -> list[str]:
        return list(self._columns)

    def _repr_html_(self) -> str:
        return table_html(self._columns)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        """Else `pandas.DataFrame(table)` would iterate, and take the column names for the data."""
        raise TypeError("a Table is not an array: use table.to_pandas() for a DataFrame, or table.to_dict()")

    def __getattr__(self, name: str) -> Array:
        if name not in self._columns:
            raise AttributeError(f"no column {name!r}; the columns are {', '.join(self._columns)}")
        return self._columns[name]

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("a table is frozen: change a copy of the case with replace() or changed()")

    def __getitem__(self, name: str) -> Array:
        return self._columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(next(iter(self._columns.values()), ()))

    def __reduce__(self) -> tuple[Any, ...]:
        return Table, (self._columns,)

    def __repr__(self) -> str:
        shown = len(self) if len(self) <= _MOST_ROWS_IN_FULL else _FIRST_ROWS
        cells = [[name, *map(_printed, values[:shown].tolist())] for name, values in self._columns.items()]
        padded = [[cell.rjust(max(map(len, column))) for cell in column] for column in cells]
        lines = ["  ".join(row) for row in zip(*padded, strict=True)]
        if shown < len(self):
            lines.append(f"({len(self)} rows)")
        return "\n".join(lines)


def _printed(value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:.0f}" if 1e6 <= abs(value) < 1e15 else f"{value:.6g}"
