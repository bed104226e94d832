"""A result's status and solver say no more, and no less, than is so."""

import pytest
from pytest import approx

import oefcore
from tests.helpers import gas_line, with_one_bus


@pytest.mark.parametrize("network", ["dc", "soc", "relaxed", "ac"])
@pytest.mark.parametrize("periods", [{}, {"periods": {"power_load": [1, 0.5]}}])
def test_an_exact_cost_of_zero_is_optimal(network, periods):
    case = oefcore.Case(
        buses=[{"id": 1, "p_demand": 60, "v_min": 0.9, "v_max": 1.1}],
        generators={"id": ["wind", "peaker"], "bus": 1, "p_max": [100, 500], "cost_linear": [0, 80]},
        **periods,
    )
    result = oefcore.solve(case, network=network)
    assert (result.status, result.objective, result.gap) == ("optimal", approx(0, abs=1e-3), 0)


def test_a_cost_of_zero_is_optimal_under_market_pricing_too():
    result = oefcore.solve(with_one_bus(gas_line(), rival=0))
    assert (result.status, result.objective, result.gap) == ("optimal", approx(0, abs=1e-3), 0)


def test_the_solver_is_what_ran(small):
    cut_off = small.added("buses", id=99, p_demand=5)
    committed = small.changed("generators", committable=1)
    assert oefcore.solve(cut_off).solver == "none"
    assert oefcore.solve(small, network="ac").solver == "clarabel"
    assert oefcore.solve(small.scaled(gas_load=1.4), network="dc", method="misocp").solver == "scip"
    assert oefcore.solve(small, network="dc", method="misocp", pricing="joint").solver == "clarabel"
    assert oefcore.solve(committed, network="dc", pricing="joint").solver == "highs+clarabel"


@pytest.mark.parametrize("network", ["dc", "soc", "ac"])
def test_a_surplus_that_only_charging_and_discharging_at_once_would_absorb_has_no_answer(network):
    """Charging 20 MW and discharging 10 would waste the 10 MW too many, and leave the full battery as it is."""
    rates = {"charge_max": 20, "discharge_max": 20, "charge_efficiency": 0.5}
    case = oefcore.Case(
        buses=[{"id": 1, "p_demand": 50, "v_min": 1, "v_max": 1}],
        generators=[{"id": 1, "bus": 1, "p_min": 60, "p_max": 100, "cost_linear": 10}],
        batteries=[{"id": "north", "bus": 1, "energy_max": 5, "energy_initial": 5, **rates}],
        periods={"id": [1, 2]},
    )
    result = oefcore.solve(case, network=network)
    assert (result.status, result.objective) == ("infeasible", None)
    assert "north" in result.message
