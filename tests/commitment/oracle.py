"""Tiny one-bus systems drawn at random, and their optimum by trying every schedule with a plain linear program.

The gas market is one node with a cheap well and a dear one, so its price is a step that can be enumerated too.
"""

from itertools import pairwise, product
from math import inf, isnan, nan

import numpy as np
from scipy.optimize import linprog

import oefcore

CHEAP, DEAR, FIRM_DEMAND, SHEDDING = 2.0, 5.0, 100.0, 400.0


def draw(seed, periods, gas):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    units = []
    for name in "ab":
        p_min = pick(0, 10, 20, 30)
        hours_initial = pick(nan, 0.5, 1, 4, -0.5, -1, -4)
        start_cost = pick(0, 60, 300)
        units.append(
            {
                "id": name,
                "p_min": p_min + pick(0, 5) * rng.integers(0, 2, periods),
                "p_max": 90 - pick(0, 20) * rng.integers(0, 2, periods),
                "in_service": rng.random(periods) > pick(0, 0, 0.25),
                "must_run": rng.random(periods) < pick(0, 0, 0.2),
                "cost_linear": pick(10, 20, 35),
                "cost_fixed": pick(0, 100, 400),
                "ramp_up": pick(inf, 10, 25),
                "ramp_down": pick(inf, 10, 25),
                "start_cost": start_cost,
                "stop_cost": pick(0, 40),
                "min_up": pick(0, 1, 2, 3.5),
                "min_down": pick(0, 1, 2.5),
                "start_limit": p_min + pick(5, 15, inf),
                "stop_limit": p_min + pick(5, 15, inf),
                "hours_initial": hours_initial,
                "p_initial": pick(nan, 40, 60) if hours_initial > 0 else nan,
                "reserve_max": pick(inf, 8),
                "reserve_cost": pick(0, 2),
                "steps": pick([], [(1, start_cost + 50), (3, start_cost + 500)]),
                "points": pick([], [(20, 50), (45, 100), (70, 400)]),
            }
        )
    return {
        "hours": rng.choice([0.5, 1, 1, 2], periods),
        "demand": rng.choice([0, 15, 40, 70, 110, 150], periods).astype(float),
        "requirement": rng.choice([0, 10, 25], periods).astype(float),
        "shortage_price": pick(30, 200),
        "units": units,
        "gas": {"heat_rate": 8, "no_load_burn": pick(0, 40), "start_burn": pick(0, 90)} if gas else None,
        "cheap_supply": FIRM_DEMAND + pick(205, 355, 505),
    }


def case_of(data):
    varying = ("p_min", "p_max", "in_service", "must_run")
    periods = {
        "hours": data["hours"],
        "buses.1.p_demand": data["demand"],
        "reserves.r.requirement": data["requirement"],
    }
    generators = [{"id": "sink", "bus": 1, "p_min": -25, "p_max": 0, "cost_linear": -15}]
    parts = {"cost_points": [], "start_costs": []}
    for unit in data["units"]:
        own = {key: value for key, value in unit.items() if key not in (*varying, "steps", "points")}
        generators.append({**own, "bus": 1, "p_min": 0, "p_max": 90, "committable": 1, "reserve_pool": "r"})
        periods |= {f"generators.{unit['id']}.{key}": unit[key].astype(float) for key in varying}
        parts["cost_points"] += [{"generator": unit["id"], "output": x, "cost": y} for x, y in unit["points"]]
        parts["start_costs"] += [{"generator": unit["id"], "hours_off": x, "cost": y} for x, y in unit["steps"]]
    if data["gas"]:
        parts["gas_nodes"] = [{"id": 1, "demand": FIRM_DEMAND, "pressure_min": 1, "pressure_max": 2}]
        parts["wells"] = {"id": [1, 2], "node": 1, "supply_max": [data["cheap_supply"], 5000], "price": [CHEAP, DEAR]}
        parts["gas_units"] = [{"generator": "a", "node": 1, **data["gas"]}]
    return oefcore.Case(
        buses=[{"id": 1, "p_demand": 0}],
        generators=generators,
        reserves=[{"id": "r", "requirement": 0, "shortage_price": data["shortage_price"]}],
        periods=periods,
        unserved_power_price=SHEDDING,
        **parts,
    )


def switches(unit, on, hours):
    """The starts, the stops and their cost, or None if the schedule breaks a rule."""
    state = on[0] if isnan(unit["hours_initial"]) else unit["hours_initial"] > 0
    age = inf if isnan(unit["hours_initial"]) else abs(unit["hours_initial"])
    starts, stops, cost = [], [], 0.0
    for t, now in enumerate(on):
        serving = unit["in_service"][t]
        if (now and not serving) or (unit["must_run"][t] and serving and not now):
            return None
        starts.append(now and not state)
        stops.append(state and not now and serving)
        if (starts[t] and age < unit["min_down"]) or (stops[t] and age < unit["min_up"]):
            return None
        if t == 0 and stops[t] and unit["p_initial"] > unit["stop_limit"]:
            return None
        if starts[t]:
            cost += [unit["start_cost"], *(price for off, price in unit["steps"] if age >= off)][-1]
        cost += unit["stop_cost"] if stops[t] else 0
        age = hours[t] if now != state else age + hours[t]
        state = now
    return starts, stops, cost


