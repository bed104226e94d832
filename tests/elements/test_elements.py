"""One tiny case for each optional element, with its value by arithmetic."""

import numpy as np
import pytest
from pytest import approx

import oefcore
from tests.helpers import gas_line, with_one_bus

A_TO_B, B_TO_A = {"id": 1, "from_node": "a", "to_node": "b"}, {"id": 1, "from_node": "b", "to_node": "a"}


def solved(case, **options):
    result = oefcore.solve(case, **options)
    assert result.status == "optimal", result.message
    assert not oefcore.check(case, result)
    return result


@pytest.mark.parametrize(
    ("parts", "cheap"),
    [
        ({}, 400),
        ({"pipes": [{**A_TO_B, "weymouth": 10, "flow_max": 250}]}, 250),
        ({"pipes": [{**A_TO_B, "weymouth": 10, "in_service": 0}]}, 0),
        ({"pipes": [{**B_TO_A, "weymouth": 10}]}, 0),
        ({"pipes": [{**B_TO_A, "weymouth": 10, "two_way": 1}]}, 400),
        ({"pipes": None, "valves": [B_TO_A]}, 600),
        ({"pipes": None, "valves": [{**B_TO_A, "two_way": 0}]}, 0),
        ({"pipes": None, "valves": [{**A_TO_B, "open": 0}]}, 0),
        ({"pipes": None, "regulators": [{**A_TO_B, "flow_max": 150}]}, 150),
        ({"pipes": None, "regulators": [{**B_TO_A, "bypass": 1}]}, 600),
        ({"pipes": None, "compressors": [{**A_TO_B, "ratio_max": 1.2, "flow_max": 120}]}, 120),
        ({"pipes": None, "compressors": [{**B_TO_A, "ratio_max": 1.2, "bypass": 1, "fuel_fraction": 0.1}]}, 600),
    ],
)
def test_how_much_cheap_gas_an_arc_lets_through(parts, cheap):
    assert solved(gas_line(600, **parts)).objective == approx(2 * cheap + 5 * (600 - cheap))


def test_chosen_directions_are_listed():
    result = solved(gas_line(100, pipes=[{**B_TO_A, "weymouth": 10, "two_way": 1}]))
    assert (result.pipes.direction.tolist(), result.pipes.flow) == ([-1], approx([-100]))
    assert result.bound_scope == "all"


def test_an_idle_pipe_is_turned_towards_the_unit():
    # At the joint dispatch the unit runs, so its pipe must point to it, whatever the table says.
    gas = gas_line(0, pipes=[{**B_TO_A, "weymouth": 10, "two_way": 1}]).changed("wells", 2, in_service=0)
    assert solved(with_one_bus(gas)).objective == approx(40 * 20 + 60 * 30, rel=1e-5)


def test_two_way_compressor_burns_fuel_backwards():
    result = solved(
        gas_line(90, pipes=None, compressors=[{**B_TO_A, "ratio_max": 1.2, "two_way": 1, "fuel_fraction": 0.1}])
    )
    assert (result.objective, result.compressors.flow, result.compressors.fuel) == (
        approx(200),
        approx([-100]),
        approx([10]),
    )


@pytest.mark.parametrize("size", [{"length": 5000, "friction": 0.01}, {"drag": 100}])
def test_pipes_and_resistors_by_size(size):
    units = {"pressure_unit": "bar", "sound_speed": 350, "kg_per_gas_unit": 1000}
    result = solved(gas_line(900, pipes=[{**A_TO_B, "diameter": 0.5, **size}], **units))
    kg_per_second = np.pi * 0.25**2 * np.sqrt((50e5**2 - 30e5**2) / 100) / 350
    assert result.pipes.flow == approx([kg_per_second * 3.6])


def test_ratio_limits():
    nodes = {"id": ["a", "b"], "pressure_min": [40, 10], "pressure_max": [40, 90], "demand": [0, 10]}
    boosted = gas_line(gas_nodes=nodes, pipes=None, compressors=[{**A_TO_B, "ratio_min": 1.5, "ratio_max": 1.5}])
    assert solved(boosted).gas_nodes.pressure == approx([40, 60])
    assert (
        16 - 1e-6
        <= solved(
            gas_line(gas_nodes=nodes, pipes=None, regulators=[{**A_TO_B, "ratio_min": 0.4, "ratio_max": 0.5}])
        ).gas_nodes.pressure[1]
        <= 20 + 1e-6
    )
    refused = oefcore.solve(boosted.changed("gas_nodes", "b", pressure_max=50))
    assert (refused.status, "pressure limits conflict" in refused.message) == ("infeasible", True)


