"""A part of the master's schedules."""

from dataclasses import dataclass, field

import numpy as np

from oefcore.arrays import Floats, Indices


@dataclass(frozen=True, eq=False)
class Box:
    """Bounds on some of the whole-number variables, within those of the program. A column may come more than once."""

    columns: Indices = field(default_factory=lambda: np.empty(0, int))
    lower: Floats = field(default_factory=lambda: np.empty(0))
    upper: Floats = field(default_factory=lambda: np.empty(0))

    def fixing(self, columns: Indices, values: Floats) -> "Box":
        return self._with(columns, values, values)

    def sides(self, column: int, value: float) -> tuple["Box", "Box"]:
        """With the column rounded down from this value, and up."""
        return self._with(column, -np.inf, np.floor(value)), self._with(column, np.ceil(value), np.inf)

    def narrowed(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """The program's bounds within the box."""
        lower, upper = lower.copy(), upper.copy()
        np.maximum.at(lower, self.columns, self.lower)
        np.minimum.at(upper, self.columns, self.upper)
        return lower, upper

    def _with(self, columns: Indices | int, lower: Floats | float, upper: Floats | float) -> "Box":
        return Box(np.append(self.columns, columns), np.append(self.lower, lower), np.append(self.upper, upper))
