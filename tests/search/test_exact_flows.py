"""gas="exact", and directions as part of the optimisation. OEFCORE_MESHES sets how many random networks are tried."""

import csv
import os
from itertools import product

import numpy as np
import pytest
from pytest import approx

import oefcore
from tests.exact_oracle import around_a_flow, least_exact_cost
from tests.helpers import ROOT, load_quietly
from tests.oracle import Oracle, random_system

MESHES = int(os.environ.get("OEFCORE_MESHES", "40"))
DRIFTING = 1547  # a mesh whose best flow the local solver leaves for another, unless held near it


@pytest.mark.parametrize("seed", sorted({*range(MESHES), DRIFTING}))
def test_no_solve_fails_or_costs_more_than_a_known_flow(seed):
    case, known = around_a_flow(seed)
    conic, exact = (oefcore.solve(case, gas=gas, threads=1) for gas in ("conic", "exact"))
    assert (conic.status, exact.status) == ("optimal", "optimal")
    assert conic.bound <= exact.objective * (1 + 1e-6) <= known * (1 + 2e-4)
    assert not oefcore.check(case, exact)
    if seed < 15 or seed == DRIFTING:
        least = least_exact_cost(case)
        assert (exact.objective, exact.bound <= least * (1 + 1e-5)) == (approx(least, rel=2e-4), True)


def squeezed(seed):
    """Lower caps and higher floors at random nodes, so that some burns have no exact flow."""
    case, random = random_system(seed), np.random.default_rng(seed)
    count = len(case.gas_nodes)
    high = np.where(random.random(count) < 0.5, random.uniform(45, 62, count), case.gas_nodes.pressure_max)
    low = np.where(np.arange(count) == 0, min(high[0] - 1, 55), 30)
    return case.changed("gas_nodes", pressure_min=low, pressure_max=high).changed("wells", price_slope=0)


def scan(case, cost_at):
    """The least cost over the unit's range, among outputs with an exact flow: a grid, and two zooms on its best."""

    def judged(output):
        cost = cost_at(np.array([output]))
        return cost if cost == np.inf or least_exact_cost(case, case.gas_units.heat_rate * output) < np.inf else np.inf

    low, high, best = 0.0, case.generators.p_max[1], np.inf
    for count in (21, 9, 9, 9, 9):
        points = np.linspace(low, high, count)
        k = int(np.argmin(costs := [judged(point) for point in points]))
        best, low, high = min(best, costs[k]), points[max(k - 1, 0)], points[min(k + 1, count - 1)]
        if best == np.inf:
            break
    return best


def assert_equals_a_scan(case, cost_at):
    """A scan can miss a narrow dip, so the answer's own cost is confirmed apart."""
    result, best = oefcore.solve(case, network="dc", gas="exact"), scan(case, cost_at)
    if result.status == "infeasible":
        assert best == np.inf
        return
    assert result.status == "optimal"
    assert result.bound <= best * (1 + 1e-5) and result.objective <= best * (1 + 2e-4)
    assert result.objective == approx(cost_at(result.gas_units.p * (1 - 1e-5)), rel=2e-4)
    assert not oefcore.check(case, result, network="dc")


@pytest.mark.parametrize("seed", [1, 3, 17, 39, 19])
def test_market_pricing_equals_a_scan_judged_by_scip(seed):
    assert_equals_a_scan(case := squeezed(seed), Oracle(case).cost)


@pytest.mark.parametrize("seed", [1, 3, 5, 9])
def test_market_pricing_equals_a_scan_over_output_and_directions(seed):
    fixed = random_system(seed).changed("wells", price_slope=0)
    case, pipes, oracles = fixed.changed("pipes", fixed.pipes.id[-2:], two_way=1), fixed.pipes, []
    for turned in product([False, True], repeat=2):
        flip = np.append(np.zeros(len(pipes) - 2, bool), turned)
        ends = np.where(flip, [pipes.to_node, pipes.from_node], [pipes.from_node, pipes.to_node])
        oracles.append(Oracle(fixed.changed("pipes", from_node=ends[0], to_node=ends[1])))

    def cost_at(outputs):
        """In the directions that cost the market least."""
        found = [(cost, oracle.problem.value) for oracle in oracles if (cost := oracle.cost(outputs)) < np.inf]
        least = min((value for _, value in found), default=0)
        return min((cost for cost, value in found if value <= least + 1e-7), default=np.inf)

    assert_equals_a_scan(case, cost_at)