def test_rising_well_cost():
    result = solved(gas_line(350).changed("wells", 1, price_slope=0.01))
    assert result.wells.supply == approx([300, 50], abs=1e-3)
    assert result.objective == approx(2 * 300 + 0.005 * 300**2 + 5 * 50)


def test_monopsony_on_a_rising_price():
    # The payment is 10 p·(2 + 0.01 p), whose slope meets the rival's 25 at p = 25; the joint dispatch goes on to 30.
    case = with_one_bus(gas_line(0).changed("wells", 1, price_slope=0.001), rival=25.0)
    result = solved(case, gap=1e-6)
    assert (result.gas_units.p, result.objective) == (approx([25], abs=0.1), approx(250 * 2.25 + 75 * 25, rel=1e-5))


def test_non_fuel_cost():
    result = solved(with_one_bus(gas_line()).changed("gas_units", non_fuel_cost=4))
    assert (result.objective, result.non_fuel_cost, result.generation_cost) == approx(
        (30 * 24 + 70 * 30, 120, 2100), rel=1e-5
    )


@pytest.mark.parametrize(("table", "element"), [("gas_units", "gas"), ("generators", "gas"), ("gas_nodes", "b")])
def test_a_unit_without_gas_does_not_run(table, element):
    result = solved(with_one_bus(gas_line()).changed(table, element, in_service=False))
    assert (result.objective, result.generators.p) == (approx(3000), approx([0, 100], abs=1e-5))


def test_unserved_demand_at_a_price():
    gas = solved(gas_line(1500, unserved_gas_price=9))
    assert (gas.objective, gas.gas_nodes.unserved, gas.unserved_cost) == (
        approx(800 + 5000 + 900),
        approx([0, 100]),
        approx(900),
    )
    power = solved(with_one_bus(gas_line(), load=700.0, unserved_power_price=1000))
    assert (power.buses.unserved, power.buses.price) == (approx([100], rel=1e-6), approx([1000]))
    assert power.objective == approx(100 * 50 + 500 * 30 + 100 * 1000)
    assert "go unserved, at bus 1" in power.message


def test_huge_limits_stand_for_none():
    case = (
        with_one_bus(gas_line(), rival=55.0)
        .changed("generators", p_max=1e9, q_min=-1e9, q_max=1e9)
        .changed("wells", supply_max=1e12)
    )
    assert solved(case.changed("pipes", flow_max=1e13), network="ac").objective == approx(4450, rel=1e-5)


@pytest.mark.parametrize(
    "gas",
    [
        gas_line(valves=[{**A_TO_B, "flow_max": 50}]),
        gas_line(compressors=[{**A_TO_B, "ratio_max": 1.5, "flow_max": 50}]).changed(
            "gas_nodes", pressure_min=[30, 50], pressure_max=[50, 60]
        ),
    ],
)
def test_a_pipe_that_can_have_no_pressure_drop(gas):
    # Only 50 of the cheap gas gets through, beside the pipe, so the unit pays 5, and the dear well holds it to 95 MW.
    result = solved(with_one_bus(gas, rival=55.0))
    assert (result.objective, result.gas_nodes.price) == (approx(95 * 50 + 5 * 55, rel=1e-6), approx([2, 5], rel=1e-6))


def test_a_bypass_that_would_starve_a_node_is_not_taken():
    # In bypass the compressor would level a and c, and so stop the flow through b.
    case = gas_line(
        gas_nodes={"id": list("abc"), "pressure_min": 30, "pressure_max": 50, "demand": [0, 20, 100]},
        pipes={"id": [1, 2], "from_node": list("ab"), "to_node": list("bc"), "weymouth": 10},
        compressors=[{"id": 1, "from_node": "c", "to_node": "a", "ratio_max": 2, "bypass": 1}],
        wells=[{"id": 1, "node": "a", "price": 2}],
    )
    assert solved(case).objective == approx(240)


@pytest.mark.parametrize("committable", [0, 1])
@pytest.mark.parametrize(("network", "cost_of_q"), [("dc", 0), ("soc", 3 * 20 + 0.5 * 20**2 + 2 * 20 + 7)])
def test_reactive_power_costs_nothing_on_a_dc_grid(network, cost_of_q, committable):
    limits = {"p_max": 100, "q_min": -30, "q_max": 30, "committable": committable}
    case = oefcore.Case(
        buses=[{"id": 1, "p_demand": 50, "q_demand": 20, "v_min": 1, "v_max": 1}],
        generators=[{"id": 1, "bus": 1, "cost_linear": 10, "q_cost_linear": 3, "q_cost_quadratic": 0.5, **limits}],
        cost_points={"generator": 1, "reactive": 1, "output": [0, 10], "cost": [7, 27]},
    )
    result = oefcore.solve(case, network=network)
    assert (result.status, result.objective) == ("optimal", approx(500 + cost_of_q))
