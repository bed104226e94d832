"""An independent model for small random systems: markets in CVXPY, a one-bus grid by arithmetic, and a scan."""

import warnings

import cvxpy as cp
import numpy as np

import oefcore

LOAD = 300.0


def random_system(seed, units=1):
    """Even seeds have wide pipes. Odd ones have narrow pipes and, mostly, prices set by pressure."""
    random = np.random.default_rng(seed)
    count = int(random.integers(4, 8))
    arcs = [(int(random.integers(0, n)), n) for n in range(1, count)]
    arcs += [tuple(sorted(random.choice(count, 2, replace=False).tolist())) for _ in range(random.integers(0, 3))]
    compressed = int(random.integers(0, count - 1))
    start, end = arcs.pop(compressed)
    width = 4.0 if seed % 2 else 40.0
    rising = random.random() < 0.25
    return oefcore.Case(
        price_cap=40.0,
        buses=[{"id": 1, "p_demand": LOAD, "v_min": 1, "v_max": 1}],
        generators={
            "id": range(units + 1),
            "bus": 1,
            "p_min": 0,
            "p_max": [LOAD, *random.uniform(60, 140, units)],
            "cost_linear": random.uniform(18, 30),
            "cost_quadratic": random.uniform(0.005, 0.03),
        },
        gas_nodes={
            "id": range(count),
            "pressure_min": 30,
            "pressure_max": random.uniform(60, 70, count),
            "demand": random.uniform(0, 40, count),
        },
        pipes={
            "id": range(len(arcs)),
            "from_node": [a for a, _ in arcs],
            "to_node": [b for _, b in arcs],
            "weymouth": width * random.uniform(1, 3, len(arcs)),
        },
        compressors=[
            {"id": 1, "from_node": start, "to_node": end, "ratio_max": random.uniform(1.05, 1.4), "fuel_fraction": 0.02}
        ],
        wells={
            "id": range(4),
            "node": [0, 0, int(random.integers(1, count)), count - 1],
            "supply_max": [*random.uniform(200, 700, 3), 2000],
            "price": np.sort(random.uniform(2, 4.5, 4)),
            "price_slope": random.uniform(0, 1e-3, 4) * rising,
        },
        gas_units={
            "generator": range(1, units + 1),
            "node": [count - 1, *random.integers(1, count, units - 1)],
            "heat_rate": random.uniform(7, 9, units),
        },
    )


class Oracle:
    def __init__(self, case):
        self.case = case
        nodes, pipes, links, wells, units = case.gas_nodes, case.pipes, case.compressors, case.wells, case.gas_units
        at, flow_unit, pressure_unit = np.eye(len(nodes)), 500.0, 70.0
        supply, flow, taken = (cp.Variable(len(table), nonneg=True) for table in (wells, pipes, links))
        squared, self.burn = cp.Variable(len(nodes)), cp.Parameter(len(units))
        arriving = at[:, wells.node] @ supply + (at[:, pipes.to_node] - at[:, pipes.from_node]) @ flow
        arriving += (at[:, links.to_node] * (1 - links.fuel_fraction) - at[:, links.from_node]) @ taken
        self.balance = arriving == (nodes.demand + at[:, units.node] @ self.burn) / flow_unit
        self.friction = (
            cp.square(cp.multiply(flow_unit / pressure_unit / pipes.weymouth, flow))
            <= squared[pipes.from_node] - squared[pipes.to_node]
        )
        rules = [
            self.balance,
            self.friction,
            supply <= wells.supply_max / flow_unit,
            squared[links.to_node] <= cp.multiply(links.ratio_max**2, squared[links.from_node]),
            squared >= (nodes.pressure_min / pressure_unit) ** 2,
            squared <= (nodes.pressure_max / pressure_unit) ** 2,
        ]
        cost = wells.price @ supply + (wells.price_slope * flow_unit / 2) @ cp.square(supply)
        self.problem = cp.Problem(cp.Minimize(cost), rules)

    def cost(self, outputs):
        """What the operator pays with the units at these outputs."""
        burn, generators = self.case.gas_units.heat_rate * outputs, self.case.generators
        for share in (1.0, 1 - 1e-5):
            self.burn.value = burn * share
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                try:
                    self.problem.solve(solver="CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-10)
                except cp.SolverError:
                    return np.inf
            if self.problem.status not in ("optimal", "optimal_inaccurate"):
                return np.inf
        prices, rest = -self.balance.dual_value[self.case.gas_units.node], LOAD - np.sum(outputs)
        if prices.max() > self.case.price_cap:
            return np.inf
        return prices @ burn + generators.cost_linear[0] * rest + generators.cost_quadratic[0] * rest**2

    def is_bound_by_pressure(self, outputs):
        self.cost(outputs)
        return self.friction.dual_value.max() > 1e-3

    def scan(self):
        """The least cost over one unit's range: a grid, then zooms on each of its dips and before each jump."""
        grid = np.linspace(0, self.case.generators.p_max[1], 41)
        costs = np.array([self.cost(np.array([p])) for p in grid])
        best, padded = costs.min(), np.pad(costs, 1, constant_values=np.inf)
        for k in np.flatnonzero((costs <= padded[:-2]) & (costs <= padded[2:]) & np.isfinite(costs)):
            low, high = grid[max(k - 1, 0)], grid[min(k + 1, 40)]
            for _ in range(6):
                points = np.linspace(low, high, 9)
                values = [self.cost(np.array([p])) for p in points]
                least = int(np.argmin(values))
                best, low, high = min(best, values[least]), points[max(least - 1, 0)], points[min(least + 1, 8)]
        return best
