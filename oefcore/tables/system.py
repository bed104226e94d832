"""A case as the models see it: its tables once for each period, with references resolved to rows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from oefcore.arrays import Array, Flags, Floats, Indices
from oefcore.tables.columns import Layout
from oefcore.tables.table import Table
from oefcore.tables.timeline import Timeline

References = dict[tuple[str, str], Indices]  # (table, column) -> the row that each cell names


class Trips(NamedTuple):
    """What is out of service only because it must run and is cut off."""

    without_load: Flags  # by generator
    without_gas: Flags  # by generator
    shut_in: Flags  # by well


@dataclass(frozen=True, eq=False)
class System:
    """Rows run by period, and then in the case's order. Tables and settings are attributes, as on a case.

    So periods are unconnected copies of the networks, and whatever is vectorised over elements is over periods too.
    """

    name: str
    layouts: Mapping[str, Layout]
    tables: Mapping[str, Table]
    settings: Mapping[str, Any]
    timeline: Timeline
    rows: References
    active: Mapping[str, Flags]  # in service, and so is all that it hangs on
    island: Indices  # by bus: the first bus of its AC island
    dead: Flags  # by bus: no source of power reaches it
    market: Indices  # by gas node: the first node of the network that clears with it
    trips: Trips

    def __getattr__(self, name: str) -> Any:
        for group in ("tables", "settings"):
            if name in self.__dict__.get(group, ()):
                return self.__dict__[group][name]
        raise AttributeError(name)

    @property
    def hours(self) -> Floats:
        """Each period's duration."""
        return self.timeline.hours

    @property
    def period_ids(self) -> Array | None:
        """None for a case without periods."""
        return self.timeline.ids

    def on(self, table: str) -> Rows:
        if table not in self._in_service:
            self._in_service[table] = np.flatnonzero(self.active[table])
        return Rows(self, table, self._in_service[table])

    @cached_property
    def _in_service(self) -> dict[str, Indices]:
        return {}

    def count(self, table: str) -> int:
        """Of the elements in one period."""
        return len(self.tables[table]) // len(self.hours)

    def period_of(self, table: str) -> Indices:
        return np.repeat(np.arange(len(self.hours)), self.count(table))

    def names(self, table: str) -> Array:
        """Each row as messages name it."""
        ids = self.tables[table][self.layouts[table].key]
        if self.period_ids is None:
            return ids
        return np.char.add(
            np.char.add(ids.astype(str), " in period "), self.period_ids.astype(str)[self.period_of(table)]
        )

    @cached_property
    def places(self) -> dict[str, Indices]:
        """By table and row: its position among the rows in service."""
        return {name: np.cumsum(active, dtype=np.int32) - 1 for name, active in self.active.items()}


class Chain(NamedTuple):
    """How an element's rows in service follow each other through each sequence of periods."""

    previous: Indices  # a position among the rows; the first has the last
    first: Flags
    last: Flags
    follows: Flags  # its previous row is in the period just before, with no outage between them


@dataclass(frozen=True, eq=False)
class Rows:
    """Some rows of one table. Its columns are attributes."""

    system: System
    table: str
    index: Indices

    def __getattr__(self, column: str) -> Array:
        return self.system.tables[self.table].__getattr__(column)[self.index]

    def __getitem__(self, chosen: Flags | Indices) -> Rows:
        return Rows(self.system, self.table, self.index[chosen])

    def __len__(self) -> int:
        return len(self.index)

    def via(self, column: str) -> Rows:
        """The rows that a column refers to."""
        described = self.system.layouts[self.table].column(column)
        assert described
        return Rows(self.system, described.refers_to, self.system.rows[self.table, column][self.index])

    def at(self, column: str) -> Indices:
        """The `place` of the rows that a column refers to."""
        return self.via(column).place

    @property
    def place(self) -> Indices:
        """The position among the table's rows in service."""
        return self.system.places[self.table][self.index]

    @property
    def period(self) -> Indices:
        return self.index // max(self.system.count(self.table), 1)

    @property
    def element(self) -> Indices:
        """The row of the case's table."""
        return self.index % max(self.system.count(self.table), 1)

    @property
    def hours(self) -> Floats:
        """The period's duration."""
        return self.system.timeline.hours[self.period]

    @property
    def weighted_hours(self) -> Floats:
        """The period's duration times its weight."""
        return self.system.timeline.weighted_hours[self.period]

    @property
    def starts(self) -> Flags:
        """Whether the period follows none, so that the initial values lead up to it."""
        return self.system.timeline.starts[self.period]

    def chain(self) -> Chain:
        timeline = self.system.timeline
        period = self.period
        strand = timeline.sequence[period] * self.system.count(self.table) + self.element
        order = np.argsort(strand, kind="stable")
        first = np.diff(strand[order], prepend=-1) != 0
        last = np.diff(strand[order], append=-1) != 0
        before = np.roll(order, 1)
        before[first] = order[last]
        back = np.argsort(order)
        previous = before[back]
        return Chain(previous, first[back], last[back], period[previous] == timeline.predecessors[period])
