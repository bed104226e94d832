"""Stores that are held back, limits on totals, and the gas in pipes."""

import numpy as np
import pytest
from pytest import approx

import oefcore
from tests.formats.test_format_numbers import case_format
from tests.helpers import gas_line, with_one_bus
from tests.problems.test_periods import one_bus

FAST = {"network": "dc", "threads": 1}


def test_a_least_level_by_period():
    """20 of the battery's 50 MWh must wait for the cheap hour."""
    battery = {"id": 1, "bus": 1, "energy_max": 50, "energy_initial": 50}
    free = one_bus([160, 50], batteries=[battery])
    case = free.with_profile("batteries", "energy_min", {1: [20, 0]})
    result = oefcore.solve(case, **FAST)
    assert result.objective == approx(1000 + 30 * 50 + 30 * 10)
    assert result.limits.row(1, "batteries", 1, "energy_min")["price"] == approx(40)
    assert not oefcore.check(case, result, network="dc")
    assert list(oefcore.check(case, oefcore.solve(free, **FAST), network="dc").rule) == ["energy_min"]


def test_a_least_level_of_gas():
    store = {"id": 1, "node": "b", "capacity": 100, "level_initial": 100}
    free = gas_line(gas_stores=[store], periods={"gas_nodes.b.demand": [500, 100]})
    case = free.with_profile("gas_stores", "level_min", {1: [70, 0]})
    result = oefcore.solve(case)
    assert result.objective == approx(2 * 400 + 5 * 70 + 2 * 30)
    assert result.limits.row(1, "gas_stores", 1, "level_min")["price"] == approx(3, rel=1e-4)
    assert "level_min" in oefcore.check(case, oefcore.solve(free)).rule
    slow = case.changed("gas_stores", level_initial=0, injection_max=10)
    assert "gas store 1 in period 1" in oefcore.solve(slow).message


def test_what_is_left_is_credited_whatever_the_hours():
    """At a value of 30 the battery fills at 10, and empties in place of 50."""
    battery = {"id": 1, "bus": 1, "energy_max": 40, "energy_initial": 0, "energy_value": 30}
    result = oefcore.solve(one_bus([50, 110], [1, 2], batteries=[battery]), **FAST)
    assert result.objective == approx(90 * 10 + 200 * 10 - 20 * 30)
    assert result.buses.price == approx([10, 30])
    assert "The generation cost is after a credit of 600.00 for what is left in batteries." in result.message


@pytest.mark.parametrize("pricing", ["joint", "market"])
def test_the_value_of_stored_gas_sets_its_price(pricing):
    """The pipe brings 400 at 2, and the store gives the rest of the 500 that are burnt, at its value of 3."""
    store = {"id": 1, "node": "b", "capacity": 900, "level_initial": 900, "level_value": 3}
    gas = gas_line(demand=0, gas_stores=[store], periods={"hours": [2, 1]})
    result = oefcore.solve(with_one_bus(gas, load=50, rival=99), pricing=pricing, **FAST)
    assert result.gas_units.price == approx([3, 3], rel=1e-3)
    assert result.objective == approx(3 * 500 * 3 if pricing == "market" else 3 * 400 * 2 - 600 * 3, abs=1)
    assert "The well cost is after a credit of 1,800.00" in result.message


@pytest.mark.parametrize(
    ("columns", "words"), [({"level_min": 60}, "60 is above capacity"), ({"level_value": 3}, "needs level_initial")]
)
def test_bad_stores_are_refused(columns, words):
    with pytest.raises(oefcore.CaseError, match=words):
        gas_line(gas_stores=[{"id": 1, "node": "b", "capacity": 50, **columns}])


def test_each_new_input_needs_format_3(tmp_path):
    case = one_bus([50, 50], batteries=[{"id": 1, "bus": 1, "energy_max": 5, "energy_initial": 0}])
    assert case_format(case, tmp_path) == 2
    for changed in (
        case.with_profile("batteries", "energy_min", {1: [0, 1]}),
        case.changed("batteries", energy_value=1),
        case.changed("generators", energy_max=1),
        case.changed("generators", emission=1).replace(emission_cap=0),
        case.replace(periods={"weight": [1, 2]}),
        case.replace(periods={"sample": ["=a", "b"]}),
    ):
        assert case_format(changed, tmp_path) == 3
        assert oefcore.load_case(tmp_path).periods.to_dict().keys() == changed.periods.to_dict().keys()
    assert list(oefcore.load_case(tmp_path).periods.sample) == ["=a", "b"]


def coal_and_gas(**settings):
    """Coal costs 10 and emits 1. Gas costs 20 and emits 0.4. The periods count 6 and 4 hours, for 240 MWh."""
    periods = {"hours": [2, 1], "weight": [3, 4], "buses.1.p_demand": [20, 30]}
    case = with_one_bus(gas_line(demand=0), rival=10, periods=periods).changed("generators", emission=[0.4, 1])
    return case.replace(**settings)


@pytest.mark.parametrize("pricing", ["joint", "market"])
@pytest.mark.parametrize("network", ["dc", "soc"])
def test_an_emission_cap(pricing, network):
    case = coal_and_gas(emission_cap=180)
    result = oefcore.solve(case, pricing=pricing, network=network, threads=1)
    assert (result.status, result.objective) == ("optimal", approx(140 * 10 + 100 * 20, rel=1e-4))
    assert result.limits.row(1, "settings", "", "emission_cap")["price"] == approx(10 / 0.6, rel=1e-3)
    assert result.buses.price == approx([10 + 10 / 0.6] * 2, rel=1e-3)
    assert "emission_cap" not in oefcore.check(case, result).rule
    tighter = oefcore.check(case.replace(emission_cap=170), result)
    assert tighter.amount[tighter.rule == "emission_cap"] == approx([10], rel=1e-3)


