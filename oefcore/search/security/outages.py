"""The outages that the option `secure` asks for."""

from dataclasses import dataclass

import numpy as np

from oefcore.arrays import Array, Flags, Indices, joined
from oefcore.elements.contingencies import GAS_TABLES, MAY_FAIL
from oefcore.tables.ids import positions
from oefcore.tables.system import System

_TABLES_OF = {"none": (), "branches": ("branches",), "gas": GAS_TABLES, "all": MAY_FAIL}


@dataclass(frozen=True, eq=False)
class Outages:
    """Each outage has one or more members, which fail together."""

    ids: Array  # by outage, as text
    outage: Indices  # by member, as are the next two
    table: Array
    element: Indices  # its row in the case's table
    are_listed: bool

    def __len__(self) -> int:
        return len(self.ids)

    def after(self, outage: int) -> str:
        """For a message."""
        return f"after outage {self.ids[outage]}" if self.are_listed else f"after the loss of {self.ids[outage]}"

    def members_in(self, table: str) -> tuple[Indices, Indices]:
        """The outage and the element of each member from one table."""
        own = self.table == table
        return self.outage[own], self.element[own]

    def in_service(self, system: System) -> Flags:
        """By period and outage: whether any of its members is there to be lost."""
        found = np.zeros((len(system.hours), len(self)), bool)
        for table in MAY_FAIL:
            outage, element = self.members_in(table)
            periods, members = np.nonzero(_active(system, table)[:, element])
            found[periods, outage[members]] = True
        return found


def is_secured(system: System, secure: str) -> bool:
    return len(system.contingencies) > 0 if secure == "listed" else secure != "none"


def outages_of(system: System, secure: str) -> Outages:
    if secure == "listed":
        return _listed(system)
    return _each_alone(system, _TABLES_OF[secure])


def _active(system: System, table: str) -> Flags:
    """By period and element."""
    return system.active[table].reshape(len(system.hours), system.count(table))


def _element_ids(system: System, table: str) -> Array:
    return system.tables[table].id[: system.count(table)]


def _each_alone(system: System, tables: tuple[str, ...]) -> Outages:
    """Named as messages name the element: branch 12, pipe 5."""
    ids, names, elements = [np.empty(0, str)], [np.empty(0, str)], []
    for table in tables:
        own = np.arange(system.count(table))
        ids.append(np.char.add(f"{system.layouts[table].element} ", _element_ids(system, table).astype(str)))
        names.append(np.full(len(own), table))
        elements.append(own)
    element = joined(elements, int)
    return Outages(np.concatenate(ids), np.arange(len(element)), np.concatenate(names), element, are_listed=False)


def _listed(system: System) -> Outages:
    """In the order in which the table first names them."""
    count = system.count("contingencies")
    ids, tables, named = (system.contingencies[column][:count] for column in ("id", "table", "element"))
    tables = tables.astype(str)
    first_rows, outage = np.unique(positions(ids, ids), return_inverse=True)
    element = np.zeros(count, int)
    for table in MAY_FAIL:
        element[tables == table] = positions(_element_ids(system, table), named[tables == table])
    return Outages(ids[first_rows].astype(str), outage, tables, element, are_listed=True)
