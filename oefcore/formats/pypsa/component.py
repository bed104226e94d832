"""One of PyPSA's tables. It remembers which attributes were read, so that all others can be named in a warning."""

from collections.abc import Callable
from typing import Any

import numpy as np

from oefcore.arrays import Array, Flags, Floats
from oefcore.errors import Fault
from oefcore.formats.draft import Draft
from oefcore.formats.pypsa.curves import Curve, Curves, is_sound
from oefcore.tables.ids import id_text


class Component:
    """Values come by snapshot and element. Warnings and refusals concern active elements only."""

    def __init__(self, component: Any, snapshots: Any, curves: Curves, file: str, draft: Draft) -> None:
        self.table: str = component.list_name
        self.element = self.table.removesuffix("es" if self.table.endswith("ses") else "s").replace("_", " ")
        self.static = component.static
        self.series = {name: frame for name, frame in component.dynamic.items() if len(frame.columns)}
        self.attributes = component.defaults
        self.all_curves = curves
        self.snapshots = snapshots
        self.file = file
        self.draft = draft
        self.read = {"name", "active"}
        self.curves_read: set[str] = set()
        self.names = np.array([id_text(name) for name in self.static.index], object)
        self.active = self.flags("active") if "active" in self.static else np.ones(len(self), bool)

    def __len__(self) -> int:
        return len(self.static)

    def knows(self, attribute: str) -> bool:
        """Whether the installed PyPSA has this attribute."""
        return attribute in self.attributes.index

    def may_vary(self, attribute: str) -> bool:
        return self.knows(attribute) and bool(self.attributes.varying[attribute])

    def texts(self, attribute: str) -> Array:
        self.read.add(attribute)
        return np.array([id_text(cell) for cell in self.static[attribute]], object)

    def flags(self, attribute: str) -> Flags:
        self.read.add(attribute)
        return self.static[attribute].to_numpy(bool)

    def stated(self, attribute: str) -> Floats:
        """By element, just as the table has it. All NaN if it has no such column."""
        self.read.add(attribute)
        if attribute not in self.static:
            return np.full(len(self), np.nan)
        return self.static[attribute].to_numpy(float, copy=True)

    def constant(self, attribute: str, gap: float | None = None) -> Floats:
        """By element, for an attribute that has no series. `gap` is as for `values`."""
        return self._without_gaps(attribute, self.stated(attribute), gap)

    def values(self, attribute: str, gap: float | None = None) -> Floats:
        """By snapshot and element. `gap` is what a missing value amounts to in PyPSA; without it one is refused."""
        return self._without_gaps(attribute, self.unchecked(attribute), gap)

    def result(self, attribute: str) -> Floats:
        """A series that PyPSA's solve wrote. Its files leave out those that are all at the default."""
        values = self.unchecked(attribute)
        return np.where(np.isnan(values), self._default(attribute), values)

    def checked(
        self, attribute: str, is_valid: Callable[[Floats], Flags], rule: str, gap: float | None = None
    ) -> Floats:
        """As `values`, but those that break the `rule` are refused."""
        values = self.values(attribute, gap)
        valid = is_valid(values)
        self.refuse(attribute, rule, ~valid)
        return np.where(valid, values, self._default(attribute))

    def curves(self, attribute: str) -> dict[int, Curve]:
        """The piecewise form of an attribute, by the element's row."""
        self.curves_read.add(attribute)
        by_name = self.all_curves.get(attribute, {})
        found = {row: by_name[name] for row, name in enumerate(self.names) if name in by_name}
        unsound = [row for row, curve in found.items() if not is_sound(curve)]
        self.refuse(
            attribute, "a piecewise curve needs two points or more, at shares that rise from 0", self.at(unsound)
        )
        return {row: curve for row, curve in found.items() if row not in unsound}

    def at(self, rows: Any) -> Flags:
        return np.isin(np.arange(len(self)), list(rows))

    def warn(self, what: str, where: Flags) -> None:
        self.draft.left_out(self.file, f"{what} for {self.table}", self.concerned(where))

    def refuse(self, attribute: str, message: str, where: Flags) -> None:
        faults = [Fault(self.file, message, f"{self.element} {name}", attribute) for name in self.concerned(where)]
        self.draft.faults += [fault for fault in faults if fault not in self.draft.faults]

    def concerned(self, where: Flags) -> list[str]:
        """The names of the active elements for which `where` holds, in any snapshot."""
        return list(self.names[np.atleast_2d(where).any(axis=0) & self.active])

    def unchecked(self, attribute: str) -> Floats:
        """By snapshot and element, with NaN where a value is missing."""
        values = np.tile(self.stated(attribute), (len(self.snapshots), 1))
        if attribute in self.series and self.may_vary(attribute):
            frame = self.series[attribute].reindex(self.snapshots)
            places = self.static.index.get_indexer(frame.columns)
            values[:, places[places >= 0]] = frame.to_numpy(float)[:, places >= 0]
        return values

    def _default(self, attribute: str) -> float:
        return float(self.attributes.default[attribute]) if self.knows(attribute) else np.nan

    def _without_gaps(self, attribute: str, values: Floats, gap: float | None) -> Floats:
        missing = np.isnan(values)
        if np.isnan(self._default(attribute)) or not missing.any():
            return values
        if gap is None:
            self.refuse(attribute, "a value is missing", missing)
            return np.where(missing, self._default(attribute), values)
        meaning = "no limit" if np.isinf(gap) else f"{gap:g}"
        self.warn(f"{attribute} has missing values, which count as {meaning}, as in PyPSA,", missing)
        return np.where(missing, gap, values)
