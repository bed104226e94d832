"""Small systems with much to reduce, and solves with and without the presolve."""

from unittest import mock

import numpy as np

from oefcore import Case
from oefcore.problems.presolve import solve as presolve


def without_presolve(solve, case, **options):
    with mock.patch.object(presolve, "reductions_of", return_value=[]):
        return solve(case, **options)


def limit_prices(result, least=0.0):
    limits = result.limits
    periods = limits["period"] if "period" in limits.columns else [None] * len(limits)
    keys = zip(periods, limits["table"], limits.id, limits.limit, strict=True)
    return {key: price for key, price in zip(keys, limits.price, strict=True) if price >= least}


def reducible_system(seed, periods=1):
    """A ring or a line of two-way arcs from a cheap well to a dear one, with side branches and one gas-fired unit."""
    random = np.random.default_rng(seed)
    nodes, pipes, valves, compressors, regulators = [], [], [], [], []

    def node(demand=0.0, plain=False):
        low, high = (20.0, 80.0) if plain else (random.uniform(25, 45), random.uniform(55, 70))
        nodes.append({"id": f"n{len(nodes)}", "pressure_min": low, "pressure_max": high, "demand": demand})
        return nodes[-1]["id"]

    def ends(first, second):
        return dict(zip(("from_node", "to_node"), random.permutation([first, second]), strict=True))

    def pipe(first, second):
        size = {"weymouth": random.uniform(1, 3), "line_pack": random.uniform(0.2, 1)}
        pipes.append({"id": f"p{len(pipes)}", **ends(first, second), **size, "two_way": True})

    def join(first, second):
        way = random.choice(["pipe", "parallel", "series", "valve"])
        if way in ("pipe", "parallel"):
            for _ in range(1 if way == "pipe" else 2):
                pipe(first, second)
            return
        middle = node(plain=True) if way == "series" else node(random.uniform(0, 10))
        pipe(middle, second)
        if way == "series":
            pipe(first, middle)
        else:
            valves.append({"id": f"v{len(valves)}", **ends(first, middle), "flow_max": 1e3})

    cheap, town, dear = node(), node(random.uniform(30, 60)), node(random.uniform(0, 20))
    join(cheap, town)
    join(town, dear)
    if random.random() < 0.4:
        join(cheap, dear)
    branch = node(random.choice([0.0, random.uniform(5, 15)]))
    join(town, branch)
    if random.random() < 0.5:
        kind = {"two_way": False, "bypass": False} | {str(random.choice(["two_way", "bypass"])): True}
        station = {"ratio_min": 1.0, "ratio_max": 1.3, "fuel_fraction": 0.02, **kind}
        compressors.append({"id": "c", **ends(dear, node(random.uniform(2, 8))), **station})
    if random.random() < 0.4:
        village = node(random.uniform(2, 8), plain=True)
        regulators.append({"id": "r", **ends(town, village), "bypass": True})
    day = {"periods": {"hours": np.ones(periods), "gas_load": random.uniform(0.7, 1.2, periods)}}
    return Case(
        buses={"id": [1], "reference": [True], "p_demand": [100.0]},
        generators={"id": [1, 2], "bus": 1, "p_min": 0.0, "p_max": [60.0, 200.0], "cost_linear": [0.0, 3.5]},
        gas_nodes=nodes,
        pipes=pipes,
        wells={"id": [1, 2], "node": [cheap, dear], "supply_max": 300.0, "price": [2.0, 4.0], "price_slope": 0.004},
        gas_units={"generator": [1], "node": [random.choice([town, branch])], "heat_rate": [random.uniform(0.6, 1.1)]},
        **({"valves": valves} if valves else {}),
        **({"compressors": compressors} if compressors else {}),
        **({"regulators": regulators} if regulators else {}),
        **(day if periods > 1 else {}),
    )
