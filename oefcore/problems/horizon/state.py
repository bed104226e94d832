"""The state from which a window starts: the case's own, that of a cycle, or what the window before it left.

A kind of element says what it carries in `Kind.carry`. The columns that it returns replace the case's in the next
window.
"""

import numpy as np

from oefcore.arrays import Array, Floats
from oefcore.elements import KINDS
from oefcore.elements.kind import Past, Store
from oefcore.elements.pipes import initial_line_pack
from oefcore.results.assemble import Figures
from oefcore.tables.system import Rows, System

Changes = dict[str, dict[str, Array]]  # by table and column, a value for each element


def merged(*changes: Changes) -> Changes:
    """The later ones go over the earlier."""
    whole: Changes = {}
    for tables in changes:
        for name, columns in tables.items():
            whole[name] = whole.get(name, {}) | columns
    return whole


def stores_of(system: System) -> dict[str, Store]:
    """By table, the kinds of store of which some are in service."""
    return {name: kind.store for name, kind in KINDS.items() if kind.store and system.active[name].any()}


def first_rows(system: System, table: str) -> Rows:
    """Every element, in the first period."""
    return Rows(system, table, np.arange(system.count(table)))


def by_period(system: System, values: Array) -> Array:
    """A column over all rows, as an array of periods by elements."""
    return values.reshape(len(system.timeline), -1)


def past_of(window: System, figures: Figures, table: str, periods: int) -> Past:
    """The window's first periods."""
    count = window.count(table)
    columns = {name: window.tables[table][name][:count] for name in window.tables[table]}
    if table == "pipes":
        columns["line_pack_initial"] = initial_line_pack(first_rows(window, table))
    outputs = {name: by_period(window, values)[:periods] for name, values in figures.tables[table].items()}
    return Past(columns, outputs, by_period(window, window.active[table])[:periods], window.hours[:periods])


def state_after(window: System, figures: Figures, periods: int) -> Changes:
    """What the window's first periods leave."""
    return {
        name: kind.carry(past_of(window, figures, name, periods))
        for name, kind in KINDS.items()
        if kind.carry and window.count(name) and name in figures.tables
    }


def has_cyclic_stores(horizon: System) -> bool:
    return any(np.isnan(getattr(horizon.on(name), store.initial)).any() for name, store in stores_of(horizon).items())


def has_cyclic_pipes(horizon: System) -> bool:
    pipes = horizon.on("pipes")
    return bool((np.isnan(initial_line_pack(pipes)) & (pipes.line_pack > 0)).any())


def as_a_cycle(horizon: System) -> Changes:
    """What makes a cycle of the horizon's last periods, with nothing that belongs to its start or to all of it."""
    generators = np.full(horizon.count("generators"), np.nan)
    changes: Changes = {
        "generators": {
            "p_initial": generators,
            "hours_initial": generators,
            "energy_max": np.full_like(generators, np.inf),
        },
        "pipes": {"line_pack_initial": np.full(horizon.count("pipes"), np.nan)},
    }
    for name, store in stores_of(horizon).items():
        stores = first_rows(horizon, name)
        cyclic = np.isnan(getattr(stores, store.initial))
        changes[name] = {
            store.initial: np.full(len(stores), np.nan),
            store.final: np.where(cyclic, getattr(stores, store.final), np.nan),
            store.value: np.zeros(len(stores)),
        }
    return changes


def closing_levels(cycle: System, figures: Figures) -> dict[str, Floats]:
    """By table, the level at which each store ends the cycle; NaN for one that is out of service throughout."""
    return {
        name: past_of(cycle, figures, name, len(cycle.timeline)).latest(store.level, np.full(cycle.count(name), np.nan))
        for name, store in stores_of(cycle).items()
        if name in figures.tables
    }


def closing_line_pack(cycle: System, figures: Figures) -> Floats:
    """The gas with which each pipe ends the cycle. One that is out throughout goes by its ends' pressures."""
    periods = len(cycle.timeline)
    nodes = first_rows(cycle, "gas_nodes")
    highest = np.where(np.isfinite(nodes.pressure_max), nodes.pressure_max, nodes.pressure_min)
    pressure = past_of(cycle, figures, "gas_nodes", periods).latest("pressure", (nodes.pressure_min + highest) / 2)
    pipes = first_rows(cycle, "pipes")
    mean_pressure = (pressure[pipes.via("from_node").index] + pressure[pipes.via("to_node").index]) / 2
    return past_of(cycle, figures, "pipes", periods).latest("line_pack", pipes.line_pack * mean_pressure)