def test_squeezed_systems():
    deliverable, undeliverable = (
        oefcore.load_case(ROOT / f"tests/cases/squeezed_{name}") for name in ("deliverable", "undeliverable")
    )
    assert 'gas="exact"' in oefcore.solve(deliverable).message
    result = oefcore.solve(deliverable, gas="exact")
    assert (result.status, result.objective, result.gas_units.p[0]) == (
        "optimal",
        approx(5701.42, rel=1e-4),
        approx(200, abs=0.1),
    )
    refused = oefcore.solve(undeliverable, gas="exact")
    assert (refused.status, "pressure_m" in refused.message) == ("infeasible", True)
    assert list(oefcore.sweep(deliverable, gas="exact").table.objective) == [result.objective]


@pytest.mark.parametrize("oil", [0, 100])
def test_losses_turn_a_two_way_pipe(oil):
    """The line loses 2.82 MW, which takes the burn past the cheap well: 101.82 MW at 10 units of price 4."""
    case = oefcore.Case(
        buses={"id": [1, 2], "p_demand": [0, 99], "v_min": 0.95, "v_max": 1.05},
        branches=[{"id": 1, "from_bus": 1, "to_bus": 2, "r": 0.03, "x": 0.1}],
        generators={"id": ["gas", "oil"], "bus": [1, 2], "p_max": [200, oil], "cost_linear": [0, 500]},
        gas_nodes={"id": ["b", "c"], "pressure_min": 30, "pressure_max": 50, "demand": [0, 10]},
        pipes=[{"id": "p", "from_node": "c", "to_node": "b", "weymouth": 20, "two_way": 1}],
        wells={"id": [1, 2], "node": ["b", "c"], "supply_max": [1005, 500], "price": [3, 4]},
        gas_units=[{"generator": "gas", "node": "b", "heat_rate": 10}],
    )
    result = oefcore.solve(case)
    assert (result.status, result.objective) == ("optimal", approx(4072.84, rel=1e-4))


def test_a_shortfall_holds_for_all_directions():
    case = oefcore.Case(
        gas_nodes={"id": ["a", "b", "c"], "pressure_min": 30, "pressure_max": 50, "demand": [0, 200, 0]},
        pipes={"id": [1, 2], "from_node": ["a", "b"], "to_node": ["b", "c"], "weymouth": 20, "two_way": 1},
        wells={"id": [1, 2], "node": ["a", "c"], "supply_min": [100, 99.9], "supply_max": [100, 99.9], "price": [2, 3]},
    )
    assert "node b (0.1 unit/h" in oefcore.solve(case).message


def test_ac_keeps_searching_under_market_pricing():
    case = oefcore.Case(
        buses={"id": [1, 2, 3], "p_demand": [0, 0, 150], "v_min": 0.95, "v_max": 1.05},
        branches={
            "id": [1, 2, 3],
            "from_bus": [1, 1, 2],
            "to_bus": [2, 3, 3],
            "r": 0,
            "x": 0.1,
            "rating": [500, 55, 500],
        },
        generators={"id": ["a", "b", "c"], "bus": [1, 2, 3], "p_max": 200},
        gas_nodes={"id": ["A", "B"], "pressure_min": 30, "pressure_max": 50, "demand": 0},
        pipes=[{"id": 1, "from_node": "B", "to_node": "A", "weymouth": 200}],
        wells={"id": [1, 2], "node": ["A", "B"], "supply_max": [1000, 5000], "price": [2, 3], "price_slope": 1e-4},
        gas_units={"generator": ["a", "b", "c"], "node": ["A", "A", "B"], "heat_rate": [9, 10, 12]},
    )
    result = oefcore.solve(case, network="ac")
    assert result.objective <= 3729
    assert not oefcore.check(case, result)


