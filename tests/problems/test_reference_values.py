"""Values from a separate CVXPY model of the same equations, and from published tables."""

import pytest
from pytest import approx

import oefcore
from benchmarks.peers import rows_of
from benchmarks.systems import pglib_file

CONGESTED = "pegase1354_gas48x4_congested"
# system, network, power load, gas load, the optimum, and the same cost at the joint dispatch
REFERENCES = [
    ("ieee9_gas7", "soc", 1, 1, 5159.89, 5159.89),
    ("ieee9_gas7", "soc", 1, 1.4, 5398.60, 6065.04),
    ("ieee9_gas7", "soc", 1, 1.6, 5845.17, 6105.23),
    ("ieee9_gas7", "soc", 1, 2, 6415.04, 6420.12),
    ("ieee9_gas7", "soc", 1.2, 1, 6435.12, 6435.12),
    ("ieee9_gas7", "soc", 1.2, 1.4, 6684.79, 7340.26),
    ("ieee9_gas7", "soc", 1.2, 1.6, 7267.36, 7670.17),
    ("ieee9_gas7", "soc", 1.2, 2, 7722.45, 7726.87),
    ("ieee118_gas14", "soc", 1, 1, 99132.97, 103155.10),
    ("ieee118_gas14", "soc", 1, 1.15, 102372.03, 103282.88),
    ("ieee118_gas14", "dc", 1, 1, 94280.80, 98667.00),
    ("ieee118_gas14", "dc", 1, 1.15, 96943.35, 98667.00),
    ("pegase1354_gas48x4", "soc", 1, 1, 1213397.26, 1213397.26),
    ("pegase1354_gas48x4", "soc", 1, 1.25, 1228607.98, 1229599.97),
]


@pytest.mark.parametrize(("name", "network", "power", "gas", "optimum", "at_joint"), REFERENCES)
def test_bi_level_and_joint(name, network, power, gas, optimum, at_joint):
    case = oefcore.load_case(name).scaled(power_load=power, gas_load=gas)
    result = oefcore.solve(case, network=network, solver="clarabel")
    assert result.status == "optimal"
    assert result.objective == approx(optimum, rel=1e-4)
    assert result.bound <= optimum * (1 + 1e-6)
    assert result.gap == approx((result.objective - result.bound) / result.objective, abs=1e-9)
    assert result.objective == approx(result.generation_cost + result.gas_payment)
    assert result.weymouth_gap < 1e-7
    assert oefcore.clear_gas_market(case, result.gas_units.burn).gas_payment == approx(result.gas_payment, rel=1e-6)

    joint = oefcore.solve(case, network=network, pricing="joint")
    assert joint.status == "optimal"
    assert joint.objective == approx(joint.generation_cost + joint.well_cost)
    assert joint.generation_cost + joint.gas_payment == approx(at_joint, rel=1e-4)


def test_congested_system_closes_within_its_known_range():
    case = oefcore.load_case(CONGESTED)
    result = oefcore.solve(case, time_limit=300)
    assert result.status == "optimal"
    assert result.bound <= 1218934
    assert 1218844 <= result.objective <= 1218934 * (1 + 1e-4)
    inlet, outlet = (
        result.gas_nodes.pressure[rows_of(case.gas_nodes.id, case.pipes[end])] for end in ("from_node", "to_node")
    )
    missed = inlet**2 - outlet**2 - result.pipes.flow * abs(result.pipes.flow) / case.pipes.weymouth**2
    assert result.weymouth_gap == approx(abs(missed).max() / 1000**2, abs=1e-14)


def test_no_time_gives_a_checked_answer_and_a_valid_bound():
    result = oefcore.solve(oefcore.load_case(CONGESTED), time_limit=0)
    assert result.status == "feasible"
    assert "time limit" in result.message
    assert result.bound <= 1218219 <= result.objective <= 1221588.94 * (1 + 1e-5)


@pytest.mark.parametrize(
    ("name", "soc", "relaxed", "dc"),
    [
        ("case9", 5296.692, 5296.666, 5216.027),
        ("case118", 129635.37, 129341.96, 125947.88),
        ("case118_ieee", 97372.83, 96335.86, 93132.68),
        ("case1354_pegase", 1259579.9, 1239132.2, 1218096.9),
    ],
)
def test_grids_alone(matpower_data, name, soc, relaxed, dc):
    case = oefcore.load_case(pglib_file(name) if "_" in name else matpower_data / f"{name}.m")
    for network, expected in (("soc", soc), ("relaxed", relaxed), ("dc", dc)):
        result = oefcore.solve(case, network=network)
        assert (result.status, result.objective) == ("optimal", approx(expected, rel=2e-6))


@pytest.mark.parametrize(("name", "network", "power", "gas", "optimum", "at_joint"), REFERENCES[:8])
def test_misocp_on_scip(name, network, power, gas, optimum, at_joint):
    case = oefcore.load_case(name).scaled(power, gas)
    result = oefcore.solve(case, method="misocp", solver="scip", gap=1e-3, time_limit=300)
    assert (result.status, result.method) == ("optimal", "misocp")
    assert result.solver in ("scip", "clarabel")  # the second where the gap closes before any binary is needed
    assert result.objective == approx(optimum, rel=1e-3)
    assert result.bound <= optimum * (1 + 1e-6)


def test_misocp_refines_a_coarse_resolution(small):
    result = oefcore.solve(small.scaled(gas_load=1.4), method="misocp", solver="scip", resolution=2, time_limit=300)
    assert (result.status, result.objective) == ("optimal", approx(5398.60, rel=1e-4))


def test_misocp_always_returns_an_answer(medium):
    result = oefcore.solve(medium, method="misocp", solver="scip", time_limit=2)
    assert result.bound <= 99132.98
    assert 99132.97 * (1 - 1e-4) <= result.objective <= 103155.10 * (1 + 1e-4)


def test_misocp_measures_its_gap_against_its_own_objective(small):
    # The joint objective, which counts all well costs, is three times as large, and must not widen the tolerance.
    case = small.scaled(gas_load=1.4)
    assert oefcore.solve(case, method="misocp", solver="scip", gap=0.03, time_limit=300).status == "optimal"
