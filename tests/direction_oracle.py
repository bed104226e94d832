"""Small meshes whose arcs may turn, and a brute-force judge of market pricing on them.

It shares no code with the product: every set of directions is a cone program written out by hand, and cleared at each
output of a scan. Exact flows are left to SCIP.
"""

from itertools import product
from typing import NamedTuple

import clarabel
import numpy as np
import pyscipopt
from scipy import sparse

import oefcore

LOAD = 300.0
STEP_BACK = 1e-4  # the units pay the prices of a burn that is smaller by this share
_FLOW = 200.0  # the units that the programs are written in
_PRESSURE = 70.0
_SAME_COST = 1e-8
_IDLE = 1e-5
_SAME_PRICE = 1e-5


def turning_system(seed):
    """Two-way pipes, a valve, a regulator and a compressor with bypasses, three wells and one gas-fired unit."""
    random = np.random.default_rng(seed)
    count = int(random.integers(5, 8))
    arcs = {(int(random.integers(0, node)), node) for node in range(1, count)}
    arcs |= {tuple(sorted(random.choice(count, 2, replace=False).tolist())) for _ in range(random.integers(0, 3))}
    ends = [random.permutation(arc) for arc in random.permutation(sorted(arcs))]
    valve, regulator, compressor, *pipes = ({"id": k, "from_node": a, "to_node": b} for k, (a, b) in enumerate(ends))
    station = {"ratio_min": 1.0, "ratio_max": random.uniform(1.1, 1.4), "fuel_fraction": 0.02}
    return oefcore.Case(
        price_cap=40.0,
        buses=[{"id": 1, "p_demand": LOAD}],
        generators={
            "id": [0, 1],
            "bus": 1,
            "p_min": 0,
            "p_max": [LOAD, random.uniform(30, 70)],
            "cost_linear": random.uniform(14, 26),
            "cost_quadratic": random.uniform(0.005, 0.02),
        },
        gas_nodes={
            "id": range(count),
            "pressure_min": random.uniform(30, 48, count),
            "pressure_max": random.uniform(52, 70, count),
            "demand": random.uniform(0, 40, count) * (random.random(count) < 0.7),
        },
        pipes=[{**pipe, "weymouth": random.uniform(2, 8), "two_way": True} for pipe in pipes],
        valves=[valve],
        regulators=[{**regulator, "ratio_max": random.choice([1.0, 0.9]), "bypass": True}],
        compressors=[{**compressor, **station, "bypass": True, "two_way": random.random() < 0.3}],
        wells={
            "id": range(3),
            "node": random.choice(count, 3, replace=False),
            "supply_max": [*random.uniform(80, 300, 2), 1000],
            "price": np.sort(random.uniform(2, 4.5, 3)),
            "price_slope": random.uniform(0, 2e-3, 3) * (random.random() < 0.3),
        },
        gas_units={"generator": [1], "node": [random.integers(count)], "heat_rate": [random.uniform(7, 9)]},
    )


class Way(NamedTuple):
    """An arc that points from its inlet to its outlet."""

    inlet: int
    outlet: int
    resistance: float = 0.0  # a pipe's
    ratio_min: float = 1.0
    ratio_max: float = 1.0
    gain: float = 1.0


def ways_of(case):
    """By pipe, compressor and regulator: forwards and backwards."""
    pairs = []
    for pipe in map(case.pipes.row, case.pipes.id):
        a, b = pipe["from_node"], pipe["to_node"]
        resistance = (_FLOW / _PRESSURE / pipe["weymouth"]) ** 2
        pairs.append((Way(a, b, resistance), Way(b, a, resistance)))
    for table in (case.compressors, case.regulators):
        for link in map(table.row, table.id):
            a, b = link["from_node"], link["to_node"]
            working = (0.0, link["ratio_min"], link["ratio_max"], 1 - link.get("fuel_fraction", 0.0))
            pairs.append((Way(a, b, *working), Way(b, a, *working) if link.get("two_way") else Way(b, a)))
    return pairs


def valve_ways(case):
    """An open valve works both ways at once."""
    ends = list(zip(case.valves.from_node, case.valves.to_node, strict=True))
    return [Way(a, b) for a, b in ends] + [Way(b, a) for a, b in ends]


class Cleared(NamedTuple):
    cost: float
    prices: np.ndarray
    flows: np.ndarray


