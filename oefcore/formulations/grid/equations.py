"""The upper level: dispatch costs and the branch-flow equations. docs/model.md gives the symbols."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import qdldl
from scipy import sparse

from oefcore.arrays import Array, Flags, Floats, Indices
from oefcore.conic.builder import Builder, Term, Values, matrix_term, scaled
from oefcore.conic.nonlinear import Arguments, Products, Squares
from oefcore.conic.program import ConeProgram
from oefcore.elements.offer import Injections
from oefcore.formulations.grid.data import Grid

Terms = list[tuple[Indices, Values]]
Branches = Indices | slice
ALL = slice(None)
_NONE = np.empty(0, np.int32)
_LOSS_SIZE = 0.3  # balances the two sides of the current cone; any positive value gives the same set


@dataclass
class PowerColumns:
    """Where the grid sits in a program. What a network model lacks is empty."""

    injection: Indices
    u: Indices
    theta: Indices
    p: Indices
    q: Indices
    loss: Indices  # |z|·l: unlike l it stays near 1 on a loose cone, which halves the solver's iterations
    p_balance: Indices = field(init=False)  # rows
    q_balance: Indices = field(init=False)
    network_rows: slice = field(init=False)
    rows: dict[str, tuple[Indices, Indices]] = field(default_factory=dict)  # by block: its rows, and whose they are


class Watched(NamedTuple):
    """The limits to include. The others are verified afterwards."""

    branches: Flags
    constraints: tuple[Flags, ...]  # by block of the elements' own rows


def add_dispatch(builder: Builder, offer: Injections, watched: Watched | None = None) -> PowerColumns:
    """The injections with their limits, costs and rows through time."""
    columns = builder.variables("injection", len(offer.cost), offer.lower, offer.upper)
    v = PowerColumns(columns, _NONE, _NONE, _NONE, _NONE, _NONE)
    builder.cost(columns, offer.cost, offer.quadratic)
    builder.constant += float(offer.fixed.sum())
    if len(offer.curve):
        curves, curve = np.unique(offer.curve, return_inverse=True)
        size = np.zeros(len(curves))
        np.maximum.at(size, curve, np.abs(offer.slope) + 1e-9)
        height = builder.variables("piecewise cost", len(curves))
        builder.cost(height, size)
        terms: Terms = [(height[curve], 1.0), (columns[offer.curve], -offer.slope / size[curve])]
        builder.nonnegative("piecewise cost", len(curve), terms, -offer.intercept / size[curve])
    for k, block in enumerate(offer.constraints):
        of = np.flatnonzero(watched.constraints[k]) if watched else np.arange(len(block.rows))
        add, term = builder.zero if block.equal else builder.nonnegative, matrix_term(block.matrix[of], columns)
        v.rows[f"{block.table} {block.name}"] = add(block.name, len(of), [term], block.offset[of]), of
    return v


def add_power(builder: Builder, grid: Grid, network: str, watched: Watched | None = None) -> PowerColumns:
    """The grid under one network model.

    Beside the users' four, "open" is "ac" with its two nonconvex laws left to the caller, and "capped" is "relaxed"
    with limits on the currents.
    """
    v, first_row = add_dispatch(builder, grid.injections, watched), builder.row_count
    n, m = grid.bus_count, grid.branch_count
    limited = np.flatnonzero(watched.branches) if watched else np.arange(m)
    if network not in ("relaxed", "capped"):
        free = np.where(grid.is_reference, 0.0, np.inf)
        v.theta = builder.variables("angle", n, -free, free)
    if network == "dc":
        v.p = builder.variables("active flow", m, -grid.rating, grid.rating)
        dc_flow(builder, grid, v)
    else:
        v.u = builder.variables("squared voltage", n, grid.u_min, grid.u_max)
        v.p, v.q, v.loss = (builder.variables(name, m) for name in ("active flow", "reactive flow", "loss"))
        bus_balance(builder, grid, v)
        voltage_drop(builder, grid, v)
        (exact_current if network == "ac" else current_cone)(builder, grid, v)
        ratings(builder, grid, v, limited)
    (angle_differences if network in ("dc", "ac", "open") else angle_limits)(builder, grid, v, limited)
    if network == "soc":
        loops(builder, grid, v)
    if network == "ac":
        exact_loops(builder, grid, v)
    if network == "capped":
        current_limits(builder, grid, v)
    if network in ("relaxed", "capped"):
        shared_products(builder, grid, v)
        product_cuts(builder, grid, v, limited)
    v.network_rows = slice(first_row, builder.row_count)
    return v


def series_product(grid: Grid, v: PowerColumns, of: Branches, real: Values, imaginary: Values) -> Terms:
    """real·re + imaginary·im, where re + j·im is the product of the voltages across the series element."""
    r, x = grid.r[of], grid.x[of]
    return [(v.u[grid.end[of]], real), (v.p[of], real * r + imaginary * x), (v.q[of], real * x - imaginary * r)]


def voltage_product(grid: Grid, v: PowerColumns, of: Branches, real: Values, imaginary: Values) -> Terms:
    """real·Re W + imaginary·Im W, where W = V_from·conj(V_to)."""
    cos, sin = grid.tap[of] * np.cos(grid.shift[of]), grid.tap[of] * np.sin(grid.shift[of])
    return series_product(grid, v, of, real * cos + imaginary * sin, imaginary * cos - real * sin)


def end_flows(grid: Grid, v: PowerColumns, of: Branches = ALL) -> tuple[Terms, Terms, Terms, Terms]:
    """Active and reactive power into the branch at its from end, then at its to end."""
    p, q, loss, z, half = v.p[of], v.q[of], v.loss[of], grid.z[of], grid.charging[of] / 2
    return (
        [(p, 1.0), (loss, grid.r[of] / z)],
        [(q, 1.0), (loss, grid.x[of] / z), (v.u[grid.start[of]], -half / grid.tap[of] ** 2)],
        [(p, -1.0)],
        [(q, -1.0), (v.u[grid.end[of]], -half)],
    )


def bus_balance(builder: Builder, grid: Grid, v: PowerColumns) -> None:
    p_from, q_from, p_to, q_to = end_flows(grid, v)
    v.p_balance, v.q_balance = [
        builder.zero(
            name,
            grid.bus_count,
            [
                (bus, v.injection[variable], weight),
                (v.u, shunt),
                *((grid.start, columns, -values) for columns, values in at_from),
                *((grid.end, columns, -values) for columns, values in at_to),
            ],
            -demand,
        )
        for name, (bus, variable, weight), shunt, at_from, at_to, demand in (
            ("active balance", grid.injections.feeds["active"], -grid.g_shunt, p_from, p_to, grid.p_demand),
            ("reactive balance", grid.injections.feeds["reactive"], grid.b_shunt, q_from, q_to, grid.q_demand),
        )
    ]


def voltage_drop(builder: Builder, grid: Grid, v: PowerColumns) -> None:
    terms: Terms = [
        (v.u[grid.start], 1 / grid.tap**2),
        (v.u[grid.end], -1.0),
        (v.p, -2 * grid.r),
        (v.q, -2 * grid.x),
        (v.loss, -(grid.r**2 + grid.x**2) / grid.z),
    ]
    builder.zero("voltage drop", grid.branch_count, terms)


def current_cone(builder: Builder, grid: Grid, v: PowerColumns) -> None:
    """P² + Q² ≤ l·u, on the branches whose current has any effect."""
    lossy = (grid.r != 0) | (grid.x != 0)
    of = ALL if lossy.all() else np.flatnonzero(lossy)
    loss, u, root = (v.loss[of], 1 / _LOSS_SIZE), v.u[grid.end[of]], 2 * np.sqrt(grid.z[of])
    tails = ([(v.p[of], root)], 0.0), ([(v.q[of], root)], 0.0), ([loss, (u, -_LOSS_SIZE)], 0.0)
    builder.cones("current", len(u), ([loss, (u, _LOSS_SIZE)], 0.0), *tails)


def exact_current(builder: Builder, grid: Grid, v: PowerColumns) -> None:
    """P² + Q² = l·u."""
    of = np.flatnonzero((grid.r != 0) | (grid.x != 0))
    rows = builder.zero("current", len(of), [])
    builder.smooth(Products(rows, np.array([v.loss[of], v.u[grid.end[of]]]), np.ones(len(of))))
    builder.smooth(Squares(np.tile(rows, 2), np.append(v.p[of], v.q[of])[None], -np.tile(grid.z[of], 2)))


def ratings(builder: Builder, grid: Grid, v: PowerColumns, limited: Indices) -> None:
    of = limited[np.isfinite(grid.rating[limited])]
    p_from, q_from, p_to, q_to = end_flows(grid, v, of)
    # As a share of the rating, so that the huge ones that stand for "none" do not swamp the solver's tolerances.
    share = 1 / grid.rating[of]
    for name, p, q in (("from rating", p_from, q_from), ("to rating", p_to, q_to)):
        v.rows[name] = builder.cones(name, len(of), ([], 1.0), (scaled(p, share), 0.0), (scaled(q, share), 0.0)), of


def current_limits(builder: Builder, grid: Grid, v: PowerColumns) -> None:
    """A rating also caps the current. The relaxed model leaves this out; it serves to prove a grid AC-infeasible."""
    low, half = np.sqrt(grid.u_min[grid.end]), np.abs(grid.charging) / 2
    with np.errstate(divide="ignore", invalid="ignore"):
        current = grid.rating / low + np.where(half > 0, half * np.sqrt(grid.u_max[grid.end]), 0.0)
    builder.bound(v.loss, -np.inf, grid.z * current**2)


def angle_limits(builder: Builder, grid: Grid, v: PowerColumns, limited: Indices) -> None:
    for name, limit, sign in (("angle min", grid.angle_min, -1.0), ("angle max", grid.angle_max, 1.0)):
        of = limited[np.abs(limit[limited]) < np.pi / 2]
        terms = voltage_product(grid, v, of, sign * np.tan(limit[of]), -sign)
        v.rows[f"{name} on W"] = builder.nonnegative(name, len(of), terms), of


def angle_differences(builder: Builder, grid: Grid, v: PowerColumns, limited: Indices) -> None:
    for name, limit, sign in (("angle min", grid.angle_min, -1.0), ("angle max", grid.angle_max, 1.0)):
        of = limited[np.abs(limit[limited]) < 2 * np.pi]
        v.rows[name] = (
            builder.nonnegative(name, len(of), scaled(angle_across(grid, v, of), -sign), sign * limit[of]),
            of,
        )


def angle_across(grid: Grid, v: PowerColumns, of: Branches = ALL) -> Terms:
    return [(v.theta[grid.start[of]], 1.0), (v.theta[grid.end[of]], -1.0)]


def loops(builder: Builder, grid: Grid, v: PowerColumns) -> None:
    builder.zero("loops", grid.branch_count, [*angle_across(grid, v), (v.p, -grid.x), (v.q, grid.r)], -grid.shift)


def exact_loops(builder: Builder, grid: Grid, v: PowerColumns) -> None:
    """θ_from - θ_to - shift = atan2(im, re)."""
    rows, ones = (
        builder.zero("loops", grid.branch_count, angle_across(grid, v), -grid.shift),
        np.ones(grid.branch_count),
    )
    columns = np.array([v.u[grid.end], v.p, v.q])
    builder.smooth(Arguments(rows, columns, np.array([ones, grid.r, grid.x]), np.array([0 * ones, grid.x, -grid.r])))
    builder.start_at(v.u, 1.0)


def dc_flow(builder: Builder, grid: Grid, v: PowerColumns) -> None:
    bus, variable, weight = grid.injections.feeds["active"]
    terms: list[Term] = [(bus, v.injection[variable], weight), (grid.start, v.p, -1.0), (grid.end, v.p, 1.0)]
    v.p_balance = builder.zero("active balance", grid.bus_count, terms, -grid.p_demand - grid.g_shunt)
    builder.zero("dc flow", grid.branch_count, [*angle_across(grid, v), (v.p, -grid.x * grid.tap)], -grid.shift)


def shared_products(builder: Builder, grid: Grid, v: PowerColumns) -> None:
    """Parallel branches have one W; a branch listed the other way round has its conjugate."""
    pair = np.minimum(grid.start, grid.end).astype(np.int64) * grid.bus_count + np.maximum(grid.start, grid.end)
    _, first, group = np.unique(pair, return_index=True, return_inverse=True)
    later = np.flatnonzero(first[group] != np.arange(len(pair)))
    leader = first[group[later]]
    turn = np.where(grid.start[later] == grid.start[leader], 1.0, -1.0)
    unit = 1 / np.maximum(np.hypot(grid.r, grid.x)[[later, leader]].max(axis=0), 1e-4)
    for name, own, other in (
        ("shared Re W", (unit, 0.0), (-unit, 0.0)),
        ("shared Im W", (0.0, unit), (0.0, -turn * unit)),
    ):
        terms = [*voltage_product(grid, v, later, *own), *voltage_product(grid, v, leader, *other)]
        builder.zero(name, len(later), terms)


def product_cuts(builder: Builder, grid: Grid, v: PowerColumns, limited: Indices) -> None:
    """The two lifted cuts of Chen, Atamtürk and Oren, which keep |W| from shrinking inside voltage and angle limits."""
    widest = np.maximum(np.abs(grid.angle_min), np.abs(grid.angle_max))
    of = limited[((widest < np.pi / 2) & np.isfinite(grid.u_max[grid.start] + grid.u_max[grid.end]))[limited]]
    for name, (terms, offset) in lifted_cuts(grid, v, of, cut_limits(grid, of)).items():
        v.rows[name] = builder.nonnegative(name, len(of), terms, offset), of


def cut_limits(grid: Grid, of: Indices) -> Floats:
    """The lowest and highest voltage at each start, the same at each end, and the angle limits."""
    voltages = [np.sqrt(u[bus[of]]) for bus in (grid.start, grid.end) for u in (grid.u_min, grid.u_max)]
    return np.array([*voltages, grid.angle_min[of], grid.angle_max[of]])


def lifted_cuts(grid: Grid, v: PowerColumns, of: Indices, limits: Floats) -> dict[str, tuple[Terms, Floats]]:
    low_i, high_i, low_j, high_j, least, most = limits
    span_i, span_j, middle, cosine = low_i + high_i, low_j + high_j, (most + least) / 2, np.cos((most - least) / 2)
    aligned = voltage_product(grid, v, of, span_i * span_j * np.cos(middle), span_i * span_j * np.sin(middle))
    spread = high_i * high_j - low_i * low_j
    return {
        name: (
            [*aligned, (v.u[grid.start[of]], -at_j * cosine * span_j), (v.u[grid.end[of]], -at_i * cosine * span_i)],
            sign * at_i * at_j * cosine * spread,
        )
        for name, at_i, at_j, sign in (
            ("upper product cut", high_i, high_j, 1.0),
            ("lower product cut", low_i, low_j, -1.0),
        )
    }


def periods_of(program: ConeProgram, grid: Grid, v: PowerColumns) -> tuple[Indices, Indices]:
    """Of each of the grid's columns and rows."""
    by_column, by_row = np.zeros(len(program.cost), int), np.zeros(len(program.offset), int)
    if len(grid.buses.system.hours) > 1:
        by_column[v.injection] = grid.injections.period
        for groups, rows in (((v.u, v.theta), grid.buses), ((v.p, v.q, v.loss), grid.branches)):
            for columns in groups:
                by_column[columns] = rows.period[: len(columns)]
        # A row's first entry; a cone's constant head has none, and so gets that of its first tail.
        by_row = by_column[program.indices[np.minimum(program.indptr[:-1], len(program.indices) - 1)]]
        by_row[v.p_balance] = grid.buses.period
        if len(v.u):
            by_row[v.q_balance] = grid.buses.period
    return by_column, by_row


