import signal
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import oefcore
from oefcore.conic.program import Solution, Status
from oefcore.elements import LAYOUTS
from oefcore.search.tree import BranchAndBound
from oefcore.solvers.backends import clarabel
from oefcore.solvers.base import Accuracy
from tests.helpers import gas_line, with_one_bus
from tests.oracle import Oracle, random_system


@pytest.mark.parametrize("seed", range(16))
def test_optimum_equals_a_scan(seed):
    case = random_system(seed)
    scan, result = Oracle(case).scan(), oefcore.solve(case, network="dc", gap=2e-5)
    assert result.status == "optimal"
    assert result.objective == approx(scan, rel=1e-4)
    assert result.bound <= scan * (1 + 2e-6)


def test_some_scanned_systems_are_bound_by_pressure():
    cases = [random_system(seed) for seed in range(1, 16, 2)]
    assert sum(Oracle(case).is_bound_by_pressure(case.generators.p_max[1:]) for case in cases) >= 4


@settings(max_examples=10)
@given(st.integers(100, 10_000))
def test_no_point_beats_the_bound_with_two_units(seed):
    case = random_system(seed, units=2)
    oracle, result = Oracle(case), oefcore.solve(case, network="dc")
    points = np.random.default_rng(seed).random((40, 2)) * case.generators.p_max[1:]
    least = min(oracle.cost(point) for point in [np.zeros(2), *points])
    if result.status == "infeasible":
        assert least == np.inf
    else:
        assert result.status == "optimal"
        assert result.bound <= least * (1 + 1e-6)
        assert oracle.cost(result.gas_units.p * (1 - 1e-4)) == approx(result.objective, rel=2e-4)


def test_the_unit_stops_on_the_price_step():
    # Up to 30 MW the pipe carries gas at 2; past that all of it costs 5, and 50 per MWh still beats the rival's 55.
    case = with_one_bus(gas_line(), rival=55.0)
    result = oefcore.solve(case)
    assert result.gas_units.p == approx([30], abs=1e-3)
    assert result.gas_units.price == approx([2], abs=1e-5)
    assert result.objective == approx(30 * 20 + 70 * 55, rel=1e-5)
    assert oefcore.solve(case, pricing="joint").gas_units.p == approx([100], abs=1e-4)


def test_price_cap_and_floor():
    case = with_one_bus(gas_line(), rival=100.0)
    assert oefcore.solve(case).objective == approx(100 * 50, rel=1e-6)
    assert oefcore.solve(case.replace(price_cap=4)).objective == approx(30 * 20 + 70 * 100, rel=1e-4)
    assert "price_cap (5) binds at gas node b" in oefcore.solve(case.replace(price_cap=5)).message
    floored = oefcore.solve(with_one_bus(gas_line(), rival=25.0, price_floor=3))
    assert floored.objective == approx(30 * 30 + 70 * 25, rel=1e-4)
    assert "price_floor (3) binds" in floored.message


def test_a_market_without_units_is_cleared_and_costs_the_operator_nothing():
    gas = gas_line(
        gas_nodes={"id": ["a", "b", "c"], "pressure_min": 30, "pressure_max": 50, "demand": [0, 100, 7]},
        wells={"id": [1, 2, 3], "node": ["a", "b", "c"], "supply_max": 1000, "price": [2, 5, 3]},
    )
    result = oefcore.solve(with_one_bus(gas, rival=55.0))
    assert (result.status, result.objective) == ("optimal", approx(4450, rel=1e-5))
    assert result.gas_nodes.price == approx([2, 2, 3], abs=1e-5)
    uncoupled = oefcore.solve(with_one_bus(gas, gas_units=None).changed("generators", "gas", cost_linear=7))
    assert (uncoupled.status, uncoupled.objective, uncoupled.well_cost) == ("optimal", approx(700), approx(221))


@pytest.mark.parametrize("gas_load", [1, 2])
def test_gas_prices_are_finite_differences(small, gas_load):
    case, burn = small.scaled(gas_load=gas_load), [700.0]
    market = oefcore.clear_gas_market(case, burn)
    for node, demand, price in zip(case.gas_nodes.id, case.gas_nodes.demand, market.gas_nodes.price, strict=True):
        more = oefcore.clear_gas_market(case.changed("gas_nodes", node, demand=demand + 0.1), burn)
        assert (more.objective - market.objective) / 0.1 == approx(price, rel=1e-3)


def test_an_idle_node_has_the_price_of_its_first_unit():
    case = gas_line(gas_nodes={"id": ["a", "b"], "pressure_min": 30, "pressure_max": 50, "demand": 0})
    assert oefcore.clear_gas_market(case).gas_nodes.price == approx([2, 2], abs=1e-6)