class Linear:
    def __init__(self):
        self.cost, self.bounds, self.rows, self.constant = [], [], [], 0.0

    def variable(self, low, high, cost):
        self.cost.append(cost)
        self.bounds.append((low, high))
        return len(self.cost) - 1

    def at_most(self, weights, limit):
        if limit < inf:
            self.rows.append((weights, limit))

    def equal(self, weights, value):
        self.at_most(weights, value)
        self.at_most({k: -weight for k, weight in weights.items()}, -value)

    def least(self):
        matrix = np.zeros((len(self.rows), len(self.cost)))
        for row, (weights, _) in zip(matrix, self.rows, strict=True):
            row[list(weights)] = list(weights.values())
        found = linprog(self.cost, matrix, [limit for _, limit in self.rows], bounds=self.bounds)
        return found.fun + self.constant if found.status == 0 else inf


def dispatch_cost(data, schedule, courses, prices=None):
    """`prices` says on which step the gas market is in each period; without them the wells' cost is paid."""
    lp, before = Linear(), {}
    lp.constant = sum(cost for _, _, cost in courses)
    for t, h in enumerate(data["hours"]):
        made = {lp.variable(0, data["demand"][t], SHEDDING * h): 1, lp.variable(-25, 0, -15 * h): 1}
        held = {lp.variable(0, None, data["shortage_price"] * h): -1}
        burn, idle = {}, 0.0
        for k, (unit, on, (starts, stops, _)) in enumerate(zip(data["units"], schedule, courses, strict=True)):
            if not on[t]:
                before[k] = None
                continue
            p = lp.variable(unit["p_min"][t], None, 0.0)
            r = lp.variable(0, unit["reserve_max"], unit["reserve_cost"] * h)
            made[p], held[r] = 1, -1
            lp.at_most({p: 1, r: 1}, unit["p_max"][t])
            lp.at_most({p: 1, r: 1}, unit["start_limit"] if starts[t] else inf)
            lp.at_most({p: 1, r: 1}, unit["stop_limit"] if stops[t + 1 : t + 2] == [True] else inf)
            if t == 0 and not isnan(unit["p_initial"]):
                before[k] = lp.variable(unit["p_initial"], unit["p_initial"], 0.0)
            if before.get(k) is not None:
                lp.at_most({p: 1, r: 1, before[k]: -1}, unit["ramp_up"] * h)
                lp.at_most({p: -1, before[k]: 1}, unit["ramp_down"] * h)
            before[k] = p
            if data["gas"] and k == 0:
                burn = {p: data["gas"]["heat_rate"]}
                idle = data["gas"]["no_load_burn"] + (data["gas"]["start_burn"] / h if starts[t] else 0)
                continue
            lp.cost[p] = unit["cost_linear"] * h
            lp.constant += unit["cost_fixed"] * h
            height = lp.variable(None, None, h) if unit["points"] else None
            for (x0, y0), (x1, y1) in pairwise(unit["points"]):
                slope = (y1 - y0) / (x1 - x0)
                lp.at_most({p: slope, height: -1}, slope * x0 - y0)
        lp.equal(made, data["demand"][t])
        lp.at_most(held, -data["requirement"][t])
        if data["gas"] and prices is None:
            wells = lp.variable(0, data["cheap_supply"], CHEAP * h), lp.variable(0, None, DEAR * h)
            lp.equal({**burn, **dict.fromkeys(wells, -1)}, -FIRM_DEMAND - idle)
        elif data["gas"]:
            bought = lp.variable(0, data["cheap_supply"] - FIRM_DEMAND if prices[t] == CHEAP else None, prices[t] * h)
            lp.equal({**burn, bought: -1}, -idle)
    return lp.least()


def optimum(data, pricing):
    hours, best = data["hours"], inf
    allowed = [
        [(on, course) for on in product((False, True), repeat=len(hours)) if (course := switches(unit, on, hours))]
        for unit in data["units"]
    ]
    for choice in product(*allowed):
        schedule, courses = zip(*choice, strict=True)
        steps = [None]
        if data["gas"] and pricing == "market":
            steps = product(*((CHEAP, DEAR) if on else (CHEAP,) for on in schedule[0]))
        best = min([best, *(dispatch_cost(data, schedule, courses, prices) for prices in steps)])
    return best
