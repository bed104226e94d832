"""Two-way arcs whose direction the topology or the limits force become one-way."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from oefcore.arrays import Array, Flags, Floats, Indices, joined
from oefcore.elements import LINK_TABLES
from oefcore.formulations.gas.network import holds_gas
from oefcore.graphs import bridges_with_sides
from oefcore.problems.presolve.injections import Injections, injections_of
from oefcore.problems.presolve.reduction import (
    Reduction,
    always,
    by_period,
    drop_limits,
    each_period,
    edited,
    ends_of,
    ever,
)
from oefcore.results.assemble import Figures
from oefcore.tables.system import References, System

_TURNING_COLUMNS = {"pipes": ("two_way",), "compressors": ("two_way", "bypass"), "regulators": ("bypass",)}
_BYPASS = {"ratio_min": 1.0, "ratio_max": 1.0, "fuel_fraction": 0.0}  # a station's columns while gas flows back past it
_ROUNDING = 1e-9  # of the largest demand

Directions = dict[str, Indices]  # by table and arc: 1 or -1 where it is forced, and else 0


class _Sides:
    """What sets of nodes can give and take. Its arrays are by period and node."""

    def __init__(self, system: System, burn: Floats | None) -> None:
        injections = _with_arcs_own_gas(system, injections_of(system, burn))
        nodes = system.gas_nodes
        self._least = by_period(system, injections.least)
        self._most = by_period(system, injections.most)
        self._lowest = by_period(system, nodes.pressure_min)
        self._highest = by_period(system, nodes.pressure_max)
        self._rounding = _ROUNDING * np.abs(nodes.demand).max()
        self._has_station = np.zeros(system.count("gas_nodes"), bool)
        for name in ("compressors", "regulators"):
            self._has_station[np.concatenate(ends_of(system, name))] = True

    def must_flow(self, giving: Indices, taking: Indices) -> bool:
        lacks = self._most[:, taking].sum(axis=1) < -self._rounding
        has_over = self._least[:, giving].sum(axis=1) > self._rounding
        return bool((lacks | has_over).all())

    def is_dead_end(self, side: Indices, inlet: int) -> bool:
        """Whether a side can only take gas, and can stand idle at a pressure that its inlet always has.

        Then a pipe that points into it asks nothing of the inlet that it would not ask when turned round.
        """
        if self._has_station[side].any() or (self._most[:, side] > self._rounding).any():
            return False
        needed = self._lowest[:, side].max(axis=1)
        return bool(((needed <= self._lowest[:, inlet]) & (needed <= self._highest[:, side].min(axis=1))).all())


def _with_arcs_own_gas(system: System, injections: Injections) -> Injections:
    """Line pack may give or take any amount at its pipe's ends, and a compressor burn any."""
    least = injections.least.copy()
    most = injections.most.copy()
    pipes = system.on("pipes")
    compressors = system.on("compressors")
    for end in ("from_node", "to_node"):
        packing = pipes[holds_gas(pipes)].via(end).index
        most[packing] = np.inf
        least[packing] = -np.inf
        least[compressors[compressors.fuel_fraction > 0].via(end).index] = -np.inf
    return Injections(least, most)


def fix_directions(system: System, burn: Floats | None) -> Reduction | None:
    """An arc that is forced backwards has its ends swapped."""
    forced = _forced_directions(system, _Sides(system, burn))
    if not any(own.any() for own in forced.values()):
        return None
    columns: dict[str, dict[str, Array]] = {}
    references: References = {}
    for name, own in forced.items():
        table = system.tables[name]
        direction = each_period(system, own)
        columns[name] = {column: table[column] & (direction == 0) for column in _TURNING_COLUMNS[name]}
        bypassed = each_period(system, _is_bypassed(system, name, own))
        for column in _BYPASS.keys() & table.columns:
            columns[name][column] = np.where(bypassed, _BYPASS[column], table[column])
        start = system.rows[name, "from_node"]
        end = system.rows[name, "to_node"]
        references[name, "from_node"] = np.where(direction < 0, end, start)
        references[name, "to_node"] = np.where(direction < 0, start, end)
    return Reduction(edited(system, columns, references), partial(_expand, system, forced))


def _expand(system: System, forced: Directions, figures: Figures) -> None:
    for name, own in forced.items():
        table = figures.tables[name]
        swapped = each_period(system, own < 0) & system.active[name]
        table["flow"][swapped] = 0.0 - table["flow"][swapped]
        table["direction"][swapped] *= -1
        for column in _TURNING_COLUMNS[name]:
            drop_limits(system, figures, name, column, own != 0)
        for column in ("ratio_min", "ratio_max"):
            drop_limits(system, figures, name, column, _is_bypassed(system, name, own))


def _is_bypassed(system: System, name: str, direction: Indices) -> Flags:
    """By arc."""
    table = system.tables[name]
    works_backwards = table.two_way[: len(direction)] if "two_way" in table.columns else np.False_
    return (direction < 0) & ~works_backwards


def _forced_directions(system: System, sides: _Sides) -> Directions:
    """The same in all periods."""
    forced = {name: np.zeros(system.count(name), int) for name in _TURNING_COLUMNS}
    lowest = system.gas_nodes.pressure_min
    highest = system.gas_nodes.pressure_max
    start = system.rows["pipes", "from_node"]
    end = system.rows["pipes", "to_node"]
    forced["pipes"][always(system, lowest[start] > highest[end])] = 1
    forced["pipes"][always(system, lowest[end] > highest[start])] = -1
    for name, arc, direction in _directions_of_bridges(system, sides):
        forced[name][arc] = direction
    return {name: np.where(_may_turn(system, name), own, 0) for name, own in forced.items()}


def _may_turn(system: System, name: str) -> Flags:
    turns = np.any([system.tables[name][column] for column in _TURNING_COLUMNS[name]], axis=0)
    return always(system, turns) & ever(system, system.active[name])


def _directions_of_bridges(system: System, sides: _Sides) -> Iterator[tuple[str, int, int]]:
    """A bridge is the only way between its two sides, so it carries what one side lacks or has over."""
    tables = ("pipes", *LINK_TABLES)
    used = {name: np.flatnonzero(ever(system, system.active[name])) for name in tables}
    arcs = [(name, arc) for name in tables for arc in used[name].tolist()]
    start = joined([ends_of(system, name)[0][used[name]] for name in tables], int)
    end = joined([ends_of(system, name)[1][used[name]] for name in tables], int)
    may_turn = {name: _may_turn(system, name) for name in _TURNING_COLUMNS}
    for bridge, start_side, end_side in bridges_with_sides(system.count("gas_nodes"), start, end):
        name, arc = arcs[bridge]
        if name not in may_turn or not may_turn[name][arc]:
            continue
        for direction, inlet, giving, taking in (
            (1, start[bridge], start_side, end_side),
            (-1, end[bridge], end_side, start_side),
        ):
            if sides.must_flow(giving, taking) or (name == "pipes" and sides.is_dead_end(taking, inlet)):
                yield name, arc, direction
                break
