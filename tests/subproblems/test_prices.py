"""Prices of demand and of limits, against one-sided finite differences and arithmetic."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import oefcore
from tests.helpers import gas_line, with_one_bus

STEP = 1e-2


def cost(case, **options):
    return oefcore.solve(case, gap=1e-8, **options).objective


def random_grid(seed):
    """Round figures, so that limits meet exactly: islands, idle units, full lines and shed buses."""
    random = np.random.default_rng(seed)
    count = int(random.integers(2, 6))
    ends = np.array([random.choice(count, 2, replace=False) for _ in range(random.integers(0, 6))], int).reshape(-1, 2)
    return oefcore.Case(
        unserved_power_price=1000,
        buses={"id": range(count), "p_demand": random.choice([0, 0, 20, 40], count)},
        branches={
            "id": range(len(ends)),
            "from_bus": ends[:, 0],
            "to_bus": ends[:, 1],
            "r": 0,
            "x": 0.1,
            "rating": random.choice([10, 20, 99], len(ends)),
        },
        generators={
            "id": range(3),
            "bus": random.integers(0, count, 3),
            "p_max": random.choice([20, 40, 99], 3),
            "cost_linear": random.choice([5, 10, 30], 3),
        },
    )


def random_market(seed):
    random = np.random.default_rng(seed)
    count = int(random.integers(2, 6))
    pipes, links = (
        np.array([random.choice(count, 2, replace=False) for _ in range(n)], int).reshape(-1, 2)
        for n in (count, random.integers(0, 3))
    )
    pipes = np.sort(pipes, axis=1)  # a loop of one-way pipes could carry nothing
    return oefcore.Case(
        unserved_gas_price=50,
        gas_nodes={
            "id": range(count),
            "pressure_min": 30,
            "pressure_max": 50,
            "demand": random.choice([0, 0, 50, 100], count),
        },
        pipes={
            "id": range(count),
            "from_node": pipes[:, 0],
            "to_node": pipes[:, 1],
            "weymouth": 20,
            "two_way": random.random(count) < 0.2 * (seed % 2),
        },
        compressors={
            "id": range(len(links)),
            "from_node": links[:, 0],
            "to_node": links[:, 1],
            "ratio_max": 1.3,
            "fuel_fraction": 0.02,
        },
        wells={
            "id": range(3),
            "node": random.integers(0, count, 3),
            "supply_max": random.choice([50, 100, 300], 3),
            "price": random.choice([2, 3, 5], 3),
        },
    )


@settings(max_examples=40)
@given(st.integers(0, 10**6))
def test_bus_prices_are_what_one_more_mw_costs(seed):
    case = random_grid(seed)
    result = oefcore.solve(case, network="dc")
    more = [cost(case.changed("buses", k, p_demand=case.buses.p_demand[k] + STEP), network="dc") for k in case.buses.id]
    assert result.buses.price == approx((np.array(more) - result.objective) / STEP, rel=1e-2, abs=0.2)


@settings(max_examples=40)
@given(st.integers(0, 10**6))
def test_gas_prices_are_what_one_more_unit_costs(seed):
    case = random_market(seed)
    result = oefcore.solve(case, gap=1e-8)
    more = [cost(case.changed("gas_nodes", k, demand=case.gas_nodes.demand[k] + 0.1)) for k in case.gas_nodes.id]
    assert result.gas_nodes.price == approx((np.array(more) - result.objective) / 0.1, rel=1e-2, abs=0.02)


def test_a_fully_shed_bus_and_an_idle_island():
    shed = oefcore.Case(
        unserved_power_price=1000,
        buses={"id": [1, 2, 3, 4], "p_demand": [0, 5, 100, 0]},
        branches={
            "id": [1, 2, 3],
            "from_bus": [1, 1, 2],
            "to_bus": [2, 3, 3],
            "r": 0,
            "x": 0.1,
            "rating": [20, 999, 999],
        },
        generators={"id": [1, 2], "bus": [1, 4], "p_max": 500, "cost_linear": [10, 1]},
    )
    assert oefcore.solve(shed, network="dc").buses.price[[1, 3]] == approx([1000, 1], rel=1e-5)


@pytest.mark.parametrize(
    "arcs",
    [
        {"pipes": [{"id": 1, "from_node": "a", "to_node": "b", "weymouth": 10}]},
        {"pipes": [{"id": 1, "from_node": "b", "to_node": "a", "weymouth": 10, "two_way": 1}]},
        {"pipes": [], "compressors": {"id": [1, 2], "from_node": ["a", "b"], "to_node": ["b", "a"], "ratio_max": 1.2}},
    ],
)
def test_the_price_behind_an_idle_arc(arcs):
    nodes = {"id": ["a", "b"], "pressure_min": 30, "pressure_max": 50, "demand": [10, 0]}
    case = gas_line(gas_nodes=nodes, wells=[{"id": 1, "node": "a", "price": 3}], **arcs)
    assert oefcore.solve(case).gas_nodes.price == approx([3, 3], rel=1e-5)


def assert_limits_are_differences(case, wanted, **options):
    result = oefcore.solve(case, gap=1e-8, **options)
    limits = result.limits
    assert wanted <= {
        f"{table}.{limit}"
        for table, limit, price in zip(limits["table"], limits.limit, limits.price, strict=True)
        if price > 1e-3
    }
    for table, name, limit, value, price in zip(*(limits[column] for column in limits), strict=True):
        if limit not in ("two_way", "bypass"):
            step = (-1e-3 if limit.endswith("_min") else 1e-3) * (
                0.1 if limit.startswith(("v_", "ratio")) else max(abs(value), 1)
            )
            saved = (result.objective - cost(case.changed(table, name, **{limit: value + step}), **options)) / abs(step)
            assert price == approx(saved, rel=2e-2, abs=2e-6 * abs(result.objective / step) ** 0.9 + 1e-3), (
                table,
                name,
                limit,
            )


@pytest.mark.parametrize("network", ["dc", "relaxed", "ac"])
def test_grid_limits(network):
    case = oefcore.Case(
        buses={
            "id": range(6),
            "p_demand": [0, 100, 0, 100, 0, 100],
            "q_demand": [0, 30, 0, 0, 0, 0],
            "v_min": 0.95,
            "v_max": 1.05,
        },
        branches={
            "id": range(3),
            "from_bus": [0, 2, 4],
            "to_bus": [1, 3, 5],
            "r": 0.02,
            "x": [0.1, 0.1, 0.4],
            "rating": [50, None, None],
            "angle_min": -10,
            "angle_max": [10, 3, 10],
        },
        generators={
            "id": range(8),
            "bus": [0, 1, 1, 1, 2, 3, 4, 5],
            "p_min": [0, 0, 0, 5, 0, 0, 0, 0],
            "p_max": [300, 300, 10, 300, 300, 300, 300, 300],
            "q_min": [-99, -99, 0, 0, -99, -99, -99, -1],
            "q_max": [99, 10, 0, 0, 99, 99, 99, 1],
            "cost_linear": [10, 40, 20, 60, 10, 40, 10, 40],
        },
        dc_lines=[{"id": 1, "from_bus": 2, "to_bus": 1, "p_min": 0, "p_max": 7}],
    )
    wanted = {"branches.rating", "branches.angle_max", "generators.p_max", "generators.p_min", "dc_lines.p_max"}
    assert_limits_are_differences(
        case, wanted | ({"buses.v_max", "generators.q_max"} if network != "dc" else set()), network=network
    )


@pytest.mark.parametrize("gas", ["conic", "exact"])
def test_gas_limits(gas):
    case = oefcore.Case(
        gas_nodes={
            "id": list("abcdef"),
            "pressure_min": [10, 10, 30, 10, 10, 10],
            "pressure_max": [40, 70, 70, 70, 70, 70],
            "demand": [0, 0, 900, 0, 0, 0],
        },
        pipes={"id": [1, 2], "from_node": ["b", "d"], "to_node": "c", "weymouth": [10, 50], "flow_max": [None, 40]},
        compressors=[{"id": 1, "from_node": "a", "to_node": "b", "ratio_max": 1.25}],
        valves=[{"id": 1, "from_node": "e", "to_node": "c", "flow_max": 30}],
        regulators=[{"id": 1, "from_node": "f", "to_node": "c", "flow_max": 20}],
        wells={
            "id": range(7),
            "node": list("acccdef"),
            "supply_min": [0, 0, 0, 15, 0, 0, 0],
            "supply_max": [999, 999, 50, 99, 99, 99, 99],
            "price": [2, 5, 3, 8, 2, 2, 2],
        },
    )
    wanted = {
        "gas_nodes.pressure_min",
        "gas_nodes.pressure_max",
        "pipes.weymouth",
        "pipes.flow_max",
        "compressors.ratio_max",
    }
    wanted |= {"valves.flow_max", "regulators.flow_max", "wells.supply_max", "wells.supply_min"}
    assert_limits_are_differences(case, wanted, gas=gas)


def test_an_idle_one_way_pipe_that_splits_two_prices():
    case = gas_line(wells={"id": [1, 2], "node": ["a", "b"], "price": [5, 2]}).changed("gas_nodes", demand=10)
    assert oefcore.solve(case).limits.row("pipes", 1, "two_way")["price"] == approx(5 - 2, rel=1e-4)


def test_under_market_pricing_a_gas_limit_saves_the_market():
    result = oefcore.solve(with_one_bus(gas_line(demand=500), load=10, node="a"))
    # The pipe carries 10·√(50² - 30²) = 400, so one more of its constant lets 40 cost 2 in place of 5.
    assert result.limits.row("pipes", 1, "weymouth")["price"] == approx(40 * 3, rel=1e-4)
    assert "pipe 1, weymouth" in repr(result)


def test_loading(small):
    result = oefcore.solve(small)
    ends = [np.hypot(result.branches[f"p_{end}"], result.branches[f"q_{end}"]) for end in ("from", "to")]
    assert result.branches.loading == approx(np.maximum(*ends) / small.branches.rating)
