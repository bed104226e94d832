"""Nodes that open two-way valves join have one pressure and one price, and become one node: a cluster."""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from oefcore.arrays import Flags, Floats, Indices, sum_at
from oefcore.elements import LINK_TABLES, TRADE_TABLES
from oefcore.elements.pipes import initial_line_pack
from oefcore.problems.presolve.injections import has_ample_limit
from oefcore.problems.presolve.reduction import (
    Heirs,
    Reduction,
    always,
    each_period,
    edited,
    ends_of,
    ever,
    hand_on_limits,
    node_references,
    rows_of,
)
from oefcore.results.assemble import Figures
from oefcore.results.residuals import node_imbalance
from oefcore.tables.system import Rows, System


def contract_valves(system: System, throughput: Floats, equal_limits_only: bool) -> Reduction | None:
    """With `equal_limits_only`, any node of a cluster can stand for it where a pressure limit is named."""
    candidates = _candidates(system, throughput, equal_limits_only)
    if not candidates.any():
        return None
    heads = _cluster_heads(system, candidates)
    start, end = ends_of(system, "valves")
    contracted = each_period(system, candidates & (heads[start] == heads[end]))
    head = rows_of(system, "gas_nodes", heads)
    lowest, highest = _common_limits(system, head)
    # Limits that contradict each other are left for the diagnosis.
    if not contracted.any() or (lowest > highest).any():
        return None

    nodes = system.gas_nodes
    columns = {
        "gas_nodes": {
            "in_service": nodes.in_service & (head == np.arange(len(head))),
            "pressure_min": lowest,
            "pressure_max": highest,
            "demand": sum_at(head, nodes.demand, len(head)),
        },
        "valves": {"in_service": system.valves.in_service & ~contracted},
    }
    if not np.isnan(nodes.pressure_initial).all():  # each pipe starts from the pressures of its own ends
        every_pipe = Rows(system, "pipes", np.arange(len(system.pipes)))
        columns["pipes"] = {"line_pack_initial": initial_line_pack(every_pipe)}
    references = {key: head[targets].astype(targets.dtype) for key, targets in node_references(system).items()}
    return Reduction(edited(system, columns, references), partial(_expand, system, head, contracted))


def _candidates(system: System, throughput: Floats, equal_limits_only: bool) -> Flags:
    """By valve."""
    nodes = system.gas_nodes
    start = system.rows["valves", "from_node"]
    end = system.rows["valves", "to_node"]
    fits = system.active["valves"] & system.valves.two_way
    if system.unserved_gas_price is not None:  # a negative demand would lessen what its cluster may shed
        fits &= (nodes.demand[start] >= 0) & (nodes.demand[end] >= 0)
    if equal_limits_only:
        fits &= nodes.pressure_min[start] == nodes.pressure_min[end]
        fits &= nodes.pressure_max[start] == nodes.pressure_max[end]
    return always(system, fits) & has_ample_limit(system, "valves", throughput)


def _cluster_heads(system: System, candidates: Flags) -> Indices:
    """By node: the one that stands for its cluster.

    No other arc comes to lie within a cluster. Nor do two nodes at which the operator trades, and such a node is its
    cluster's head, so that whatever is said of a unit's node names the right one.
    """
    count = system.count("gas_nodes")
    trades = np.zeros(count, bool)
    for table in TRADE_TABLES:
        trades[system.rows[table, "node"][: system.count(table)]] = True
    neighbours = _neighbours_by_other_arcs(system, candidates)
    members = [{node} for node in range(count)]
    heads = np.arange(count)
    start, end = ends_of(system, "valves")
    for from_node, to_node in zip(start[candidates], end[candidates], strict=True):
        kept, joining = sorted((heads[from_node], heads[to_node]), key=lambda head: (not trades[head], head))
        if kept == joining or trades[joining] or not neighbours[kept].isdisjoint(members[joining]):
            continue
        members[kept] |= members[joining]
        neighbours[kept] |= neighbours[joining]
        heads[list(members[joining])] = kept
    return heads


def _neighbours_by_other_arcs(system: System, candidates: Flags) -> list[set[int]]:
    neighbours: list[set[int]] = [set() for _ in range(system.count("gas_nodes"))]
    for table in ("pipes", *LINK_TABLES):
        others = ever(system, system.active[table])
        if table == "valves":
            others &= ~candidates
        start, end = ends_of(system, table)
        for from_node, to_node in zip(start[others].tolist(), end[others].tolist(), strict=True):
            neighbours[from_node].add(to_node)
            neighbours[to_node].add(from_node)
    return neighbours


def _common_limits(system: System, head: Indices) -> tuple[Floats, Floats]:
    """By row of gas_nodes: the pressures that all nodes of its cluster allow."""
    nodes = system.gas_nodes
    lowest = nodes.pressure_min.copy()
    highest = nodes.pressure_max.copy()
    np.maximum.at(lowest, head, nodes.pressure_min)
    np.minimum.at(highest, head, nodes.pressure_max)
    return lowest[head], highest[head]


def _expand(system: System, head: Indices, contracted: Flags, figures: Figures) -> None:
    """`head` is by row of gas_nodes, and `contracted` by row of valves."""
    nodes = figures.tables["gas_nodes"]
    nodes["pressure"] = nodes["pressure"][head]
    nodes["price"] = nodes["price"][head]
    demand = np.maximum(system.gas_nodes.demand, 0.0)
    cluster_demand = sum_at(head, demand, len(head))[head]
    nodes["unserved"] = nodes["unserved"][head] * demand / np.where(cluster_demand > 0, cluster_demand, 1.0)
    surplus = node_imbalance(system, figures.tables, rolled=False)
    figures.tables["valves"]["flow"][contracted] = _valve_flows(system, head, contracted, surplus)

    for column, common in zip(("pressure_min", "pressure_max"), _common_limits(system, head), strict=True):
        own = system.gas_nodes[column]
        sets_it = own == common
        is_alone = np.bincount(head[sets_it], minlength=len(head))[head] == 1
        # Where several nodes state the same limit, easing one of them saves nothing.
        heirs = Heirs(np.where(sets_it, head, -1), own, np.where(is_alone, 1.0, 0.0))
        hand_on_limits(system, figures, "gas_nodes", column, heirs)


def _valve_flows(system: System, head: Indices, contracted: Flags, surplus: Floats) -> Floats:
    """The flows that carry each node's surplus away. Around a loop of valves they are the least in squares."""
    start = system.rows["valves", "from_node"][contracted]
    end = system.rows["valves", "to_node"][contracted]
    valves = np.arange(len(start))
    signs = np.repeat([1.0, -1.0], len(valves))
    leaving = sparse.csr_array((signs, (np.append(start, end), np.tile(valves, 2))), shape=(len(head), len(valves)))
    members = np.flatnonzero(head != np.arange(len(head)))
    leaving = leaving[members]
    potentials = splu(sparse.csc_matrix(leaving @ leaving.T)).solve(surplus[members])
    return leaving.T @ potentials + 0.0