def evaluate(terms: Terms, x: Floats) -> Floats:
    return np.sum([values * x[columns] for columns, values in terms], axis=0)


def branch_flows(grid: Grid, v: PowerColumns, x: Floats) -> list[Floats]:
    """The values of `end_flows` at a point."""
    if not len(v.u):
        return [x[v.p], np.zeros(len(v.p)), -x[v.p], np.zeros(len(v.p))]
    return [evaluate(terms, x) for terms in end_flows(grid, v)]


def branch_loading(grid: Grid, v: PowerColumns, x: Floats) -> Floats:
    p_from, q_from, p_to, q_to = branch_flows(grid, v, x)
    return np.maximum(np.hypot(p_from, q_from), np.hypot(p_to, q_to)) / grid.rating


def branch_products(grid: Grid, v: PowerColumns, x: Floats) -> Array:
    """W of each branch, complex."""
    return evaluate(voltage_product(grid, v, ALL, 1.0, 0.0), x) + 1j * evaluate(
        voltage_product(grid, v, ALL, 0.0, 1.0), x
    )


def branch_angles(grid: Grid, v: PowerColumns, x: Floats, exact: bool) -> Floats:
    """The angle that limits apply to: that of the buses if `exact`, else that of W."""
    return evaluate(angle_across(grid, v), x) if exact else np.angle(branch_products(grid, v, x))


def fitted_angles(grid: Grid, across: Floats) -> Floats:
    """The bus angles that best fit those across the branches: exactly on a radial grid."""
    count, angles = grid.branch_count, np.zeros(grid.bus_count)
    if count:
        entries = np.repeat([1.0, -1.0], count), (np.tile(np.arange(count), 2), np.append(grid.start, grid.end))
        incidence = sparse.csc_array(entries, shape=(count, grid.bus_count))[:, ~grid.is_reference]
        weighted = sparse.diags_array(1 / np.where((grid.r == 0) & (grid.x == 0), 1e-6, grid.z)) @ incidence
        angles[~grid.is_reference] = qdldl.Solver(sparse.csc_matrix(incidence.T @ weighted)).solve(weighted.T @ across)
    return angles


def series_angles(grid: Grid, v: PowerColumns, x: Floats) -> Floats:
    """The angle across each branch that its own flow implies, shift included."""
    re, im = (evaluate(series_product(grid, v, ALL, *part), x) for part in ((1.0, 0.0), (0.0, 1.0)))
    return np.arctan2(im, re) + grid.shift
