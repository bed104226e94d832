"""The rules that a case's values must keep. Every finding is gathered, so that one pass can fix them all."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from oefcore.arrays import Flags, Floats
from oefcore.elements import KINDS, LAYOUTS
from oefcore.errors import Fault
from oefcore.tables.ids import positions
from oefcore.tables.parsing import element_name
from oefcore.tables.system import References
from oefcore.tables.table import Table

Locate = Callable[[str, int, str, str], Fault]  # from a table, a row, a field and a message


@dataclass
class Inspection:
    """Checks the tables that could be parsed, one at a time."""

    tables: Mapping[str, Table]
    settings: Mapping[str, Any]
    files: Mapping[str, str]
    faults: list[Fault]
    references: References
    locate: Locate | None = None

    def resolve(self, name: str) -> None:
        """Check the table's ids, and turn its references into rows."""
        self.name, self.table, layout = name, self.tables[name], LAYOUTS[name]
        keys = self.table[layout.key]
        if layout.unique:
            repeated = positions(keys, keys) != np.arange(len(keys))
            self.flag(layout.key, repeated & (keys != ""), "duplicate: appears more than once")
        for column in layout.columns:
            if column.refers_to in self.tables:
                rows = positions(self.tables[column.refers_to].id, self.table[column.name])
                self.references[name, column.name] = rows
                target = f"no {LAYOUTS[column.refers_to].element} has the id {{{column.name}}}"
                self.flag(column.name, (rows < 0) & (self.table[column.name] != ""), target)

    def check(self, name: str) -> None:
        self.name, self.table, kind = name, self.tables[name], KINDS[name]
        if not len(table := self.table):
            return
        for column in kind.layout.columns:
            field = column.name
            if column.rule == "positive":
                self.flag(field, table[field] <= 0, f"must be positive, not {{{field}:g}}{column.hint}")
            elif column.rule:
                self.flag(field, table[field] < 0, f"must not be negative, but is {{{field}:g}}")
            if field.endswith("_min"):
                high = kind.store.capacity if kind.store and field == kind.store.least else field[:-3] + "max"
                crossed = (table[field] > table[high]) & table.in_service
                self.flag(field, crossed, f"{{{field}:g}} is above {high} ({{{high}:g}})")
            elif field.endswith("_fraction"):
                self.flag(field, table[field] >= 1, f"must be below 1, not {{{field}:g}}")
            elif field.startswith("to_") and (name, field) in self.references:
                start, end = self.references[name, "from" + field[2:]], self.references[name, field]
                self.flag(field, (start == end) & (start >= 0) & table.in_service, f"both ends are {{{field}}}")
        if kind.check:
            kind.check(self)

    def flag(self, field: str, wrong: Flags, message: str) -> None:
        if not wrong.any():
            return
        table, layout = self.table, LAYOUTS[self.name]
        known = {fault._replace(message="") for fault in self.faults}  # a faulty cell needs no second finding
        for row in np.flatnonzero(wrong).tolist():
            text = message.format(**{column: table[column][row] for column in table})
            fault = Fault(self.files[self.name], text, element_name(layout, table[layout.key], row), field)
            fault = self.locate(self.name, row, field, text) if self.locate else fault
            if fault._replace(message="") not in known:
                self.faults.append(fault)

    def target(self, column: str, wanted: str) -> Floats:
        described = LAYOUTS[self.name].column(column)
        if not described or (self.name, column) not in self.references:
            return np.full(len(self.table), np.nan)
        return np.append(self.tables[described.refers_to][wanted], np.nan)[self.references[self.name, column]]

    def need(self, setting: str, why: str, allowed: tuple[str, ...] = ()) -> None:
        value = self.settings[setting]
        if value is None or (allowed and value.lower() not in allowed):
            need = f"must be one of {', '.join(allowed)}" if allowed else "is needed"
            self.faults.append(Fault(self.files["settings"], f"{need} {why}", field=setting))
