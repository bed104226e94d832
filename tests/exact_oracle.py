"""Meshed networks built around a known exact flow, and an independent judge of them in SCIP."""

import numpy as np
import pyscipopt

import oefcore


def around_a_flow(seed):
    """A market with two-way pipes and compressors, and the cost of the exact flow that it was built from."""
    random = np.random.default_rng(seed)
    count = int(random.integers(3, 9))
    arcs = [(int(random.integers(0, n)), n) for n in range(1, count)]
    arcs += [tuple(random.choice(count, 2, replace=False)) for _ in range(random.integers(1, 4))]
    start, end = np.array([arc[:: random.choice([1, -1])] for arc in arcs]).T
    pressure, constant = random.uniform(40, 60, count), random.uniform(2, 10, len(arcs))
    drop, pumped = pressure[start] ** 2 - pressure[end] ** 2, random.random(len(arcs)) < 0.25
    flow = np.where(
        pumped, -np.sign(drop) * random.uniform(10, 150, len(arcs)), np.sign(drop) * constant * np.sqrt(abs(drop))
    )
    supply = np.bincount(start, flow, count) - np.bincount(end, flow, count)
    supply += np.bincount(np.where(flow > 0, end, start), 0.01 * abs(flow) * pumped, count)
    wells, price = np.flatnonzero(supply > 0), random.uniform(2, 5, count)

    def ends(chosen):
        return {"id": np.flatnonzero(chosen), "from_node": start[chosen], "to_node": end[chosen], "two_way": 1}

    case = oefcore.Case(
        gas_nodes={
            "id": range(count),
            "pressure_min": pressure - random.uniform(0.2, 8, count),
            "pressure_max": pressure + random.uniform(0.2, 8, count),
            "demand": np.maximum(-supply, 0),
        },
        pipes={**ends(~pumped), "weymouth": constant[~pumped]},
        compressors={**ends(pumped), "ratio_min": 1, "ratio_max": 1.55, "fuel_fraction": 0.01},
        wells={
            "id": wells,
            "node": wells,
            "supply_max": supply[wells] * random.uniform(1, 2, len(wells)),
            "price": price[wells],
        },
    )
    return case, float(price[wells] @ supply[wells])


def least_exact_cost(case, burn=()):
    """Over all exact flows and directions, by SCIP's spatial branch and bound; infinite if there is none."""
    model, nodes, scale = pyscipopt.Model(), case.gas_nodes, 100.0
    model.hideOutput()
    top = nodes.pressure_max.max()
    squared = {
        n: model.addVar(lb=(low / top) ** 2, ub=(high / top) ** 2)
        for n, low, high in zip(nodes.id, nodes.pressure_min, nodes.pressure_max, strict=True)
    }
    fed = {n: pyscipopt.Expr() - demand / scale for n, demand in zip(nodes.id, nodes.demand, strict=True)}
    for node, amount in zip(case.gas_units.node, burn, strict=True):
        fed[node] -= amount / scale
    for pipe in map(case.pipes.row, case.pipes.id):
        constant, a, b = pipe["weymouth"] * top / scale, pipe["from_node"], pipe["to_node"]
        flow = model.addVar(lb=-constant, ub=constant)
        model.addCons(flow * abs(flow) == constant**2 * (squared[a] - squared[b]))
        fed[a], fed[b] = fed[a] - flow, fed[b] + flow
    for link in map(case.compressors.row, case.compressors.id):
        forwards, ends = model.addVar(vtype="B", lb=0 if link["two_way"] else 1), (link["from_node"], link["to_node"])
        for on, (a, b) in ((forwards, ends), (1 - forwards, ends[::-1])):
            flow = model.addVar()
            model.addCons(flow <= 1e3 * on)
            model.addCons(squared[b] <= link["ratio_max"] ** 2 * squared[a] + 1 - on)
            model.addCons(squared[b] >= link["ratio_min"] ** 2 * squared[a] - 9 * (1 - on))
            fed[a], fed[b] = fed[a] - flow, fed[b] + (1 - link["fuel_fraction"]) * flow
    for well in map(case.wells.row, case.wells.id):
        fed[well["node"]] += model.addVar(
            lb=well["supply_min"] / scale, ub=well["supply_max"] / scale, obj=well["price"] * scale
        )
    for balance in fed.values():
        model.addCons(balance == 0)
    model.setParam("limits/gap", 1e-6)
    model.setPresolve(pyscipopt.SCIP_PARAMSETTING.OFF)  # it cuts off true flows of some of these networks
    model.optimize()
    return model.getObjVal() if model.getNSols() else np.inf
