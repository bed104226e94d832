"""Random systems against a model with one explicit copy of the network for each outage."""

from itertools import product

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from oefcore import check, clear_gas_market, solve
from tests.security import explicit

SEEDS = st.integers(0, 10**6)
PRICES = st.sampled_from([None, 15.0, 200.0])


def joint(case, **options):
    return solve(case, network="dc", pricing="joint", **options)


def skipped(result):
    return set(result.contingencies.id[result.contingencies.status == "skipped"])


def assert_equals_the_copies(case):
    result = joint(case)
    expected, expected_skips = explicit.joint_cost(case)
    if expected == np.inf:
        assert result.status == "infeasible"
        return
    assert result.status == "optimal"
    assert result.objective == pytest.approx(expected, rel=1e-6)
    assert skipped(result) == expected_skips
    assert not [rule for rule in check(case, result, network="dc").rule if rule != "Weymouth law"]


@settings(max_examples=25)
@given(SEEDS, PRICES)
def test_branch_outages(seed, price):
    assert_equals_the_copies(explicit.random_grid(seed, price))


@settings(max_examples=6)
@given(SEEDS, PRICES)
def test_gas_and_branch_outages(seed, price):
    assert_equals_the_copies(explicit.with_random_gas(explicit.random_grid(seed, price), seed))


@pytest.mark.parametrize("options", [{}, {"window": 2}])
@pytest.mark.parametrize("is_tied", [False, True])
def test_each_period_has_its_own_network(is_tied, options):
    case = explicit.random_grid(4, 40.0, periods=3)
    last = case.branches.id[-1]
    hourly = [
        case.replace(periods=None).scaled(load).changed("branches", last, in_service=on)
        for load, on in zip(case.periods.power_load, case.periods[f"branches.{last}.in_service"], strict=True)
    ]
    costs, skips = zip(*map(explicit.joint_cost, hourly), strict=True)
    if is_tied:  # by ramps that never bind
        case = case.changed("generators", ramp_up=1000, ramp_down=1000)
    result = joint(case, **options)
    assert result.periods.objective == pytest.approx(costs, rel=1e-6)
    assert [skipped(result.at(period)) for period in case.periods.id] == list(skips)
    assert not check(case, result, network="dc")


@settings(max_examples=6)
@given(SEEDS, st.booleans())
def test_prices_are_finite_differences(seed, with_gas):
    case = explicit.random_grid(seed, 40.0)
    case = explicit.with_random_gas(case, seed) if with_gas else case
    result, step = joint(case), 0.01
    for bus in case.buses.id[:4]:
        more = joint(case.changed("buses", bus, p_demand=case.buses.p_demand[bus] + step))
        assert result.buses.price[bus] == pytest.approx((more.objective - result.objective) / step, abs=0.05)
    limits = result.limits
    for row in np.flatnonzero(limits["table"] == "branches")[:4]:
        eased = joint(case.changed("branches", limits.id[row], **{limits.limit[row]: limits.value[row] + step}))
        assert limits.price[row] == pytest.approx((result.objective - eased.objective) / step, abs=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_market_pricing_equals_a_scan(seed):
    case = explicit.with_random_gas(explicit.random_grid(seed, 40.0), seed, units=1)
    output, cost, rows, _ = explicit.secure_model(case)
    most = cp.Problem(cp.Maximize(output[0]), rows + explicit.gas_rows(case, explicit.burn_of(case, output))[0])
    most = most.solve(cp.CLARABEL) - 1e-5
    fixed = cp.Parameter()
    rest = cp.Problem(cp.Minimize(cost), [*rows, output[0] == fixed])

    def total(megawatts):
        fixed.value = megawatts
        return rest.solve(cp.CLARABEL) + clear_gas_market(case, 6 * megawatts).gas_payment

    result = solve(case, network="dc", gap=1e-5)
    found = min(result.gas_units.p[0], most)
    scanned = min(map(total, np.linspace(0, most, 15)))
    assert result.status == "optimal"
    assert result.gas_units.p[0] <= most + 1e-3
    assert result.objective == pytest.approx(total(found), rel=1e-4)
    assert result.objective <= scanned * (1 + 2e-5)


@pytest.mark.parametrize("seed", range(3))
def test_two_way_pipes_may_turn_after_an_outage(seed):
    case = explicit.with_random_gas(explicit.random_grid(seed, 40.0), seed, units=1, two_way=True)
    case = case.replace(contingencies={"id": ["a", "b", "c"], "table": "pipes", "element": [0, 4, 6]})
    turnings = [np.array([3, 5])[list(chosen)].tolist() for chosen in product([False, True], repeat=2)]
    burn = cp.Variable(1, nonneg=True)

    def most(name):
        rows = (explicit.gas_rows(case, burn, name, turned)[0] for turned in turnings)
        return max(cp.Problem(cp.Maximize(burn[0]), own).solve(cp.CLARABEL) for own in rows)

    limit = min(value for value in map(most, "abc") if value >= 0) / 6
    capped = case.changed("generators", 0, p_max=min(limit, case.generators.p_max[0]))
    result = joint(case)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(joint(capped, secure="none").objective, rel=1e-4)
