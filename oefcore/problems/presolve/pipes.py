"""Two-way pipes in parallel or in series obey the law of one pipe."""

from collections import defaultdict
from functools import partial
from typing import NamedTuple

import numpy as np

from oefcore.arrays import Flags, Floats, Indices, sum_at
from oefcore.elements.pipes import initial_line_pack, weymouth_constants
from oefcore.formulations.gas.network import holds_gas
from oefcore.problems.presolve.injections import has_ample_limit
from oefcore.problems.presolve.reduction import (
    Heirs,
    Reduction,
    always,
    edited,
    ends_of,
    ever,
    hand_on_limits,
    node_references,
    rows_of,
)
from oefcore.results import residuals
from oefcore.results.assemble import Figures
from oefcore.tables.system import Rows, System

_ROUNDING = 1e-12  # of a pressure


class _Series(NamedTuple):
    """Rows of pairs of pipes: start --first-- middle --second-- end. The first stands for both, from start to end."""

    first: Indices
    second: Indices
    start: Indices
    middle: Indices
    end: Indices

    def share(self, system: System) -> Floats:
        """Of the pair's resistance, and so of its drop in squared pressure, that lies before the middle."""
        resistance = weymouth_constants(system) ** -2.0
        return resistance[self.first] / (resistance[self.first] + resistance[self.second])


def merge_parallel_pipes(system: System, throughput: Floats) -> Reduction | None:
    """Their constants add up, and so does their line pack where it is cyclic."""
    every_pipe = _every_pipe(system)
    fits = _is_mergeable(system, throughput)
    if holds_gas(every_pipe).any():
        # Each pipe that is given its start must also end with its own gas, and no throughput bounds a flow.
        is_cyclic = np.isnan(initial_line_pack(every_pipe)) & ("pooled" not in system.pipes.columns)
        fits &= always(system, np.isinf(system.pipes.flow_max) & (is_cyclic | ~holds_gas(every_pipe)))
    start, end = ends_of(system, "pipes")
    heads = np.arange(len(fits))
    first_between: dict[frozenset[int], int] = {}
    for pipe in np.flatnonzero(fits).tolist():
        heads[pipe] = first_between.setdefault(frozenset((start[pipe], end[pipe])), pipe)
    if len(first_between) == fits.sum():
        return None

    head = rows_of(system, "pipes", heads)
    is_head = head == np.arange(len(head))

    def summed(values: Floats) -> Floats:
        return np.where(is_head, sum_at(head, values, len(head)), values)

    columns = {
        "in_service": system.pipes.in_service & is_head,
        "weymouth": summed(weymouth_constants(system)),
        "line_pack": summed(system.pipes.line_pack),
        "flow_max": summed(system.pipes.flow_max),
    }
    return Reduction(edited(system, {"pipes": columns}, {}), partial(_expand_parallel, system, head))


def _expand_parallel(system: System, head: Indices, figures: Figures) -> None:
    pipes = figures.tables["pipes"]
    constants = weymouth_constants(system)
    from_node = system.rows["pipes", "from_node"]
    sign = np.where(from_node == from_node[head], 1.0, -1.0)
    share = constants / sum_at(head, constants, len(head))[head]
    pipes["flow"] = sign * share * pipes["flow"][head] + 0.0
    pipes["direction"] = (sign * pipes["direction"][head]).astype(pipes["direction"].dtype)
    pipes["throttle"] = pipes["throttle"][head]
    _restate_line_pack(system, figures, np.flatnonzero(np.bincount(head, minlength=len(head))[head] > 1))
    hand_on_limits(system, figures, "pipes", "weymouth", Heirs(head, constants, np.ones(len(head))))


def merge_pipes_in_series(system: System, throughput: Floats, has_cone_prices: bool) -> Reduction | None:
    """Their resistances add up. A longer chain takes several rounds.

    `has_cone_prices`: the gas prices are those of a market in which pipes may throttle.
    """
    # Prices are reported up to that of unserved gas, and a middle's does not follow from two that are cut off there.
    if system.unserved_gas_price is not None:
        return None
    fits = _is_mergeable(system, throughput) & ~ever(system, holds_gas(_every_pipe(system)))
    pairs = _disjoint_pairs(system, fits)
    if not len(pairs.first):
        return None

    constants = weymouth_constants(system).copy()
    constants[pairs.first] *= np.sqrt(pairs.share(system))
    flow_max = system.pipes.flow_max.copy()
    flow_max[pairs.first] = np.minimum(flow_max[pairs.first], flow_max[pairs.second])
    kept_nodes = system.gas_nodes.in_service.copy()
    kept_nodes[pairs.middle] = False  # and the second pipe with it
    references = {}
    for column, nodes in (("from_node", pairs.start), ("to_node", pairs.end)):
        references["pipes", column] = system.rows["pipes", column].copy()
        references["pipes", column][pairs.first] = nodes
    columns = {"pipes": {"weymouth": constants, "flow_max": flow_max}, "gas_nodes": {"in_service": kept_nodes}}
    return Reduction(edited(system, columns, references), partial(_expand_series, system, pairs, has_cone_prices))