@pytest.mark.parametrize("pricing", ["joint", "market"])
def test_an_emission_price_and_an_energy_limit(pricing):
    priced = oefcore.solve(coal_and_gas(emission_price=20), pricing=pricing, **FAST)
    assert priced.objective == approx(240 * (20 + 0.4 * 20), rel=1e-4)
    case = coal_and_gas().changed("generators", "oil", energy_max=40)
    result = oefcore.solve(case, pricing=pricing, **FAST)
    assert result.objective == approx(40 * 10 + 200 * 20, rel=1e-4)
    assert result.limits.row(1, "generators", "oil", "energy_max")["price"] == approx(10, rel=1e-3)
    assert "energy_max" not in oefcore.check(case, result).rule
    assert "energy_max" in oefcore.check(case.changed("generators", "oil", energy_max=39), result).rule


@pytest.mark.parametrize("pricing", ["joint", "market"])
def test_totals_are_priced_as_finite_differences(small, pricing):
    case = small.replace(periods={"hours": [1, 3], "power_load": [0.8, 1.1]})
    options = {"pricing": pricing, "threads": 1, "gap": 1e-6}
    made = case.periods.hours @ oefcore.solve(case, **options).generators.p.reshape(2, -1)
    largest, second = np.argsort(-made)[:2]
    case = case.changed("generators", emission=np.eye(len(made))[largest])
    name = case.generators.id[second]

    def solved(cap, energy):
        limited = case.replace(emission_cap=0.9 * made[largest] + cap)
        return oefcore.solve(limited.changed("generators", name, energy_max=0.9 * made[second] + energy), **options)

    limits = solved(0, 0).limits
    for key, step in ((("settings", "", "emission_cap"), (1, 0)), (("generators", name, "energy_max"), (0, 1))):
        saving = (solved(*np.negative(step)).objective - solved(*step).objective) / 2
        assert saving > 0.1
        assert limits.row(1, *key)["price"] == approx(saving, rel=1e-2)


@pytest.mark.parametrize("options", [{"pricing": "joint"}, {"pricing": "market"}, {"window": 1}])
def test_an_emission_price_is_priced_as_a_finite_difference(small, options):
    case = small.replace(periods={"hours": [1, 3], "weight": 2, "power_load": [0.8, 1.1]})
    case = case.changed("generators", emission=[1, 0.4, 0.7])

    def solved(price):
        return oefcore.solve(case.replace(emission_price=price), network="dc", threads=1, gap=1e-6, **options)

    limits = solved(5).limits
    rows = [limits.row(period, "settings", "", "emission_price") for period in (1, 2)]
    saving = (solved(5.1).objective - solved(4.9).objective) / 0.2
    assert [row["value"] for row in rows] == [5, 5]
    assert 2 * rows[0]["price"] + 6 * rows[1]["price"] == approx(saving, rel=1e-3)


def test_a_cap_holds_in_a_single_hour_and_is_saved(tmp_path):
    case = coal_and_gas(emission_cap=70, periods=None)
    oefcore.solve(case, pricing="joint", **FAST).save(tmp_path)
    assert oefcore.load_result(tmp_path).limits.row("settings", "", "emission_cap")["value"] == 70


def test_the_diagnosis_names_a_total():
    too_tight = coal_and_gas(emission_cap=50)
    for case, words in (
        (too_tight, "emission_cap 50 t"),
        (too_tight.changed("generators", "oil", p_min=15), "cannot keep the emission_cap"),
        (coal_and_gas().changed("generators", energy_max=100), "energy_max 100 MWh"),
    ):
        result = oefcore.solve(case, **FAST)
        assert (result.status, words in result.message) == ("infeasible", True), result.message


def test_a_cap_on_nothing_is_named():
    with pytest.warns(oefcore.CaseWarning, match="no generator has an emission"):
        one_bus([1], emission_cap=5)


def sized(**columns):
    pipe = {"id": 1, "from_node": "a", "to_node": "b", "length": 50e3, "diameter": 0.8, "friction": 0.01, **columns}
    units = {"sound_speed": 350, "kg_per_gas_unit": 1000, "pressure_unit": "bar"}
    return gas_line(demand=20, pipes=[pipe], periods={"wells.price": [200, 600]}, **units)


@pytest.mark.parametrize(("line_pack", "held", "cost"), [(None, 20.5165, 8000), (0, 0, 16000), (9, 9, 8000)])
def test_a_pipe_given_by_size_holds_its_volume(line_pack, held, cost, tmp_path):
    """25,133 m³ over (350 m/s)² are 20.5 t for each bar, so both hours' gas is bought in the first."""
    oefcore.save_case(sized(line_pack=line_pack), tmp_path)
    case = oefcore.load_case(tmp_path)
    result = oefcore.solve(case, gas="exact")
    assert result.objective == approx(cost, rel=1e-4)
    assert result.pipes.line_pack[0] == approx(held * result.gas_nodes.pressure[:2].mean(), rel=1e-4)
    assert not oefcore.check(case, result)


@pytest.mark.parametrize(("service", "holder"), [([1, 0, 1], 0), ([0, 1, 1], 2)])
def test_a_pipe_that_is_out_reports_the_gas_that_it_keeps(service, holder):
    case = gas_line().changed("pipes", line_pack=10).with_profile("pipes", "in_service", {1: service})
    held = oefcore.solve(case, gas="exact").pipes.line_pack
    assert held[service.index(0)] == held[holder] >= 10 * 30