@pytest.mark.parametrize(
    ("gas_load", "options"),
    [(1, {}), (1.4, {}), (2, {}), (1.4, {"network": "dc"}), (1.4, {"network": "ac"}), (1.6, {"pricing": "joint"})],
)
def test_bus_prices_are_finite_differences(small, gas_load, options):
    case = small.scaled(gas_load=gas_load)
    result = oefcore.solve(case, gap=1e-6, **options)
    for row in (1, 4, 8):
        costs = [
            oefcore.solve(
                case.changed("buses", row + 1, p_demand=case.buses.p_demand[row] + step), gap=1e-6, **options
            ).objective
            for step in (-0.5, 0.5)
        ]
        assert costs[1] - costs[0] == approx(result.buses.price[row], rel=2e-3)


def test_bus_price_includes_the_rise_in_the_gas_price():
    # The price is 2 + 0.001·(100 + 10 p), so the payment's slope at 20 MW is 10·(2.1 + 0.02·20) = 25.
    result = oefcore.solve(with_one_bus(gas_line().changed("wells", 1, price_slope=0.001), load=20.0, rival=90.0))
    assert result.objective == approx(200 * 2.3, rel=1e-4)
    assert result.buses.price == approx([25], rel=1e-3)


@settings(max_examples=5)
@given(st.randoms(use_true_random=False))
def test_order_and_names_of_ids_change_nothing(medium, random):
    tables = {}
    for name, layout in LAYOUTS.items():
        table = getattr(medium, name)
        order = random.sample(range(len(table)), len(table))
        named = {column.name for column in layout.columns if column.kind == "id"}
        tables[name] = {c: [f"é {v}" for v in table[c][order]] if c in named else table[c][order] for c in table}
    result, original = oefcore.solve(medium.replace(**tables)), oefcore.solve(medium)
    assert result.objective == approx(original.objective, rel=1e-6)
    assert result.buses.id.tolist() == tables["buses"]["id"]
    rows = [int(name[2:]) - 1 for name in result.buses.id]
    assert result.buses.price == approx(original.buses.price[rows], rel=1e-3)


@pytest.mark.parametrize("gas_load", [1.4, 2])
@pytest.mark.parametrize(("base", "gas", "pressure"), [(1.0, 1e-3, 0.0689), (1000.0, 1e4, 6894.76)])
def test_units_change_nothing(small, gas_load, base, gas, pressure):
    case = small.scaled(gas_load=gas_load)
    lines, nodes, ratio = case.branches, case.gas_nodes, base / case.base_mva
    other = (
        case.replace(base_mva=base, price_cap=case.price_cap / gas)
        .changed("branches", r=lines.r * ratio, x=lines.x * ratio, b=lines.b / ratio)
        .changed(
            "gas_nodes",
            demand=nodes.demand * gas,
            pressure_min=nodes.pressure_min * pressure,
            pressure_max=nodes.pressure_max * pressure,
        )
        .changed("pipes", weymouth=case.pipes.weymouth * gas / pressure)
        .changed("wells", supply_max=case.wells.supply_max * gas, price=case.wells.price / gas)
        .changed("gas_units", heat_rate=case.gas_units.heat_rate * gas)
    )
    first, second = oefcore.solve(case), oefcore.solve(other)
    assert second.objective == approx(first.objective, rel=1e-6)
    assert second.gas_nodes.price * gas == approx(first.gas_nodes.price, rel=1e-4)
    assert second.generators.p == approx(first.generators.p, abs=0.05)


def test_threads_change_nothing():
    case = oefcore.load_case("pegase1354_gas48x4").scaled(gas_load=1.25)
    one, two = (oefcore.solve(case, network="dc", threads=threads) for threads in (1, 2))
    assert one.nodes > 10
    assert (one.objective, one.bound, one.nodes) == (two.objective, two.bound, two.nodes)


@pytest.mark.parametrize("every", [1, 2, 5])
def test_failed_nodes_leave_the_bound_valid(medium, monkeypatch, every):
    solve, calls = clarabel.solve, iter(range(10**9))

    def flaky(program, accuracy=Accuracy.NORMAL, clock=None):
        return (
            Solution(Status.FAILED)
            if accuracy is Accuracy.BOUND and next(calls) % every == 0
            else solve(program, accuracy)
        )

    monkeypatch.setattr(clarabel, "solve", flaky)
    result = oefcore.solve(medium, solver="clarabel", threads=1)
    assert result.objective >= 99132.97 * (1 - 1e-4)
    assert result.bound <= 99132.98 if every > 1 else (result.status, result.bound) == ("feasible", None)


