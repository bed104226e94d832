"""What a column is: the one description from which parsing, validation and the manual follow."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import nan
from typing import Literal

import numpy as np

from oefcore.arrays import Array, Floats
from oefcore.tables.table import Table

MAX_ROWS = 2_000_000
MAX_MAGNITUDE = 1e15


@dataclass(frozen=True)
class Column:
    name: str
    unit: str = ""
    meaning: str = ""
    default: float | None = None  # stands in for an empty cell or a missing column; None: a value is needed
    kind: Literal["id", "number", "flag", "text"] = "number"
    optional: bool = False  # a file may leave the column out
    absent: float | None = None  # stands in for a missing column, where that differs from an empty cell
    rule: Literal["", "positive", "not negative"] = ""
    hint: str = ""  # shown when the rule is broken
    refers_to: str = ""
    fixed: bool = False  # may not vary by period
    format: int = 1  # the first folder format that has it
    # What an empty cell holds, where that depends on the columns before it.
    implied: Callable[[Table | Mapping[str, Array]], Floats] | None = None

    @property
    def is_limit(self) -> bool:
        return self.name.endswith(
            ("_min", "_max", "_limit", "rating", "rating_emergency", "capacity", "ramp_up", "ramp_down")
        )

    @property
    def holds_names(self) -> bool:
        return self.kind in ("id", "text")

    def is_unused(self, table: Table) -> bool:
        """Whether every cell holds what an empty one stands for."""
        values = table[self.name]
        if self.implied:
            return np.array_equal(values, self.implied(table), equal_nan=True)
        if self.kind == "text":
            return bool((values == "").all())
        return np.array_equal(values, np.full(len(values), self.default), equal_nan=True)


@dataclass(frozen=True)
class Layout:
    element: str
    columns: tuple[Column, ...]
    unique: bool = True

    @property
    def key(self) -> str:
        return self.columns[0].name

    def column(self, name: str) -> Column | None:
        return next((column for column in self.columns if column.name == name), None)


def reference(name: str, table: str, meaning: str) -> Column:
    return Column(name, meaning=meaning, kind="id", refers_to=table, fixed=True)


def flag(name: str, meaning: str, default: bool, *, optional: bool = True, fixed: bool = True) -> Column:
    return Column(name, "", meaning, default, "flag", optional, fixed=fixed)


def label(name: str, meaning: str, format: int) -> Column:
    """A column of free text, whose cells may be empty."""
    return Column(name, "", meaning, nan, "text", optional=True, fixed=True, format=format)


ID = Column("id", meaning="any number or name", kind="id", fixed=True)
IN_SERVICE = flag("in_service", "0 takes it out, with all that hangs on it", True, fixed=False)
