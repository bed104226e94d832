import dataclasses

import numpy as np
import pytest
from pypower.api import ppoption, runpf
from pytest import approx

import oefcore
from benchmarks import pglib
from benchmarks.peers import pypower_case, rows_of
from benchmarks.systems import pglib_file
from tests.helpers import gas_line

SYSTEMS = {"ieee9_gas7": 5159.89, "ieee118_gas14": 99132.97, "pegase1354_gas48x4": 1213397.26}


@pytest.mark.parametrize(("name", "soc"), SYSTEMS.items())
def test_ac_answers_are_operating_points(name, soc):
    case = oefcore.load_case(name)
    result = oefcore.solve(case, network="ac")
    assert result.ac_mismatch_mva < 0.01
    assert result.weymouth_gap < 1e-7
    assert result.objective == approx(soc, rel=0.01)
    assert soc * (1 - 0.03) <= result.bound <= soc
    assert not oefcore.check(case, result)


@pytest.mark.parametrize("pricing", ["market", "joint"])
def test_ac_burn_stays_on_its_side_of_the_step(small, pricing):
    case = small.scaled(gas_load=1.4)
    result = oefcore.solve(case, network="ac", pricing=pricing)
    assert not oefcore.check(case, result)
    assert result.gas_units.p == approx([159.25 if pricing == "market" else 200], abs=0.01)
    assert result.gas_units.price == approx([1.68 / 0.98 if pricing == "market" else 2.28], rel=1e-5)


@pytest.mark.parametrize(
    "name", ["case5_pjm", "case30_ieee", "case89_pegase", "case300_ieee", "case118_ieee__api", "case24_ieee_rts__sad"]
)
def test_pglib_published_values(name):
    row = pglib.compare(name, pglib.published()[name])
    assert row["met"] == "yes", row


@pytest.mark.parametrize("name", ["case14_ieee", "case89_pegase", "case300_ieee"])
def test_an_independent_power_flow_lands_on_our_voltages(name):
    case = oefcore.load_case(pglib_file(name))
    result, grid = oefcore.solve(case, network="ac"), pypower_case(case)
    grid["gen"][:, 1], grid["gen"][:, 5] = (
        result.generators.p,
        result.buses.voltage[rows_of(case.buses.id, case.generators.bus)],
    )
    with np.errstate(all="ignore"):
        flow, converged = runpf(grid, ppoption(VERBOSE=0, OUT_ALL=0))
    assert converged
    assert flow["bus"][:, 7] == approx(result.buses.voltage, abs=1e-5)
    assert flow["bus"][:, 8] == approx(result.buses.angle, abs=5e-3)
    assert flow["branch"][:, 13] == approx(result.branches.p_from, abs=0.05)


def test_soc_points_to_ac(medium):
    infeasible = oefcore.solve(oefcore.load_case(pglib_file("case118_ieee__api")))
    assert (infeasible.status, "loop approximation" in infeasible.message, '"ac"' in infeasible.message) == (
        "infeasible",
        True,
        True,
    )
    loose = oefcore.solve(medium)
    violations = oefcore.check(medium, loose)
    assert '"ac"' in loose.message
    assert violations.amount[violations.rule == "AC balance"].max() == approx(loose.ac_mismatch_mva)


def test_exact_pressures_by_arithmetic():
    result = oefcore.solve(gas_line(300).changed("gas_nodes", "a", pressure_min=50))
    assert result.gas_nodes.pressure == approx([50, 40], abs=1e-6)
    assert (result.objective, result.extra_well_cost) == (approx(600), approx(0, abs=1e-5))


def test_no_exact_flow_names_the_pipe_and_the_throttling():
    # From 50 the flow arrives at 40, but the node takes 35 at most.
    case = gas_line(300).changed("gas_nodes", "a", pressure_min=50).changed("gas_nodes", "b", pressure_max=35)
    result = oefcore.solve(case)
    assert result.weymouth_gap == approx((40**2 - 35**2) / 50**2, rel=1e-5)
    assert "pipe 1 by 5 " in result.message
    assert oefcore.check(case, result).rule.tolist() == ["Weymouth law"]


def test_extra_well_cost_of_the_exact_flow():
    # The fixed pressures push exactly 400 from the dear well, which the cone flow would leave idle.
    case = (
        gas_line(500).changed("wells", price=[5, 2]).changed("gas_nodes", pressure_min=[50, 30], pressure_max=[50, 30])
    )
    result = oefcore.solve(case)
    assert result.wells.supply == approx([400, 100], abs=1e-4)
    assert (result.well_cost, result.extra_well_cost) == (approx(1000), approx(1200, rel=1e-6))
    assert result.gas_nodes.price[1] == approx(2)


def test_a_flow_that_must_reverse_is_named():
    # Equal parallel paths a-b-d and a-c-d, with all the demand at b: the exact flow comes back from d to b.
    case = oefcore.Case(
        gas_nodes={"id": list("abcd"), "pressure_min": 10, "pressure_max": 50, "demand": [0, 100, 0, 0]},
        pipes={"id": list("wxyz"), "from_node": list("aabc"), "to_node": list("bcdd"), "weymouth": 10},
        wells=[{"id": 1, "node": "a", "price": 2}],
    )
    result = oefcore.solve(case)
    around = 100 / (1 + np.sqrt(3))
    assert result.pipes.flow == approx([100 - around, around, -around, around], abs=1e-3)
    assert "in pipe y" in result.message


@pytest.mark.parametrize(
    ("table", "column", "row", "change", "expected"),
    [
        ("generators", "p", 0, 3.0, ("buses", "1", "active balance", 3.0)),
        ("branches", "q_to", 1, 2.0, ("branches", "2", "AC flow law", 2.0)),
        ("generators", "p", 1, 1.0, ("generators", "2", "p_max", 1.0)),
        ("wells", "supply", 0, 10.0, ("gas_nodes", "7", "balance", 10.0)),
        ("gas_units", "burn", 0, 8.0, ("gas_units", "2", "heat rate", 8.0)),
        ("compressors", "fuel", 0, 4.0, ("compressors", "1", "fuel", 4.0)),
    ],
)
def test_check_finds_what_is_changed_in_the_tables(small, table, column, row, change, expected):
    result = oefcore.solve(small, network="ac")
    columns = getattr(result, table).to_dict()
    columns[column][row] += change
    found = oefcore.check(small, dataclasses.replace(result, **{table: oefcore.Table(columns)}))
    amounts = dict(zip(zip(found.table, found.id, found.rule, strict=True), found.amount, strict=True))
    assert amounts[expected[:3]] == approx(expected[3], abs=0.01)


def test_check_refuses_another_case_or_no_answer(small, medium):
    for case, result in ((medium, oefcore.solve(small)), (small, oefcore.solve(small.scaled(9)))):
        with pytest.raises(oefcore.CaseError):
            oefcore.check(case, result)
