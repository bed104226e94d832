"""A frozen table of equally long arrays."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from oefcore.arrays import Array
from oefcore.errors import require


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
        return tuple(self._columns)

    def to_dict(self) -> dict[str, Array]:
        """Writable copies of the columns."""
        return {name: values.copy() for name, values in self._columns.items()}

    def to_pandas(self) -> Any:
        return require("pandas", "pandas").DataFrame(self.to_dict())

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
        cells = [
            [name, *(f"{value:.6g}" if isinstance(value, float) else str(value) for value in values[:20].tolist())]
            for name, values in self._columns.items()
        ]
        padded = [[cell.rjust(max(map(len, column))) for cell in column] for column in cells]
        lines = ["  ".join(row) for row in zip(*padded, strict=True)]
        return "\n".join(lines + [f"({len(self)} rows)"] * (len(self) > 20))
