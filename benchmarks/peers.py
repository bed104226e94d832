"""The peers, written as a skilled user would: from the case's tables, without oefcore's models."""

from __future__ import annotations

from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

if TYPE_CHECKING:  # the start-up peer must not pay for importing oefcore
    from oefcore import Case


def rows_of(ids: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    order = np.argsort(ids)
    return order[np.searchsorted(ids, wanted, sorter=order)]


def incidence(ids: np.ndarray, at: np.ndarray) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(at)), (rows_of(ids, at), np.arange(len(at)))), shape=(len(ids), len(at)))


class Scales:
    """Gas flows by a typical well, and pressures by the highest limit."""

    def __init__(self, case: Case) -> None:
        self.flow, self.pressure = float(np.median(case.wells.supply_max)), float(case.gas_nodes.pressure_max.max())
        self.root_resistance = self.flow / (case.pipes.weymouth * self.pressure)
        self.own_cost = ~np.isin(case.generators.id, case.gas_units.generator)
        self.money = float(np.abs(case.generators.cost_linear).max()) * case.base_mva


def unrolled(case: Case) -> Any:
    """A day of hours as one case, with a copy of each element for each period and row numbers for ids."""
    from oefcore import Table
    from oefcore.case.case import system_of

    system = system_of(case)
    tables = {name: {**table.to_dict(), "id": np.arange(len(table))} for name, table in system.tables.items()}
    for (name, column), rows in system.rows.items():
        tables[name][column] = rows
    return SimpleNamespace(base_mva=case.base_mva, **{name: Table(columns) for name, columns in tables.items()})


