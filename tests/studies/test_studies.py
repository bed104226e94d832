"""Coupling, adding rows, looking at answers, comparing them, and outage studies."""

import inspect
import sys
from unittest import mock

import numpy as np
import pytest
from pytest import approx

import oefcore
from oefcore import plots
from tests.helpers import gas_line, with_one_bus

GRID = oefcore.Case(
    "grid", buses=[{"id": 1, "p_demand": 50}], generators={"id": ["a", "b"], "bus": 1, "cost_linear": 99}
)


@pytest.mark.parametrize(
    ("settings", "units", "rate"),
    [
        ({"gas_unit": "kg"}, {"efficiency": 0.5, "heating_value": 50}, 144),
        ({}, {"efficiency": 0.5, "heating_value": 50, "flow_unit": "kg/s"}, 0.04),
        ({}, {"efficiency": 0.4, "flow_unit": "MW"}, 2.5),
        (
            {},
            {
                "heat_rate": 7200,
                "heat_rate_unit": "kJ/kWh",
                "heating_value": 10,
                "heating_value_unit": "kWh/m³",
                "flow_unit": "m³/h",
            },
            200,
        ),
        (
            {},
            {"heat_rate": 7, "heating_value": 1000, "heating_value_unit": "Btu/scf", "flow_unit": "MMSCFD"},
            7e-3 * 24,
        ),
        ({"gas_unit": "MMBtu"}, {"heat_rate": 7000, "heat_rate_unit": "Btu/kWh"}, 7),
        ({"gas_unit": "1000 m3", "kg_per_gas_unit": 800}, {"efficiency": 0.5, "heating_value": 45}, 0.2),
        (
            {"gas_unit": "t"},
            {"efficiency": 0.5, "heating_value": 36, "heating_value_unit": "MJ/m3", "density": 0.8},
            0.16,
        ),
    ],
)
def test_coupling_in_peoples_units(settings, units, rate):
    case = oefcore.couple(GRID, gas_line(**settings), {"b": "a"}, non_fuel_cost=3, **units)
    assert case.gas_units.row("b") == {
        "generator": "b",
        "node": "a",
        "heat_rate": approx(rate),
        "non_fuel_cost": 3,
        "in_service": True,
        "no_load_burn": 0,
        "start_burn": 0,
    }


@pytest.mark.parametrize(
    ("units", "words"),
    [
        ({"efficiency": 50, "heating_value": 50}, "generator a.*a share"),
        ({"efficiency": 0.5}, "heating_value: is needed"),
        ({"efficiency": 0.5, "heating_value": 36, "heating_value_unit": "MJ/m3"}, "density: is needed"),
        ({"efficiency": 0.5, "heating_value": 50, "flow_unit": "kg/s"}, "in kg per hour"),
        ({"efficiency": 0.5, "heat_rate": 7}, "not both"),
        ({"efficiency": {"a": 0.5}, "heating_value": 50}, "generator b, efficiency"),
    ],
)
def test_bad_couplings(units, words):
    with pytest.raises(oefcore.CaseError, match=words):
        oefcore.couple(GRID, gas_line(gas_unit="kg"), {"a": "a", "b": "b"}, **units)


def test_rows_are_added():
    case = GRID.added("generators", id="c", bus=1, p_max=20, cost_linear=10).added(
        "batteries", [{"id": 1, "bus": 1, "energy_max": 5}]
    )
    assert (list(case.generators.p_min), len(case.batteries)) == ([0, 0, 0], 1)
    assert oefcore.solve(case, network="dc").objective == approx(20 * 10 + 30 * 99)
    for values, words in (
        ({"id": "a", "bus": 1}, "duplicate"),
        ({"id": "c", "bus": 1, "pmax": 3}, "pmax: no such column"),
    ):
        with pytest.raises(oefcore.CaseError, match=words):
            GRID.added("generators", **values)


def test_rows_by_id_and_indexed_frames(small):
    buses = oefcore.solve(small).buses
    assert buses.row(5)["price"] == buses.row("5")["price"] == buses.to_pandas(indexed=True).price[5] == buses.price[4]
    assert (list(buses.to_pandas().index), "price" in dir(buses)) == (list(range(9)), True)
    with pytest.raises(oefcore.CaseError, match="no row has the id 77"):
        buses.row(77)


