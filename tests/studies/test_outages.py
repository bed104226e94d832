"""What an outage cuts off trips, and is named."""

import numpy as np
import pytest
from pytest import approx

import oefcore
from tests.helpers import gas_line, with_one_bus

JOINT_DC = {"pricing": "joint", "network": "dc"}


@pytest.fixture
def case():
    """100 MW of load. Unit 1 burns gas at 2 · 5 a MWh, unit 2 costs 20 and unit 3, at the load, 50."""
    return oefcore.Case(
        buses={"id": [1, 2, 3], "p_demand": [0, 0, 100]},
        generators={
            "id": [1, 2, 3],
            "bus": [1, 2, 3],
            "p_min": [10, 10, 0],
            "p_max": [60, 30, 200],
            "cost_linear": [0, 20, 50],
        },
        branches={"id": [1, 2], "from_bus": [1, 2], "to_bus": [3, 3], "r": 0, "x": 0.1},
        gas_nodes={"id": [1, 2, 3], "pressure_min": 1, "pressure_max": 100, "demand": [50, 0, 0]},
        pipes={"id": [1, 2], "from_node": [1, 3], "to_node": [2, 1], "weymouth": 100},
        wells={"id": [1, 2], "node": [1, 3], "supply_min": [0, 20], "supply_max": [999, 20], "price": [2, 2]},
        gas_units={"generator": [1], "node": [2], "heat_rate": [5]},
    )


@pytest.mark.parametrize("pricing", ["joint", "market"])
@pytest.mark.parametrize(
    ("table", "lost", "outputs", "words"),
    [
        ("branches", 1, [0, 30, 70], "cut off from all load: generator 1"),
        ("branches", 2, [60, 0, 40], "cut off from all load: generator 2"),
        ("pipes", 1, [0, 30, 70], "cut off from all gas: generator 1"),
        ("pipes", 2, [60, 30, 10], "cut off from all demand: well 2"),
    ],
)
def test_what_is_cut_off_trips(case, pricing, table, lost, outputs, words):
    case = case.changed(table, lost, in_service=False)
    result = oefcore.solve(case, network="dc", pricing=pricing)
    gas_demand = 2 * 50 if pricing == "joint" else 0
    assert result.generators.p == approx(outputs, abs=1e-3)
    assert result.objective == approx(10 * outputs[0] + 20 * outputs[1] + 50 * outputs[2] + gas_demand, rel=1e-5)
    assert words in result.message
    assert not oefcore.check(case, result, network="dc")


def test_a_unit_trips_only_while_it_is_cut_off(case):
    result = oefcore.solve(case.replace(periods={"id": [1, 2], "branches.2.in_service": [1, 0]}), **JOINT_DC)
    assert result.generators.p == approx([60, 30, 10, 60, 0, 40], abs=1e-3)
    assert "all load: generator 2 (period 2)" in result.message


def test_too_little_load_trips_nothing(case):
    assert oefcore.solve(case.scaled(power_load=0), **JOINT_DC).status == "infeasible"
    with_some_load = case.changed("buses", 2, p_demand=1).changed("branches", 2, in_service=False)
    assert oefcore.solve(with_some_load, **JOINT_DC).status == "infeasible"


def test_every_outage_of_the_example_has_a_cost(small):
    case = small.replace(unserved_power_price=1000, unserved_gas_price=50)
    table = oefcore.sweep(case, scenarios=oefcore.outages(case), threads=1, **JOINT_DC).table
    tripped = [name for name, message in zip(table.name, table.message, strict=True) if "Tripped" in message]
    assert set(table.status) == {"optimal"}
    assert tripped == ["branch 1", "branch 4", "branch 7", "pipe 1"]


@pytest.mark.parametrize("lit", [[1, 0], [0, 1]])
@pytest.mark.parametrize(
    ("options", "lit_cost", "dark_cost"),
    [
        ({"network": "dc"}, 30 * 20 + 70 * 30, 0),
        ({"network": "ac", "window": 1}, 30 * 20 + 70 * 30, 0),
        ({"network": "dc", "secure": "branches"}, 30 * 20 + 70 * 30, 0),
        ({"pricing": "joint", "gas": "exact"}, 400 * 2 + 70 * 30, 100 * 2),
    ],
)
def test_a_period_without_any_bus_is_not_charged_as_a_market_alone(lit, options, lit_cost, dark_cost):
    """The pipe brings 400 at a price of 2, of which 100 are demand, and the rest makes 30 MW."""
    case = with_one_bus(gas_line(), periods={"buses.1.in_service": lit})
    result = oefcore.solve(case, **options)
    assert result.periods.objective == approx(np.where(lit, lit_cost, dark_cost), rel=1e-4, abs=1e-3)
    assert result.frame("generators", "p").sum(axis=1).tolist() == approx(np.multiply(lit, 100), abs=1e-3)


def test_a_case_without_any_bus_in_service_is_its_market():
    result = oefcore.solve(with_one_bus(gas_line()).changed("buses", in_service=0))
    assert (result.network, result.objective) == (None, approx(100 * 2))