def test_the_public_seven_node_system(public_data):
    with open(public_data / "seven_node/hourly.csv", encoding="utf-8") as file:
        hourly = np.array(list(csv.reader(file))[1:], float)
    case = oefcore.Case(
        unserved_power_price=1000,
        unserved_gas_price=50,
        buses={"id": range(1, 7), "p_demand": 0},
        branches={
            "id": range(7),
            "from_bus": [1, 1, 2, 5, 2, 4, 3],
            "to_bus": [2, 4, 4, 6, 3, 5, 6],
            "r": 0,
            "x": [0.17, 0.258, 0.197, 0.14, 0.037, 0.037, 0.018],
            "rating": [200, 100, 100, 100, 150, 100, 100],
        },
        generators={
            "id": [1, 2, 3, 4],
            "bus": [1, 2, 6, 1],
            "p_max": [220, 100, 20, 0],
            "cost_linear": [0, 56.558, 0, 0],
        },
        gas_nodes={
            "id": range(1, 8),
            "pressure_min": [105, 140, 150, 70, 150, 160, 100],
            "pressure_max": [150, 170, 195, 100, 200, 240, 140],
            "demand": [0, 6400, 0, 3200, 0, 0, 0],
        },
        pipes={
            "id": range(5),
            "from_node": [2, 5, 6, 5, 7],
            "to_node": [1, 2, 5, 3, 4],
            "weymouth": [50.6, 37.5, 45.3, 43.5, 50.1],
        },
        compressors=[{"id": 1, "from_node": 4, "to_node": 2, "ratio_min": 1, "ratio_max": 1.5}],
        wells={"id": [1, 2, 3], "node": [7, 6, 1], "supply_max": [5300, 6000, 750], "price": [1.68, 2.28, 3]},
        gas_units={"generator": [1, 3], "node": [1, 3], "heat_rate": [17.72847, 19.72847]},
    )
    case = case.with_profile("buses", "p_demand", dict(zip([3, 4, 5], hourly.T[1:4], strict=True)))
    result = oefcore.solve(
        case.with_profile("generators", "p_max", {4: hourly[:, 4]}), network="dc", pricing="joint", gas="exact"
    )
    assert (result.status, result.objective) == ("optimal", approx(564054.72, rel=1e-4))
    assert result.periods.objective == approx(hourly[:, 5], rel=1e-4)


# No bound may pass these. Joint: operating points that Ipopt found. Market: a separate model's optima on the `soc`
# grid, which has the loops that the bound's model lacks.
ATTAINABLE = {
    ("ieee9_gas7", "joint"): 11862.44,
    ("ieee118_gas14", "joint"): 137855.82,
    ("pegase1354_gas48x4", "joint"): 2138256.75,
    ("pegase1354_gas48x4_congested", "joint"): 2249062.44,
    ("ieee9_gas7", "market"): 5159.89,
    ("ieee118_gas14", "market"): 99132.97,
    ("pegase1354_gas48x4", "market"): 1213397.26,
    ("pegase1354_gas48x4_congested", "market"): 1218944,
}


@pytest.mark.parametrize("pricing", ["joint", "market"])
@pytest.mark.parametrize(
    "name", ["ieee9_gas7", "ieee118_gas14", "pegase1354_gas48x4", "pegase1354_gas48x4_congested", "mpng"]
)
def test_true_operating_points(request, name, pricing):
    files = ("ng_case8.m", "case9_new.m", "connect_pg_case9.m")
    case = load_quietly(
        [request.getfixturevalue("public_data") / "mpng" / file for file in files] if name == "mpng" else name
    )
    result = oefcore.solve(case, network="ac", gas="exact", pricing=pricing, gap=1e-2)
    assert not oefcore.check(case, result)
    assert result.bound <= ATTAINABLE.get((name, pricing), np.inf)
    if (name, pricing) == ("pegase1354_gas48x4", "joint"):
        assert (result.objective <= 2138257, result.extra_well_cost) == (True, 0)


@pytest.mark.parametrize("size", [11, 24, 40, 135, 582])
def test_gaslib_clears_exactly(public_data, size):
    case = load_quietly([public_data / f"gaslib/GasLib-{size}.{kind}" for kind in ("net", "scn")])
    case = case.changed("wells", price=1 + np.arange(len(case.wells)) / 10)
    result = oefcore.clear_gas_market(case, gas="exact", time_limit=10)
    assert result.gap < 1e-3
    assert not oefcore.check(case, result)