class DirectedMarket:
    """The cone market in one set of directions. Its variables are the supplies, flows, squared pressures and burn."""

    def __init__(self, case, chosen):
        self.case = case
        self.chosen = chosen
        nodes, wells, ways = case.gas_nodes, case.wells, [*chosen, *valve_ways(case)]
        variables = np.eye(len(wells) + len(ways) + len(nodes) + 1)
        supply, flow, squared, burn = np.split(variables, np.cumsum([len(wells), len(ways), len(nodes)]))
        fed = np.eye(len(nodes))[:, wells.node] @ supply
        fed[case.gas_units.node] -= burn
        # Each row and its constant add up to a value within a cone.
        limits = [(row, 0.0) for row in (*supply, *flow)]
        limits += zip(-supply, wells.supply_max / _FLOW, strict=True)
        limits += zip(squared, -((nodes.pressure_min / _PRESSURE) ** 2), strict=True)
        limits += zip(-squared, (nodes.pressure_max / _PRESSURE) ** 2, strict=True)
        friction = []
        for way, carried in zip(ways, flow, strict=True):
            fed[way.inlet] -= carried
            fed[way.outlet] += way.gain * carried
            inlet, outlet = squared[way.inlet], squared[way.outlet]
            if way.resistance:
                friction += [(inlet - outlet, 1.0), (inlet - outlet, -1.0), (2 * way.resistance**0.5 * carried, 0.0)]
            else:
                limits += [(way.ratio_max**2 * inlet - outlet, 0.0), (outlet - way.ratio_min**2 * inlet, 0.0)]
        balances = list(zip(fed, -nodes.demand / _FLOW, strict=True))
        burn_range = [(burn[0], 0.0), (-burn[0], 0.0)]
        rows, constants = zip(*balances, *burn_range, *limits, *friction, strict=True)
        self._matrix = sparse.csc_matrix(-np.array(rows))
        self._constants = np.array(constants)
        self._cones = [clarabel.ZeroConeT(len(nodes)), clarabel.NonnegativeConeT(2 + len(limits))]
        self._cones += [clarabel.SecondOrderConeT(3)] * (len(friction) // 3)
        self._linear = wells.price @ supply
        self._quadratic = sparse.csc_matrix(np.diag(wells.price_slope * _FLOW @ supply))

    def clear(self, least_burn, most_burn):
        """None where no burn of that range has a flow."""
        count = len(self.case.gas_nodes)
        self._constants[count : count + 2] = -least_burn / _FLOW, most_burn / _FLOW
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
        program = self._quadratic, self._linear, self._matrix, self._constants, self._cones
        solution = clarabel.DefaultSolver(*program, settings).solve()
        if solution.status not in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
            return None
        flows = np.array(solution.x)[len(self.case.wells) :][: len(self.chosen)]
        return Cleared(solution.obj_val, np.array(solution.z[:count]), flows)

    def has_idle_split(self, cleared):
        """Whether an idle arc points from a higher price to a lower one."""
        falls = [cleared.prices[way.inlet] > cleared.prices[way.outlet] + _SAME_PRICE for way in self.chosen]
        return bool((falls & (cleared.flows < _IDLE)).any())


class Point(NamedTuple):
    cost: float  # the operator's
    output: float
    scopes: frozenset = frozenset()  # the market's cheapest sets of directions that have no idle split


class Scan:
    def __init__(self, case):
        self.case = case
        self.heat_rate = case.gas_units.heat_rate[0]
        self.most = case.generators.p_max[1]
        markets = (DirectedMarket(case, chosen) for chosen in product(*ways_of(case)))
        self.markets = [market for market in markets if market.clear(0.0, self.heat_rate * self.most)]

    def at(self, output):
        burn = self.heat_rate * output
        priced = burn * (1 - STEP_BACK)
        options = [(cleared, market) for market in self.markets if (cleared := market.clear(priced, priced))]
        options = [(cleared, market) for cleared, market in options if market.clear(burn, burn)]
        if not options:
            return Point(np.inf, output)
        least = min(cleared.cost for cleared, _ in options)
        cheapest = [(cleared, market) for cleared, market in options if cleared.cost <= least + _SAME_COST]
        price = min(cleared.prices[self.case.gas_units.node[0]] for cleared, _ in cheapest)
        if price > self.case.price_cap:
            return Point(np.inf, output)
        rest = LOAD - output
        others = self.case.generators.cost_linear[0] * rest + self.case.generators.cost_quadratic[0] * rest**2
        scopes = frozenset(market.chosen for cleared, market in cheapest if not market.has_idle_split(cleared))
        return Point(price * burn + others, output, scopes)

    def points(self):
        """The cheapest first: a grid over the unit's output, and bisections towards each of its dips and jumps."""
        grid = [self.at(output) for output in np.linspace(0, self.most, 25)]
        points = list(grid)
        for k, best in enumerate(grid):
            if np.isfinite(best.cost) and best is min(grid[max(k - 1, 0) : k + 2]):
                for step in grid[1].output / 2 ** np.arange(1, 11):
                    near = [
                        self.at(output) for output in best.output + step * np.array([-1, 1]) if 0 < output < self.most
                    ]
                    points += near
                    best = min(best, *near)
        return sorted(point for point in points if np.isfinite(point.cost))

    def directions_in(self, result):
        listed = np.concatenate([result.pipes.direction, result.compressors.direction, result.regulators.direction])
        return tuple(pair[int(sign < 0)] for pair, sign in zip(ways_of(self.case), listed, strict=True))


def has_exact_flow(case, output):
    model = pyscipopt.Model()
    model.hideOutput()
    nodes = case.gas_nodes
    ranges = zip(nodes.pressure_min / _PRESSURE, nodes.pressure_max / _PRESSURE, strict=True)
    squared = [model.addVar(lb=low**2, ub=high**2) for low, high in ranges]
    fed = [pyscipopt.Expr() - demand / _FLOW for demand in nodes.demand]
    fed[case.gas_units.node[0]] -= case.gas_units.heat_rate[0] * output / _FLOW
    for node, most in zip(case.wells.node, case.wells.supply_max, strict=True):
        fed[node] += model.addVar(ub=most / _FLOW)
    switched = [(way, 1) for way in valve_ways(case)]
    for forwards, backwards in ways_of(case):
        is_forwards = model.addVar(vtype="B")
        switched += [(forwards, is_forwards), (backwards, 1 - is_forwards)]
    for way, is_on in switched:
        flow = model.addVar(ub=20)
        model.addCons(flow <= 20 * is_on)
        fed[way.inlet] -= flow
        fed[way.outlet] += way.gain * flow
        arriving = squared[way.outlet] + way.resistance * flow**2
        model.addCons(arriving <= way.ratio_max**2 * squared[way.inlet] + 2 * (1 - is_on))
        model.addCons(arriving >= way.ratio_min**2 * squared[way.inlet] - 2 * (1 - is_on))
    for balance in fed:
        model.addCons(balance == 0)
    model.optimize()
    return model.getNSols() > 0
