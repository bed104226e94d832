"""The branch-flow equations (Farivar and Low, 2013), a function for each block. docs/model.md gives the symbols."""

import numpy as np

from oefcore.arrays import Floats, Indices
from oefcore.conic.builder import Builder, Term, Values, scaled
from oefcore.conic.nonlinear import Arguments, Products, Squares
from oefcore.formulations.grid.columns import PowerColumns
from oefcore.formulations.grid.data import Grid

Terms = list[tuple[Indices, Values]]
Branches = Indices | slice
ALL = slice(None)
_LOSS_SIZE = 0.3  # balances the two sides of the current cone; any positive value gives the same set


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
    """Injections less demand and shunts equal the power into the branches."""

    def balance(kind: str, shunt: Floats, at_from: Terms, at_to: Terms, demand: Floats) -> Indices:
        bus, variable, weight = grid.injections.feeds[kind]
        terms: list[Term] = [(bus, v.injection[variable], weight), (v.u, shunt)]
        terms += [(grid.start, columns, -values) for columns, values in at_from]
        terms += [(grid.end, columns, -values) for columns, values in at_to]
        return builder.zero(f"{kind} balance", grid.bus_count, terms, -demand)

    p_from, q_from, p_to, q_to = end_flows(grid, v)
    v.p_balance = balance("active", -grid.g_shunt, p_from, p_to, grid.p_demand)
    v.q_balance = balance("reactive", grid.b_shunt, q_from, q_to, grid.q_demand)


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
        terms = scaled(angle_across(grid, v, of), -sign)
        v.rows[name] = builder.nonnegative(name, len(of), terms, sign * limit[of]), of


def angle_across(grid: Grid, v: PowerColumns, of: Branches = ALL) -> Terms:
    return [(v.theta[grid.start[of]], 1.0), (v.theta[grid.end[of]], -1.0)]


def loops(builder: Builder, grid: Grid, v: PowerColumns) -> None:
    builder.zero("loops", grid.branch_count, [*angle_across(grid, v), (v.p, -grid.x), (v.q, grid.r)], -grid.shift)


def exact_loops(builder: Builder, grid: Grid, v: PowerColumns) -> None:
    """θ_from - θ_to - shift = atan2(im, re)."""
    rows = builder.zero("loops", grid.branch_count, angle_across(grid, v), -grid.shift)
    ones = np.ones(grid.branch_count)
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
