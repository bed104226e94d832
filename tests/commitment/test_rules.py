"""Each rule against arithmetic, with its refusal, its diagnosis and its line in `check`."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import oefcore
from oefcore import CaseError
from oefcore.tables.table import Table
from tests.commitment.systems import JOINT, states, two_units
from tests.helpers import edit, gas_line, with_one_bus


def test_costs_profits_and_losses():
    case = two_units([80, 20, 120]).changed("generators", "base", stop_cost=30, cost_fixed=100)
    result = oefcore.solve(case, **JOINT)
    assert states(result) == [1, 0, 1]
    assert result.start_cost == approx(1030)
    assert result.objective == approx(1030 + 200 + 800 + 1000 + 2000)
    assert result.buses.price == approx([10, 50, 50])
    assert result.generators.profit[::2] == approx([-600, -30, 4000 - 600], abs=1e-3)
    assert "lose" not in result.message
    assert "lose 500.00: generator base" in oefcore.solve(two_units([80]), **JOINT).message
    assert result.solver == "highs+clarabel"


@pytest.mark.parametrize("pricing", ["joint", "market"])
def test_idle_burn_is_paid_at_the_cleared_price(pricing):
    case = with_one_bus(gas_line(), load=20, periods={"hours": [2, 2]})
    case = case.changed("generators", "gas", committable=1, hours_initial=-1, p_min=10)
    result = oefcore.solve(case.changed("gas_units", no_load_burn=15, start_burn=40), **JOINT | {"pricing": pricing})
    assert result.gas_units.burn == approx([235, 215], rel=1e-4)
    assert result.gas_payment == approx(2 * 2 * (235 + 215), rel=1e-4)
    assert result.generators.profit[::2] == approx([-70, -30], abs=0.05)


def test_weights_count_starts_and_each_sample_starts_afresh():
    periods = {"sample": ["a", "a", "b", "b"], "weight": [3, 3, 1, 1]}
    result = oefcore.solve(two_units([80, 80, 80, 20], periods=periods), **JOINT)
    assert states(result) == [1, 1, 1, 0]
    assert result.objective == approx(3 * (500 + 1600) + 500 + 800 + 1000)


def test_an_emission_cap_switches_a_unit_off():
    case = two_units([60, 100, 70]).changed("generators", "base", emission=1).replace(emission_cap=140)
    result = oefcore.solve(case, **JOINT)
    assert sum(states(result)) == 2  # three hours at p_min would emit 150
    assert result.objective == approx(500 + 140 * 10 + 90 * 50)
    assert not oefcore.check(case, result, network="dc")


def test_security_keeps_a_local_unit_on():
    case = oefcore.Case(
        buses={"id": [1, 2], "p_demand": [0, 100]},
        branches={"id": [1, 2], "from_bus": 1, "to_bus": 2, "r": 0, "x": 0.1, "rating": 80},
        generators=[
            {"id": "far", "bus": 1, "p_min": 0, "p_max": 200, "cost_linear": 10},
            {"id": "near", "bus": 2, "p_min": 30, "p_max": 90, "cost_linear": 40, "committable": 1},
        ],
        periods={"power_load": [1, 0.5]},
    )
    assert states(oefcore.solve(case, **JOINT), "near") == [0, 0]
    secure = oefcore.solve(case, secure="branches", **JOINT)
    assert states(secure, "near") == [1, 0]
    assert (secure.status, secure.objective) == ("optimal", approx(700 + 1200 + 500))
    assert not oefcore.check(case, secure, network="dc")


def test_a_given_schedule_is_kept_and_a_relaxed_one_says_so():
    case = two_units([80, 60])
    given = oefcore.solve(case, commitment={"base": [0, 1]}, **JOINT)
    assert (given.objective, given.bound_scope) == (approx(4000 + 500 + 600), "commitment")
    assert oefcore.solve(case, commitment=given, **JOINT).objective == approx(given.objective)
    assert states(oefcore.solve(case, commitment=given.frame("generators", "on"), **JOINT)) == [0, 1]
    relaxed = oefcore.solve(case, commitment="relaxed", **JOINT)
    assert relaxed.objective == approx(1400 + 0.8 * 500)
    assert "relaxed" in relaxed.message
    assert "on or off" in oefcore.check(case, relaxed, network="dc").rule


@pytest.mark.parametrize(
    ("schedule", "words"),
    [
        ({"base": [1, 0.5]}, "generator base.*0 or 1"),
        ({"base": [1, 1, 1]}, "3 values for 2 periods"),
        ({"base": 1, "other": 1}, "generator other"),
        ({"peak": 1}, "generator base.*must give its state"),
        ({"base": 1, "peak": 0}, "generator peak.*not committable"),
        ("relax", "relaxed"),
    ],
)
def test_a_bad_schedule_is_refused(schedule, words):
    with pytest.raises(CaseError, match=words):
        oefcore.solve(two_units([80, 60]), commitment=schedule)


@pytest.mark.parametrize(
    ("file", "old", "new", "column"),
    [
        ("generators.csv", "77", "40", "start_limit"),
        ("generators.csv", "3.25", "-1", "min_up"),
        ("generators.csv", "spin", "other", "reserve_pool"),
        ("start_costs.csv", "900", "400", "cost"),
    ],
)
def test_bad_figures_are_refused_by_file_unit_and_column(tmp_path, file, old, new, column):
    steps = [{"generator": "base", "hours_off": 4, "cost": 900}]
    case = two_units([80], start_costs=steps, reserves=[{"id": "spin", "requirement": 0}])
    oefcore.save_case(case.changed("generators", "base", start_limit=77, min_up=3.25, reserve_pool="spin"), tmp_path)
    edit(tmp_path / file, old, new)
    with pytest.raises(CaseError) as caught:
        oefcore.load_case(tmp_path)
    (fault,) = caught.value.faults
    assert (fault.file.endswith(file), "base" in fault.element, fault.field) == (True, True, column)


@pytest.mark.parametrize(
    ("demand", "columns", "period", "rule"),
    [
        ([80, 250], {"hours_initial": -1, "min_down": 3}, 2, "min_down"),
        ([80, 20], {"hours_initial": 1, "min_up": 3}, 2, "min_up"),
        ([80, 20], {"must_run": 1}, 2, "must_run"),
        ([280, 80], {"start_limit": 60}, 1, "start_limit"),
        ([290, 20], {"hours_initial": 5, "stop_limit": 60}, 1, "stop_limit"),
        ([20, 80], {"hours_initial": 5, "p_initial": 90, "stop_limit": 60}, 1, "stop_limit"),
        ([80, 80], {"hours_initial": -1, "min_down": 2, "must_run": 1}, 1, "must_run"),
    ],
)
def test_an_infeasible_day_names_the_unit_the_period_and_the_rule(demand, columns, period, rule):
    result = oefcore.solve(two_units(demand).changed("generators", "base", **columns), **JOINT)
    assert (result.status, result.objective) == ("infeasible", None)
    assert all(words in result.message for words in ("base", f"period {period}", rule)), result.message


def test_the_diagnosis_tells_apart_low_demand_gas_and_a_battery():
    alone = two_units([80, 20]).changed("generators", "peak", in_service=0)
    assert "base in period 2 is off, and its p_min is above" in oefcore.solve(alone, **JOINT).message

    battery = {"id": "cell", "bus": 1, "energy_max": 1, "charge_max": 200, "discharge_max": 200}
    wasteful = alone.changed("generators", "base", must_run=1).added("batteries", **battery, charge_efficiency=0.5)
    message = oefcore.solve(wasteful, **JOINT).message
    assert all(words in message for words in ("base in period 2 is held on by must_run", "cell", "both ways")), message

    town = with_one_bus(gas_line(), load=550, periods={"hours": [1]}).changed("gas_units", start_burn=2000)
    message = oefcore.solve(town.changed("generators", "gas", committable=1, hours_initial=-1), **JOINT).message
    assert all(words in message for words in ("cause is the gas network", "generator gas")), message
    assert "has generator base off" in oefcore.solve(two_units([250]), commitment={"base": 0}, **JOINT).message


@pytest.mark.parametrize(("min_down", "status"), [(1, "optimal"), (2, "infeasible")])
def test_an_outage_starts_the_least_time_off_of_a_unit_that_must_run(min_down, status):
    case = two_units([80] * 4, periods={"generators.base.in_service": [1, 0, 1, 1]})
    result = oefcore.solve(case.changed("generators", "base", must_run=1, min_down=min_down), **JOINT)
    assert result.status == status
    if status == "infeasible":
        assert "base in period 3 cannot keep both must_run and its min_down" in result.message


def test_a_profit_without_a_price_is_said_to_be_unknown():
    assert "profit of generator base, peak is not known" in oefcore.solve(two_units([300]), **JOINT).message


def test_a_schedule_goes_by_its_labels():
    pd = pytest.importorskip("pandas")
    for schedule in (
        {"base": pd.Series([1, 0], index=[2, 1]), "peak": 1},
        {"base": {2: 1, 1: 0}},
        pd.DataFrame({"base": [0, 1]}).iloc[::-1],
    ):
        assert states(oefcore.solve(two_units([80, 60]), commitment=schedule, **JOINT)) == [0, 1]


@pytest.mark.parametrize(("column", "words"), [("min_up", "without committable"), ("reserve_cost", "reserve_pool")])
def test_figures_that_cannot_count_are_named(column, words):
    with pytest.warns(oefcore.CaseWarning, match=f"{words}, for generators peak"):
        two_units([80]).changed("generators", "peak", **{column: 2})


def test_a_given_schedule_that_breaks_a_rule_is_infeasible():
    case = two_units([80, 80]).changed("generators", "base", min_up=2)
    result = oefcore.solve(case, commitment={"base": [1, 0]})
    assert result.status == "infeasible"
    assert "base in period 2 breaks its min_up" in result.message


@pytest.mark.parametrize(
    ("columns", "rule", "amount"),
    [
        ({"min_up": 3}, "min_up", 2),
        ({"min_down": 1.5}, "min_down", 0.5),
        ({"must_run": 1}, "must_run", 1),
        ({"start_limit": 85}, "start_limit", 5),
        ({"stop_limit": 70}, "stop_limit", 10),
    ],
)
def test_check_finds_what_a_stricter_case_forbids(columns, rule, amount):
    case = two_units([80, 20, 90])
    result = oefcore.solve(case, **JOINT)
    assert not oefcore.check(case, result, network="dc")
    found = oefcore.check(case.changed("generators", "base", **columns), result, network="dc")
    assert (list(found.rule), list(found.amount)) == ([rule], [approx(amount)])


def with_reserve(requirement, **pool):
    case = two_units([95, 60], hours=[2, 0.5], reserves=[{"id": "r", "requirement": 0, **pool}])
    case = case.changed("generators", reserve_pool="r", reserve_cost=[1, 3], reserve_max=[np.inf, 10])
    return case.replace(periods=case.periods.to_dict() | {"reserves.r.requirement": requirement})


@pytest.mark.parametrize("requirement", [(3, 20), (12, 45), (30, 55)])
def test_reserve_prices_equal_finite_differences(requirement):
    result = oefcore.solve(with_reserve(requirement, shortage_price=35), **JOINT)
    for period, hours in enumerate(result.periods.hours):
        more = with_reserve(requirement + 0.5 * np.eye(2)[period], shortage_price=35)
        rise = oefcore.solve(more, commitment=result, **JOINT).objective - result.objective
        assert result.reserves.price[period] == approx(rise / 0.5 / hours, abs=1e-3)


def test_reserve_that_lacks_is_diagnosed_and_checked():
    result = oefcore.solve(with_reserve([20, 70]), **JOINT)
    assert result.status == "infeasible"
    assert "short in pool r in period 2 (10 MW)" in result.message
    result = oefcore.solve(with_reserve([20, 20]), **JOINT)
    assert result.reserves.price == approx([41, 1])  # a MW of room on base moves a MW to peak
    assert list(oefcore.check(with_reserve([20, 25]), result, network="dc").rule) == ["requirement"]
    boastful = replace(result, generators=Table(result.generators.to_dict() | {"reserve": np.array([20.0, 0, 20, 0])}))
    assert "p_max with reserve" in oefcore.check(with_reserve([20, 20]), boastful, network="dc").rule


def test_a_profit_at_no_price_has_no_total():
    """At a demand of 100 the unit is full, so one more MW cannot be had."""
    unit = {"id": "a", "bus": 1, "p_min": 20, "p_max": 100, "cost_linear": 10, "committable": True}
    case = oefcore.Case(buses=[{"id": 1, "p_demand": 0}], generators=[unit], periods={"buses.1.p_demand": [100, 50]})
    result = oefcore.solve(case, network="dc")
    totals = result.totals()
    assert "not known in full" in result.message
    assert np.isnan(dict(zip(totals.quantity, totals.value, strict=True))["generators.profit"])
