"""Periods that count several times, and days that do not follow one another."""

import numpy as np
import pytest
from pytest import approx

import oefcore
from tests.helpers import gas_line
from tests.problems.test_periods import one_bus

DAYS = {"sample": ["winter", "winter", "summer", "summer"], "weight": [100, 100, 265, 265]}


def test_a_weight_multiplies_costs_but_not_levels_or_prices(tmp_path):
    battery = {"id": 1, "bus": 1, "energy_max": 20}
    case = one_bus([], periods={**DAYS, "buses.1.p_demand": [50, 130, 50, 50]}, batteries=[battery])
    result = oefcore.solve(case, network="dc", out=tmp_path)
    assert result.objective == approx(100 * (170 * 10 + 10 * 50) + 265 * 1000)
    assert result.buses.price == approx([10, 50, 10, 10])
    assert result.limits.row(1, "batteries", 1, "energy_max")["price"] == approx(40)
    assert result.totals().row("generators.p")["value"] == approx(100 * 180 + 265 * 100)
    assert not oefcore.check(case, result, network="dc")
    stored = oefcore.load_result(tmp_path).periods
    assert (list(stored.weight), list(stored.sample)) == (DAYS["weight"], DAYS["sample"])


def test_no_energy_and_no_ramp_passes_from_one_sample_to_the_next():
    case = one_bus([], periods={**DAYS, "buses.1.p_demand": [10, 10, 150, 150]})
    case = case.added("batteries", id=1, bus=1, energy_max=99).changed("generators", "cheap", ramp_up=1)
    result = oefcore.solve(case, network="dc")
    assert result.objective == approx(100 * 200 + 265 * 2 * (1000 + 2500))
    assert not oefcore.check(case, result, network="dc")


@pytest.mark.parametrize("pricing", ["joint", "market"])
def test_samples_cost_the_weighted_sum_of_their_own_solves(small, pricing):
    store = {"id": 1, "node": small.gas_nodes.id[2], "capacity": 300, "level_initial": 100, "level_final": 50}
    case = small.changed("pipes", line_pack=5).changed("generators", ramp_up=40).added("gas_stores", [store])
    periods = {"hours": np.array([1, 2, 3, 1]), "gas_load": np.array([1, 1.4, 0.7, 1.1])}
    options = {"network": "dc", "pricing": pricing, "gap": 1e-3}
    both = oefcore.solve(case.replace(periods=periods | DAYS), **options)
    days = [{name: values[day] for name, values in periods.items()} for day in (slice(2), slice(2, 4))]
    alone = [oefcore.solve(case.replace(periods=day), **options).objective for day in days]
    assert both.objective == approx(100 * alone[0] + 265 * alone[1], rel=2e-3)
    assert set(oefcore.check(case.replace(periods=periods | DAYS), both, network="dc").rule) <= {"Weymouth law"}


@pytest.mark.parametrize(
    "parts",
    [
        {"gas_stores": [{"id": 1, "node": "b", "capacity": 500}]},
        {"pipes": [{"id": 1, "from_node": "a", "to_node": "b", "weymouth": 100, "line_pack": 50}]},
    ],
)
def test_weights_may_differ_between_periods_that_share_gas(parts):
    """Gas bought in the period that counts once serves the one that counts three times."""
    case = gas_line(periods={"weight": [1, 3]}, **parts)
    result = oefcore.solve(case, gas="exact")
    assert result.objective == approx(2 * 200, rel=1e-5)
    assert result.gas_nodes.price[1::2] == approx([2, 2 / 3], rel=1e-3)
    assert not oefcore.check(case, result)


@pytest.mark.parametrize(
    ("periods", "words"),
    [({"weight": [1, 0]}, "positive"), ({"sample": list("aba")}, "stand together"), ({"sample": ["a", None]}, "empty")],
)
def test_bad_samples_are_refused(periods, words):
    with pytest.raises(oefcore.CaseError, match=words):
        gas_line(periods=periods)
