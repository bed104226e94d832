"""Small random systems, and a separate model of them with one whole copy of the network for each outage."""

import cvxpy as cp
import networkx as nx
import numpy as np

import oefcore


def random_grid(seed, overload_price=None, periods=1):
    """Two islands, with parallel branches, phase shifters, taps, a branch without reactance and joint outages."""
    random = np.random.default_rng(seed)
    sizes = random.integers(3, 6), random.integers(2, 4)
    ends = []
    for first, size in zip((0, sizes[0]), sizes, strict=True):
        tree = [(first + random.integers(bus), first + bus) for bus in range(1, size)]
        chords = [tuple(first + random.choice(size, 2, replace=False)) for _ in range(size - 1)]
        ends += [*tree, *chords, tree[0][::-1]]
    buses, count = sum(sizes), len(ends)

    def some(share, values, otherwise):
        return np.where(random.random(count) < share, values, otherwise)

    rating = some(0.85, random.uniform(30, 90, count), np.inf)
    x = random.uniform(0.05, 0.3, count)
    x[1] *= seed % 3 > 0
    joint = [(f"pair {k}", branch) for k in range(3) for branch in random.choice(count, 2 + k % 2, replace=False)]
    listed = [*((f"one {branch}", branch) for branch in range(count)), *joint]
    case = oefcore.Case(
        buses={"id": range(buses), "p_demand": random.uniform(10, 60, buses), "v_min": 0.9, "v_max": 1.1},
        generators={
            "id": range(buses),
            "bus": range(buses),
            "p_min": 0,
            "p_max": random.uniform(70, 200, buses),
            "cost_linear": random.uniform(10, 90, buses),
            "cost_quadratic": random.uniform(0.01, 0.05, buses),
        },
        branches={
            "id": range(count),
            "from_bus": [start for start, _ in ends],
            "to_bus": [end for _, end in ends],
            "r": 0,
            "x": x,
            "tap": some(0.3, random.uniform(0.9, 1.1, count), 1.0),
            "shift": some(0.3, random.uniform(-0.7, 0.7, count), 0.0),
            "rating": rating,
            "rating_emergency": some(0.7, np.minimum(rating, 80) * random.uniform(0.7, 1.3, count), np.nan),
        },
        contingencies=[{"id": name, "table": "branches", "element": branch} for name, branch in listed],
        overload_price=overload_price,
    )
    if periods == 1:
        return case
    table = {
        "hours": random.choice([0.5, 1, 2], periods),
        "power_load": random.uniform(0.7, 1.1, periods),
        f"branches.{count - 1}.in_service": np.arange(periods) != 1,
    }
    return case.replace(periods=table)


def with_random_gas(case, seed, units=2, two_way=False):
    """A meshed network with two wells and a compressor, behind the first generators, and all its outages."""
    random = np.random.default_rng(seed)
    ends = [(0, 2), (0, 3), (1, 3), (2, 3), (2, 4), (3, 4), (1, 4)]
    lost = [("pipes", k) for k in range(len(ends))] + [("wells", 0), ("wells", 1), ("compressors", 0)]
    listed = [{"id": f"{table} {k}", "table": table, "element": k} for table, k in lost]
    listed += [
        {"id": "both", "table": table, "element": k} for table, k in (("pipes", 1), ("pipes", 6), ("branches", 0))
    ]
    gas = case.changed("generators", range(units), cost_linear=0, cost_quadratic=0).replace(
        gas_nodes={
            "id": range(6),
            "pressure_min": 30,
            "pressure_max": 50,
            "demand": [0, 0, *random.uniform(20, 90, 3), 0],
        },
        pipes={
            "id": range(len(ends)),
            "from_node": [start for start, _ in ends],
            "to_node": [end for _, end in ends],
            "weymouth": random.uniform(4, 12, len(ends)),
            "two_way": [two_way and k in (3, 5) for k in range(len(ends))],
        },
        compressors=[{"id": 0, "from_node": 5, "to_node": 1, "ratio_max": 1.3, "fuel_fraction": 0.02}],
        wells={"id": [0, 1], "node": [0, 5], "supply_max": random.uniform(400, 900, 2), "price": [1.0, 2.5]},
        gas_units={"generator": range(units), "node": [4, 2][:units], "heat_rate": 6},
    )
    return gas.added("contingencies", listed)


def _lost(case, name, table):
    rows = case.contingencies
    return rows.element[(rows.id == name) & (rows["table"] == table)].tolist()


