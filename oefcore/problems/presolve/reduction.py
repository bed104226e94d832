"""What the steps of the presolve share.

A step keeps every table's rows. It takes elements out of service and edits or rewires the others, so that a row means
the same element before and after, and what the step leaves alone needs no way back.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from oefcore.arrays import Array, Flags, Floats, Indices
from oefcore.case.topology import connect
from oefcore.results.assemble import Figures
from oefcore.results.tables import in_order
from oefcore.tables.system import References, System
from oefcore.tables.table import Table


class Reduction(NamedTuple):
    system: System
    expand: Callable[[Figures], None]  # rewrites an answer, in place, for the system that the step was given


def edited(system: System, columns: Mapping[str, Mapping[str, Array]], references: References) -> System:
    """With new columns by table, and with references that lead to other rows."""
    changes = {name: dict(own) for name, own in columns.items()}
    for (name, column), targets in references.items():
        changes.setdefault(name, {})[column] = system.gas_nodes.id[targets]
    tables = dict(system.tables)
    for name, own in changes.items():
        tables[name] = Table(tables[name].to_dict() | own)
    return connect(system.name, tables, system.settings, system.rows | references, system.timeline)


def by_period(system: System, values: Array) -> Array:
    """A column, as an array of periods by elements."""
    return values.reshape(len(system.hours), -1)


def always(system: System, flags: Flags) -> Flags:
    """By element: whether its flag is set in every period."""
    return np.asarray(by_period(system, flags).all(axis=0))


def ever(system: System, flags: Flags) -> Flags:
    """By element: whether its flag is set in some period."""
    return np.asarray(by_period(system, flags).any(axis=0))


def each_period(system: System, values: Array) -> Array:
    """A column from a value for each element."""
    return np.tile(values, len(system.hours))


def rows_of(system: System, table: str, elements: Indices) -> Indices:
    """The rows of some elements, period after period."""
    first_rows = np.arange(len(system.hours)) * system.count(table)
    return (first_rows[:, None] + elements).ravel()


def ends_of(system: System, table: str) -> tuple[Indices, Indices]:
    """By arc, in one period: its from_node and its to_node."""
    count = system.count(table)
    return system.rows[table, "from_node"][:count], system.rows[table, "to_node"][:count]


def node_references(system: System) -> References:
    """Those that lead to gas nodes."""
    return {
        (table, column): targets
        for (table, column), targets in system.rows.items()
        if (described := system.layouts[table].column(column)) and described.refers_to == "gas_nodes"
    }


class Heirs(NamedTuple):
    """By row of a table: what it takes over from a limit of the reduced system."""

    source: Indices  # the row whose limit it shares; -1 for none
    value: Floats  # its own limit
    share: Floats  # of that row's price


def hand_on_limits(system: System, figures: Figures, table: str, column: str, heirs: Heirs) -> None:
    """Replace one column's rows in `limits` with those of their heirs."""
    limits = figures.limits
    own = (limits["table"] == table) & (limits["limit"] == column)
    if not own.any():
        return
    count = system.count(table)
    ids = system.tables[table].id.astype(str)
    element_of = {name: element for element, name in enumerate(ids[:count])}
    listed = limits["period"][own] * count + [element_of[name] for name in limits["id"][own]]
    price = np.zeros(len(ids))
    price[listed] = limits["price"][own]
    rows = np.flatnonzero(np.isin(heirs.source, listed))
    added = {
        "period": rows // count,
        "table": np.full(len(rows), table),
        "id": ids[rows],
        "limit": np.full(len(rows), column),
        "value": heirs.value[rows].astype(float),
        "price": price[heirs.source[rows]] * heirs.share[rows],
    }
    figures.limits = in_order({name: np.concatenate([values[~own], added[name]]) for name, values in limits.items()})


def drop_limits(system: System, figures: Figures, table: str, column: str, dropped: Flags) -> None:
    """Take the rows of some elements out of `limits`."""
    limits = figures.limits
    ids = system.tables[table].id[: len(dropped)][dropped].astype(str)
    gone = (limits["table"] == table) & (limits["limit"] == column) & np.isin(limits["id"], ids)
    figures.limits = {name: values[~gone] for name, values in limits.items()}