def _disjoint_pairs(system: System, fits: Flags) -> _Series:
    """Pairs that meet at a node with nothing else, whose pressure limits follow from those of their far ends."""
    is_bare = _has_two_uses(system) & always(system, system.gas_nodes.demand == 0)
    start, end = ends_of(system, "pipes")
    meeting = defaultdict(list)
    for pipe in np.flatnonzero(fits).tolist():
        meeting[start[pipe]].append((pipe, end[pipe]))
        meeting[end[pipe]].append((pipe, start[pipe]))
    found = []
    paired: set[int] = set()
    for middle, own in meeting.items():
        if is_bare[middle] and len(own) == 2:
            (first, near), (second, far) = own
            pair = first, second, near, middle, far
            if near != far and paired.isdisjoint(pair[:2]) and _are_limits_implied(system, _series(system, [pair])):
                found.append(pair)
                paired |= {first, second}
    return _series(system, found)


def _series(system: System, pairs: list[tuple[int, int, int, int, int]]) -> _Series:
    """The rows, in all periods, of pairs that are given by their elements."""
    elements = np.array(pairs, int).reshape(-1, len(_Series._fields)).T
    tables = ("pipes", "pipes", "gas_nodes", "gas_nodes", "gas_nodes")
    return _Series(*(rows_of(system, table, own) for table, own in zip(tables, elements, strict=True)))


def _has_two_uses(system: System) -> Flags:
    """By node: whether just two elements that are ever in service refer to it."""
    uses = np.zeros(system.count("gas_nodes"), int)
    for (table, _), targets in node_references(system).items():
        used = targets[: system.count(table)][ever(system, system.active[table])]
        uses += np.bincount(used, minlength=len(uses))
    return uses == 2


def _are_limits_implied(system: System, pairs: _Series) -> bool:
    share = pairs.share(system)
    lowest = system.gas_nodes.pressure_min
    highest = system.gas_nodes.pressure_max
    above_lowest = _between(lowest, pairs, share) >= lowest[pairs.middle] * (1 - _ROUNDING)
    below_highest = _between(highest, pairs, share) <= highest[pairs.middle] * (1 + _ROUNDING)
    return bool((above_lowest & below_highest).all())


def _between(pressure: Floats, pairs: _Series, share: Floats) -> Floats:
    """At the middle, from those at the far ends."""
    return np.sqrt((1 - share) * pressure[pairs.start] ** 2 + share * pressure[pairs.end] ** 2)


def _expand_series(system: System, pairs: _Series, has_cone_prices: bool, figures: Figures) -> None:
    nodes = figures.tables["gas_nodes"]
    pipes = figures.tables["pipes"]
    share = pairs.share(system)
    flow = pipes["flow"][pairs.first]
    direction = pipes["direction"][pairs.first]
    nodes["pressure"][pairs.middle] = _between(nodes["pressure"], pairs, share)
    at_start = nodes["price"][pairs.start]
    at_end = nodes["price"][pairs.end]
    price = (1 - share) * at_start + share * at_end
    if has_cone_prices:  # an idle pipe may have the lower price at its outlet, but gas comes only from its inlet
        price = np.maximum(price, np.where(direction > 0, at_start, at_end))
    nodes["price"][pairs.middle] = price

    for rows, inlet in ((pairs.first, pairs.start), (pairs.second, pairs.middle)):
        sign = np.where(system.rows["pipes", "from_node"][rows] == inlet, 1, -1)
        pipes["flow"][rows] = sign * flow + 0.0
        pipes["direction"][rows] = sign * direction
    merged = np.append(pairs.first, pairs.second)
    pipes["throttle"][merged] = _throttle(system, figures)[merged]
    _restate_line_pack(system, figures, merged)

    source = np.arange(len(system.pipes))
    source[pairs.second] = pairs.first
    slope = np.ones(len(source))  # of the pair's constant, with each pipe's own
    slope[merged] = np.append(share, 1 - share) ** 1.5
    hand_on_limits(system, figures, "pipes", "weymouth", Heirs(source, weymouth_constants(system), slope))


def _throttle(system: System, figures: Figures) -> Floats:
    pipes = figures.tables["pipes"]
    start, end = residuals.end_pressures(system, figures.tables, "pipes")
    inlet = np.where(pipes["direction"] > 0, start, end)
    outlet = np.where(pipes["direction"] > 0, end, start)
    drop = pipes["direction"] * pipes["flow"] * np.abs(pipes["flow"]) / weymouth_constants(system) ** 2
    return np.sqrt(np.maximum(inlet**2 - drop, 0.0)) - outlet


def _restate_line_pack(system: System, figures: Figures, rows: Indices) -> None:
    pipes = figures.tables["pipes"]
    start, end = residuals.end_pressures(system, figures.tables, "pipes")
    pipes["line_pack"][rows] = (system.pipes.line_pack * (start + end) / 2)[rows]
    if system.pipes.line_pack.any():
        pipes["packing"] = residuals.packing(system, figures.tables)


def _every_pipe(system: System) -> Rows:
    return Rows(system, "pipes", np.arange(len(system.pipes)))


def _is_mergeable(system: System, throughput: Floats) -> Flags:
    """By pipe."""
    is_open = always(system, system.active["pipes"] & system.pipes.two_way)
    return is_open & has_ample_limit(system, "pipes", throughput)