def _flows(case, injections, lost):
    """Flows in MW by the DC laws, and the rows that fix them; None if the grid falls apart. Ids are positions."""
    branches = case.branches
    kept = np.setdiff1d(np.flatnonzero(branches.in_service), lost)
    graph = nx.MultiGraph(zip(branches.from_bus[kept], branches.to_bus[kept], strict=True))
    graph.add_nodes_from(case.buses.id)
    if not all(nx.has_path(graph, branches.from_bus[k], branches.to_bus[k]) for k in lost if branches.in_service[k]):
        return None
    incidence = np.eye(len(case.buses))[branches.from_bus[kept]] - np.eye(len(case.buses))[branches.to_bus[kept]]
    flow, angle = cp.Variable(len(kept)), cp.Variable(len(case.buses))
    across = cp.multiply((branches.x * branches.tap)[kept] / case.base_mva, flow) + np.radians(branches.shift[kept])
    return kept, flow, [incidence.T @ flow == injections, 100 * (incidence @ angle - across) == 0]


def gas_rows(case, burn, name=None, turned=()):
    """The cone model of the gas network after the named outage, with some pipes turned round, and its well cost."""
    pipes, wells, nodes, links = case.pipes, case.wells, case.gas_nodes, case.compressors
    squared = cp.Variable(len(nodes), bounds=[nodes.pressure_min**2 / 1e3, nodes.pressure_max**2 / 1e3])
    supply = cp.Variable(len(wells), bounds=[0, wells.supply_max * ~np.isin(wells.id, _lost(case, name, "wells"))])
    at = np.eye(len(nodes))
    balance = at[:, wells.node] @ supply - at[:, case.gas_units.node] @ burn - nodes.demand
    rows = []
    for k in np.setdiff1d(pipes.id, _lost(case, name, "pipes")):
        start, end = (pipes.from_node[k], pipes.to_node[k])[:: -1 if k in turned else 1]
        flow = cp.Variable(nonneg=True)
        balance += 100 * (at[end] - at[start]) * flow
        rows.append(10 / pipes.weymouth[k] ** 2 * cp.square(flow) <= squared[start] - squared[end])
    for k in np.setdiff1d(links.id, _lost(case, name, "compressors")):
        balance += ((1 - links.fuel_fraction[k]) * at[links.to_node[k]] - at[links.from_node[k]]) * cp.Variable(
            nonneg=True
        )
        rows.append(squared[links.to_node[k]] <= links.ratio_max[k] ** 2 * squared[links.from_node[k]])
    return [*rows, balance == 0], wells.price @ supply


def is_feasible(rows):
    return cp.Problem(cp.Minimize(0), rows).solve(cp.CLARABEL) < np.inf


def secure_model(case, gas_outages=True):
    """Its outputs, its cost without gas, its rows without the whole gas network, and the outages that it skips."""
    units, branches = case.generators, case.branches
    output = cp.Variable(len(units), bounds=[units.p_min, units.p_max])
    injections = output - case.buses.p_demand
    overload = cp.Variable(len(branches), bounds=[0, np.inf if case.overload_price else 0])
    emergency = np.where(np.isnan(branches.rating_emergency), branches.rating, branches.rating_emergency)
    kept, flow, rows = _flows(case, injections, [])
    rows.append(cp.abs(flow) <= np.minimum(branches.rating[kept], 1e4))
    if case.emission_cap is not None:
        rows.append(units.emission @ output <= case.emission_cap)
    skipped = set()
    for name in dict.fromkeys(case.contingencies.id.tolist()):
        lost = _lost(case, name, "branches")
        takes_gas = len(lost) < (case.contingencies.id == name).sum()
        takes_branches = branches.in_service[lost].any()
        after = _flows(case, injections, lost)
        if (
            not after
            or not (takes_branches or takes_gas)
            or (takes_gas and gas_outages and not is_feasible(gas_rows(case, np.zeros(len(case.gas_units)), name)[0]))
        ):
            skipped.add(name)
        else:
            if takes_branches:
                kept, flow, laws = after
                rows += [*laws, cp.abs(flow) <= np.minimum(emergency[kept], 1e4) + overload[kept]]
            if takes_gas and gas_outages:
                rows += gas_rows(case, burn_of(case, output), name)[0]
    cost = units.cost_linear @ output + units.cost_quadratic @ cp.square(output)
    return output, cost + (case.overload_price or 0) * cp.sum(overload), rows, skipped


def burn_of(case, output):
    return cp.multiply(case.gas_units.heat_rate, output[case.gas_units.generator]) + case.gas_units.no_load_burn


def joint_cost(case):
    """The least total cost of a secure dispatch, and the outages skipped."""
    output, cost, rows, skipped = secure_model(case)
    if len(case.gas_units):
        network, well_cost = gas_rows(case, burn_of(case, output))
        rows, cost = rows + network, cost + well_cost
    return cp.Problem(cp.Minimize(cost), rows).solve(cp.CLARABEL), skipped
