"""The presolve changes no cost, price or limit price. OEFCORE_REDUCIBLE sets how many random systems are tried."""

import os
from itertools import product

import numpy as np
import pytest
from pytest import approx

import oefcore
from oefcore.case.case import system_of
from oefcore.options import Options
from oefcore.problems.presolve.solve import reductions_of
from tests.problems.presolve.networks import limit_prices, reducible_system, without_presolve

SYSTEMS = int(os.environ.get("OEFCORE_REDUCIBLE", "4"))
OPTIONS = {"network": "dc", "gap": 1e-6, "threads": 1}
EXACT_JOINT = {**OPTIONS, "pricing": "joint", "gas": "exact"}
PRICE_TOLERANCE = {"abs": 5e-3, "rel": 5e-3}


def assert_same_prices(reduced, whole):
    assert reduced.objective == approx(whole.objective, rel=2e-5)
    assert reduced.gas_nodes.price == approx(whole.gas_nodes.price, abs=2e-3, nan_ok=True)


def assert_same_limit_prices(reduced, whole, but_for=None):
    found, expected = limit_prices(reduced), limit_prices(whole)
    for limit in found | expected:
        assert limit[1] == but_for or found.get(limit, 0.0) == approx(expected.get(limit, 0.0), **PRICE_TOLERANCE), (
            limit
        )


def assert_unchanged(solve, case, **options):
    reduced, whole = solve(case, **options), without_presolve(solve, case, **options)
    assert reduced.objective is not None, reduced.message
    assert_same_prices(reduced, whole)
    assert_same_limit_prices(reduced, whole)
    if options["gas"] == "exact":
        assert not oefcore.check(case, reduced, network="dc")


@pytest.mark.parametrize(("seed", "gas"), list(product(range(3 * SYSTEMS), ("conic", "exact"))))
def test_a_market_alone(seed, gas):
    case = reducible_system(seed)
    assert reductions_of(system_of(case), Options(gas=gas), None)
    assert_unchanged(oefcore.clear_gas_market, case, burn=4.0 * (seed % 10 + 1), gas=gas, gap=1e-6)


@pytest.mark.parametrize("seed", range(20, 20 + 2 * SYSTEMS))
def test_joint_pricing(seed):
    assert_unchanged(oefcore.solve, reducible_system(seed), **EXACT_JOINT)


@pytest.mark.parametrize(("seed", "gas"), list(product(range(40, 40 + 3 * SYSTEMS // 4), ("conic", "exact"))))
def test_market_pricing(seed, gas):
    case = reducible_system(seed)
    reduced = oefcore.solve(case, gas=gas, **OPTIONS)
    whole = without_presolve(oefcore.solve, case, gas=gas, **OPTIONS)
    assert_same_prices(reduced, whole)
    # On a price step, a gas limit's price goes by the side to which the burn is rounded. A generator's goes by the
    # gas limits that are held binding, among which the whole network may count an idle pipe.
    if not 0.01 < whole.generators.p[0] < 59.99:
        assert_same_limit_prices(reduced, whole, but_for="generators")


def with_a_store(case):
    return case.added("gas_stores", id="s", node="n1", capacity=30, injection_max=20, withdrawal_max=20)


def with_an_outage(case):
    return case.replace(periods={"gas_load": [0.8, 1.0, 1.1], "pipes.p0.in_service": [1, 0, 1]})


def with_commitment(case):
    return case.changed("generators", 1, committable=True, p_min=20.0, start_cost=5.0)


FIRST_ANSWER = {"gap": 0.1}  # with line pack the local solver finds at once what a search takes long to prove
DAYS = {
    "line pack": (lambda case: case, FIRST_ANSWER),
    "line pack from a given start": (lambda case: case.changed("gas_nodes", pressure_initial=50.0), FIRST_ANSWER),
    "steady periods": (lambda case: case, {"line_pack": False}),
    "a store": (with_a_store, {"line_pack": False}),
    "an outage": (with_an_outage, FIRST_ANSWER),
    "windows": (with_a_store, {"line_pack": False, "window": 2}),
    "commitment": (with_commitment, {"line_pack": False}),
}


@pytest.mark.parametrize("name", DAYS)
@pytest.mark.parametrize("seed", range(60, 60 + SYSTEMS // 2))
def test_several_periods(name, seed):
    change, options = DAYS[name]
    assert_unchanged(oefcore.solve, change(reducible_system(seed, periods=3)), **EXACT_JOINT | options)


HOURS = {
    "unserved gas": (lambda case: case.replace(unserved_gas_price=3.3), {}),
    "narrow valves": (lambda case: case.changed("valves", flow_max=45.0), {}),
    "narrow pipes": (lambda case: case.changed("pipes", flow_max=45.0), {}),
    "gas outages": (lambda case: case, {"secure": "gas"}),
}


@pytest.mark.parametrize("name", HOURS)
@pytest.mark.parametrize("seed", range(80, 80 + SYSTEMS // 2))
def test_limits_and_outages(name, seed):
    change, options = HOURS[name]
    assert_unchanged(oefcore.solve, change(reducible_system(seed)), **EXACT_JOINT, **options)


def test_a_sweep():
    case = reducible_system(1)
    scenarios = [{"wells.1.price": 3.0}, {"pipes.p0.weymouth": 1.0}]
    results = oefcore.sweep(case, scenarios=scenarios, **EXACT_JOINT)
    changed = case.changed("wells", 1, price=3.0), case.changed("pipes", "p0", weymouth=1.0)
    for reduced, own in zip(results, changed, strict=True):
        whole = without_presolve(oefcore.solve, own, **EXACT_JOINT)
        assert_same_prices(reduced, whole)
        assert_same_limit_prices(reduced, whole)
    assert np.ptp(results.table.objective) > 1