def test_users_text_stays_text_in_a_notebook():
    attack = "<script>alert(1)</script>"
    case = with_one_bus(gas_line(demand=500, gas_unit=attack)).changed("pipes", id=attack).replace(name=attack)
    result, swept = oefcore.solve(case), oefcore.sweep(case, scenarios=[{"name": attack}])
    for shown in (
        case,
        case.pipes,
        result,
        result.limits,
        swept,
        oefcore.compare(result, oefcore.solve(case.scaled(1, 0.2))),
    ):
        assert ("<script" in shown._repr_html_(), "&lt;script&gt;" in shown._repr_html_()) == (False, True)


def test_compare():
    before = oefcore.solve(gas_line(demand=500))
    changes = oefcore.compare(before, oefcore.solve(gas_line(demand=500).changed("pipes", weymouth=20)))
    assert changes.summary.row("objective")["change"] == approx(-100 * 3)
    assert dict(zip(changes.wells.id, changes.wells.change, strict=True)) == approx({1: 100, 2: -100})
    assert changes.gas_nodes.row("b", "price")["change"] == approx(-3)
    assert np.isnan(changes.limits.row("pipes", 1, "weymouth", "price")["second"])
    assert "wells: 2 changes" in repr(changes)
    assert not len(oefcore.compare(before, before).gas_nodes)


def test_a_ranked_outage_study(tmp_path):
    case = gas_line(demand=500, unserved_gas_price=50)
    study = oefcore.sweep(case, scenarios=oefcore.outages(case), out=tmp_path)
    ranked = oefcore.load_sweep(tmp_path).ranked()
    assert dict(zip(ranked.name, ranked.change, strict=True)) == approx(
        {"well 2": 4500, "pipe 1": 1200, "well 1": 1200, "no outage": 0}, abs=1e-3
    )
    assert (ranked.name[0], oefcore.load_sweep(tmp_path).scenarios) == ("well 2", study.scenarios)


def test_a_scenario_overrides_a_profile():
    case = gas_line(periods={"wells.in_service": [1, 1], "wells.price": [2, 3]})
    assert oefcore.sweep(case, scenarios=[{"wells.2.price": 1}, {"wells.in_service": 0}]).table.objective == approx(
        [200, np.nan], nan_ok=True
    )


def test_scenarios_vary_options(small):
    swept = oefcore.sweep(small, scenarios={"network": ["dc", "soc"], "gap": [1e-3, 1e-5], "resolution": [4.0, 5.0]})
    assert ([result.network for result in swept], list(swept.table.asked_gap)) == (["dc", "soc"], [1e-3, 1e-5])
    with pytest.raises(oefcore.CaseError, match=r"scenario 1.*network"):
        oefcore.sweep(small, scenarios=[{"network": "acdc"}])


def test_a_longer_time_limit_solves_again_only_what_was_cut_short(medium, tmp_path, monkeypatch):
    module, scenarios = sys.modules["oefcore.studies.sweep"], [{"pricing": "joint"}, {"pricing": "market"}]
    monkeypatch.setattr(module, "solve_with", spy := mock.Mock(side_effect=module.solve_with))
    for limit, statuses, solves in ((0, "feasible", 2), (0, "feasible", 2), (100, "optimal", 3), (200, "optimal", 3)):
        swept = oefcore.sweep(medium, scenarios=scenarios, out=tmp_path, time_limit=limit)
        assert (list(swept.table.status), spy.call_count) == (["optimal", statuses], solves)


@pytest.mark.parametrize("name", [name for module in (oefcore, plots) for name in module.__all__ if name.islower()])
def test_a_docstring_explains_each_argument(name):
    function = getattr(oefcore, name, None) or getattr(plots, name)
    arguments = list(inspect.signature(function).parameters)
    assert len(arguments) == 1 or [name for name in arguments if f"{name}: " not in function.__doc__] == []