def test_a_failed_solver_gives_no_numbers(small, monkeypatch):
    monkeypatch.setattr(clarabel, "solve", lambda *_: Solution(Status.FAILED))
    result = oefcore.solve(small, solver="clarabel")
    assert (result.status, result.objective, len(result.buses)) == ("failed", None, 0)


def test_ctrl_c_returns_the_best_answer(medium, monkeypatch, ctrl_c):
    advance = BranchAndBound.step

    def interrupted(tree):
        if tree.solves > 2:
            signal.raise_signal(signal.SIGINT)
        advance(tree)

    monkeypatch.setattr(BranchAndBound, "step", interrupted)
    result = oefcore.solve(medium)
    assert (result.status, "interrupted" in result.message) == ("feasible", True)
    assert result.bound <= 99132.97 <= result.objective * (1 + 1e-4)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("eager", [False, True])
def test_several_markets_equal_a_scan_of_all_their_steps(seed, eager, monkeypatch):
    """Three markets with three prices each: the optimum is the best merit order over the 27 choices of price."""
    if eager:  # stages, descents, splits and restarts, which otherwise only hard systems reach
        for name, value in {"STAGE_NODES": 1, "EASY_NODES": 0, "RESTART_NODES": 0}.items():
            monkeypatch.setattr(f"oefcore.search.settings.{name}", value)
    random, rate = np.random.default_rng(seed), 10
    sizes, prices = random.uniform(200, 500, (3, 3)), np.sort(random.uniform(2, 4, (3, 3)))
    case = oefcore.Case(
        buses=[{"id": 1, "p_demand": 400, "v_min": 1, "v_max": 1}],
        generators={"id": range(4), "bus": 1, "p_min": 0, "p_max": 400, "cost_linear": 5, "cost_quadratic": 0.08},
        gas_nodes={"id": range(3), "demand": 0},
        wells={"id": range(9), "node": np.repeat(range(3), 3), "supply_max": sizes.ravel(), "price": prices.ravel()},
        gas_units={"generator": [1, 2, 3], "node": range(3), "heat_rate": rate},
    )
    best = np.inf
    for steps in product(range(3), repeat=3):
        costs, limits = rate * prices[range(3), steps], np.cumsum(sizes, axis=1)[range(3), steps] / rate
        rest, paid = 400.0, 0.0
        for k in np.argsort(costs):  # the merit order at these prices; less than the step only costs less in truth
            output = np.clip(rest - (costs[k] - 5) / 0.16, 0, limits[k])
            rest, paid = rest - output, paid + costs[k] * output
        best = min(best, paid + 5 * rest + 0.08 * rest**2)
    result = oefcore.solve(case, network="dc")
    assert (result.status, result.objective) == ("optimal", approx(best, rel=1e-4))
    assert result.bound <= best * (1 + 1e-6)


def test_an_objective_of_zero_is_optimal(small):
    # Gas at -1 is lifted to the floor of 0 once the unit burns up to the step, and nothing else costs anything.
    case = small.scaled(gas_load=1.4).changed("wells", 1, price=-1).changed("generators", cost_linear=0)
    result = oefcore.solve(case)
    assert (result.status, result.objective) == ("optimal", approx(0, abs=1e-3))


@pytest.mark.parametrize("pricing", ["market", "joint"])
def test_a_burn_at_the_networks_capacity_clears_again(pricing):
    case = with_one_bus(gas_line().changed("wells", 2, in_service=0), rival=55.0)
    result = oefcore.solve(case, pricing=pricing)
    again = oefcore.clear_gas_market(case, result.gas_units.burn * (1 + 1e-8))
    assert (result.gas_payment, again.gas_payment) == (approx(600, rel=1e-5), approx(600, rel=1e-5))
    assert oefcore.clear_gas_market(case, [300.01]).status == "infeasible"


@pytest.mark.discards_a_bound
def test_a_proof_that_contradicts_the_answer_is_no_proof(medium, monkeypatch):
    solve = clarabel.solve

    def wrong(program, accuracy=Accuracy.NORMAL, clock=None):
        return Solution(Status.INFEASIBLE, bound=np.inf) if accuracy is Accuracy.BOUND else solve(program, accuracy)

    monkeypatch.setattr(clarabel, "solve", wrong)
    result = oefcore.solve(medium, solver="clarabel")
    assert (result.status, result.bound, result.objective) == ("feasible", None, approx(103155.10, rel=1e-4))