def _through_time(case: Any, hours: int, p: Any) -> tuple[Any, Any, list[Any]]:
    """What cyclic batteries feed each bus, their cost, and their rules with the ramps."""
    import cvxpy as cp

    gen, store, base = case.generators, case.batteries, case.base_mva
    charge, discharge, energy = (
        cp.Variable(len(store), bounds=[0, store[name] / base])
        for name in ("charge_max", "discharge_max", "energy_max")
    )
    gain = cp.multiply(store.charge_efficiency, charge) - discharge / store.discharge_efficiency
    step = len(gen) // hours
    rules = [
        energy == energy[np.roll(np.arange(len(store)), len(store) // hours)] + gain,
        p[step:] - p[:-step] <= gen.ramp_up[step:] / base,
        p[:-step] - p[step:] <= gen.ramp_down[step:] / base,
    ]
    return incidence(case.buses.id, store.bus) @ (discharge - charge), base * store.cost @ discharge, rules


def cvxpy_joint(case: Any, line_pack: bool = False) -> tuple[Any, float]:
    """The joint soc problem in vectorised CVXPY, and the money in one unit of its objective."""
    import cvxpy as cp

    if hours := len(getattr(case, "periods", ())):
        case = unrolled(case)

    bus, gen, line, base, scale = case.buses, case.generators, case.branches, case.base_mva, Scales(case)
    start, end, at = (incidence(bus.id, ids) for ids in (line.from_bus, line.to_bus, gen.bus))
    u, theta = cp.Variable(len(bus), bounds=[bus.v_min**2, bus.v_max**2]), cp.Variable(len(bus))
    p = cp.Variable(len(gen), bounds=[gen.p_min / base, gen.p_max / base])
    q = cp.Variable(len(gen), bounds=[gen.q_min / base, gen.q_max / base])
    flow_p, flow_q, current = (cp.Variable(len(line)) for _ in range(3))
    r, x, shift, times = line.r, line.x, np.radians(line.shift), cp.multiply
    w, u_to = times(1 / line.tap**2, start.T @ u), end.T @ u
    p_from, q_from = flow_p + times(r, current), flow_q + times(x, current) - times(line.b / 2, w)
    p_to, q_to = -flow_p, -flow_q - times(line.b / 2, u_to)
    re, im = u_to + times(r, flow_p) + times(x, flow_q), times(x, flow_p) - times(r, flow_q)
    rated = np.flatnonzero(np.isfinite(line.rating))
    stored, cost, rules = _through_time(case, hours, p) if hours else (0, 0, [])
    rules += [
        at @ p + stored - bus.p_demand / base - times(bus.g_shunt / base, u) == start @ p_from + end @ p_to,
        at @ q - bus.q_demand / base + times(bus.b_shunt / base, u) == start @ q_from + end @ q_to,
        w - u_to == 2 * (times(r, flow_p) + times(x, flow_q)) + times(r**2 + x**2, current),
        cp.SOC(current + u_to, cp.vstack([2 * flow_p, 2 * flow_q, current - u_to])),
        (start - end).T @ theta - shift == im,
        theta[bus.reference] == 0,
        *(
            cp.SOC(line.rating[rated] / base, cp.vstack([a[rated], b[rated]]))
            for a, b in ((p_from, q_from), (p_to, q_to))
        ),
    ]
    for limit, sign in ((line.angle_max, 1), (line.angle_min, -1)):
        if len(k := np.flatnonzero(np.abs(limit) < 90)):
            rules.append(sign * im[k] <= times(sign * np.tan(np.radians(limit[k]) - shift[k]), re[k]))

    node, pipe, comp, well, unit = case.gas_nodes, case.pipes, case.compressors, case.wells, case.gas_units
    supply = cp.Variable(len(well), bounds=[well.supply_min / scale.flow, well.supply_max / scale.flow])
    power = 1 if line_pack else 2  # line pack is linear in pressures, and steady flow in their squares
    level = cp.Variable(
        len(node), bounds=[(getattr(node, end) / scale.pressure) ** power for end in ("pressure_min", "pressure_max")]
    )
    flow, taken = cp.Variable(len(pipe), nonneg=True), cp.Variable(len(comp), nonneg=True)
    along = incidence(node.id, pipe.from_node) - incidence(node.id, pipe.to_node)
    inlet, outlet = incidence(node.id, comp.from_node), incidence(node.id, comp.to_node)
    burn = times(unit.heat_rate * base / scale.flow, p[rows_of(gen.id, unit.generator)])
    fed = (
        incidence(node.id, well.node) @ supply
        - along @ flow
        + outlet @ times(1 - comp.fuel_fraction, taken)
        - inlet @ taken
    )
    if line_pack:
        held = times(pipe.line_pack * scale.pressure / scale.flow / 2, abs(along).T @ level)
        fed -= abs(along) @ (held - held[np.roll(np.arange(len(pipe)), len(pipe) // hours)]) / 2
        ends = [level[rows_of(node.id, ids)] for ids in (pipe.from_node, pipe.to_node)]
        rules.append(cp.SOC(ends[0], cp.vstack([times(scale.root_resistance, flow), ends[1]])))
    else:
        rules.append(cp.square(times(scale.root_resistance, flow)) <= along.T @ level)
    rules += [
        fed == node.demand / scale.flow + incidence(node.id, unit.node) @ burn,
        outlet.T @ level <= times(comp.ratio_max**power, inlet.T @ level),
    ]
    cost += (gen.cost_linear * scale.own_cost * base) @ p + gen.cost_fixed @ scale.own_cost
    cost += scale.flow * well.price @ supply
    if (gen.cost_quadratic * scale.own_cost).any():
        cost += (gen.cost_quadratic * scale.own_cost * base**2) @ cp.square(p)
    return cp.Problem(cp.Minimize(cost / scale.money), rules), scale.money


def fusion_by_constraint(case: Case) -> Any:
    """The same joint problem with linear costs, written into Fusion one constraint at a time."""
    from mosek.fusion import Domain, Expr, Model, ObjectiveSense

    bus, gen, line, base, scale = case.buses, case.generators, case.branches, case.base_mva, Scales(case)
    node, pipe, comp, well, unit = case.gas_nodes, case.pipes, case.compressors, case.wells, case.gas_units
    model = Model()

    def variables(count: int, low: Any = None, high: Any = None) -> list[Any]:
        vector = model.variable(count, Domain.unbounded() if low is None else Domain.inRange(low, high))
        return [vector.index(k) for k in range(count)]

    def total(terms: list[Any]) -> Any:
        return Expr.add([Expr.mul(float(weight), variable) for weight, variable in terms])

    u, theta = variables(len(bus), bus.v_min**2, bus.v_max**2), variables(len(bus))
    p, q = (
        variables(len(gen), gen.p_min / base, gen.p_max / base),
        variables(len(gen), gen.q_min / base, gen.q_max / base),
    )
    flow_p, flow_q, current = (variables(len(line)) for _ in range(3))
    active = [[(-bus.g_shunt[i] / base, u[i])] for i in range(len(bus))]
    reactive = [[(bus.b_shunt[i] / base, u[i])] for i in range(len(bus))]
    for k, i in enumerate(rows_of(bus.id, gen.bus)):
        active[i].append((1, p[k]))
        reactive[i].append((1, q[k]))
    for k, (i, j) in enumerate(zip(rows_of(bus.id, line.from_bus), rows_of(bus.id, line.to_bus), strict=True)):
        r, x, half, ratio, shift = line.r[k], line.x[k], line.b[k] / 2, line.tap[k] ** -2, np.radians(line.shift[k])
        fp, fq, loss = flow_p[k], flow_q[k], current[k]
        for at, into_p, into_q in (
            (i, [(1, fp), (r, loss)], [(1, fq), (x, loss), (-half * ratio, u[i])]),
            (j, [(-1, fp)], [(-1, fq), (-half, u[j])]),
        ):
            active[at] += [(-weight, variable) for weight, variable in into_p]
            reactive[at] += [(-weight, variable) for weight, variable in into_q]
            if np.isfinite(line.rating[k]):
                model.constraint(Expr.vstack(line.rating[k] / base, total(into_p), total(into_q)), Domain.inQCone())
        drop = [(ratio, u[i]), (-1, u[j]), (-2 * r, fp), (-2 * x, fq), (-r * r - x * x, loss)]
        model.constraint(total(drop), Domain.equalsTo(0.0))
        model.constraint(
            Expr.vstack([total([(1, loss), (1, u[j])]), Expr.mul(2.0, fp), Expr.mul(2.0, fq), Expr.sub(loss, u[j])]),
            Domain.inQCone(),
        )
        model.constraint(total([(1, theta[i]), (-1, theta[j]), (-x, fp), (r, fq)]), Domain.equalsTo(float(shift)))
        for limit, sign in ((line.angle_max[k], 1), (line.angle_min[k], -1)):
            if abs(limit) < 90:
                slope = sign * np.tan(np.radians(limit) - shift)
                model.constraint(
                    total([(slope, u[j]), (slope * r - sign * x, fp), (slope * x + sign * r, fq)]),
                    Domain.greaterThan(0.0),
                )
    for i in range(len(bus)):
        model.constraint(total(active[i]), Domain.equalsTo(bus.p_demand[i] / base))
        model.constraint(total(reactive[i]), Domain.equalsTo(bus.q_demand[i] / base))
        if bus.reference[i]:
            model.constraint(theta[i], Domain.equalsTo(0.0))

    supply = variables(len(well), well.supply_min / scale.flow, well.supply_max / scale.flow)
    squared = variables(len(node), (node.pressure_min / scale.pressure) ** 2, (node.pressure_max / scale.pressure) ** 2)
    fed: list[list[tuple[float, Any]]] = [[] for _ in range(len(node))]
    for k, m in enumerate(rows_of(node.id, well.node)):
        fed[m].append((1, supply[k]))
    for k, (m, g) in enumerate(zip(rows_of(node.id, unit.node), rows_of(gen.id, unit.generator), strict=True)):
        fed[m].append((-unit.heat_rate[k] * base / scale.flow, p[g]))
    for table in (pipe, comp):
        for k, (m, n) in enumerate(
            zip(rows_of(node.id, table.from_node), rows_of(node.id, table.to_node), strict=True)
        ):
            flow = model.variable(Domain.greaterThan(0.0))
            fed[m].append((-1, flow))
            fed[n].append((1 if table is pipe else 1 - comp.fuel_fraction[k], flow))
            if table is pipe:
                fall = Expr.sub(squared[m], squared[n])
                cone = [Expr.add(fall, 1.0), Expr.mul(2 * scale.root_resistance[k], flow), Expr.sub(fall, 1.0)]
                model.constraint(Expr.vstack(cone), Domain.inQCone())
            else:
                model.constraint(
                    total([(comp.ratio_max[k] ** 2, squared[m]), (-1, squared[n])]), Domain.greaterThan(0.0)
                )
    for m in range(len(node)):
        model.constraint(total(fed[m]), Domain.equalsTo(node.demand[m] / scale.flow))
    costs = [
        *zip(gen.cost_linear * scale.own_cost * base, p, strict=True),
        *zip(well.price * scale.flow, supply, strict=True),
    ]
    model.objective(ObjectiveSense.Minimize, Expr.add(total(costs), float(gen.cost_fixed @ scale.own_cost)))
    return model


def pypower_case(case: Case) -> dict[str, Any]:
    """A grid with polynomial costs as a PYPOWER dict."""
    bus, gen, line = case.buses, case.generators, case.branches
    buses, gens, lines = np.zeros((len(bus), 13)), np.zeros((len(gen), 21)), np.zeros((len(line), 13))
    kind = np.where(bus.reference, 3, np.where(np.isin(bus.id, gen.bus[gen.in_service]), 2, 1))
    buses[:, [0, 1, 2, 3, 4, 5, 11, 12]] = np.c_[
        bus.id, kind, bus.p_demand, bus.q_demand, bus.g_shunt, bus.b_shunt, bus.v_max, bus.v_min
    ]
    buses[:, [6, 7, 9, 10]] = gens[:, [5, 6]] = 1
    gens[:, [0, 3, 4, 7, 8, 9]] = np.c_[gen.bus, gen.q_max, gen.q_min, gen.in_service, gen.p_max, gen.p_min]
    lines[:, :6] = np.c_[
        line.from_bus, line.to_bus, line.r, line.x, line.b, np.where(np.isfinite(line.rating), line.rating, 0)
    ]
    lines[:, 8:] = np.c_[
        line.tap, line.shift, line.in_service, np.maximum(line.angle_min, -360), np.minimum(line.angle_max, 360)
    ]
    costs = np.c_[np.tile([2, 0, 0, 3], (len(gen), 1)), gen.cost_quadratic, gen.cost_linear, gen.cost_fixed]
    return {"version": "2", "baseMVA": case.base_mva, "bus": buses, "gen": gens, "branch": lines, "gencost": costs}
