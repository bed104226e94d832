"""Security together with commitment, period weights, emission caps and the gas presolve."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog

from oefcore import check, load_case, solve
from tests.security import explicit
from tests.security.test_secure import two_lines, two_pipes

COMMITTED = [0, 1]  # both burn gas


def joint(case, **options):
    return solve(case, **{"network": "dc", "pricing": "joint", **options})


def violations(case, result):
    return [rule for rule in check(case, result, network="dc").rule if rule != "Weymouth law"]


def committed_system(seed, price):
    case = explicit.with_random_gas(explicit.random_grid(seed, price), seed)
    case = case.changed("generators", COMMITTED, committable=True, p_min=25)
    return case.changed("gas_units", no_load_burn=40)


def cost_of_schedule(case, on):
    off = [unit for unit, is_on in zip(COMMITTED, on, strict=True) if not is_on]
    case = case.changed("generators", off, p_min=0, p_max=0).changed("gas_units", no_load_burn=40 * np.array(on))
    return explicit.joint_cost(case)[0]


@pytest.mark.parametrize(("seed", "price"), [(0, 15.0), (1, None)])
def test_the_schedule_is_the_cheapest_secure_one(seed, price):
    case = committed_system(seed, price)
    cheapest = min(cost_of_schedule(case, on) for on in product([0, 1], repeat=len(COMMITTED)))
    result = joint(case, gap=1e-6)
    assert (result.status, result.objective) == ("optimal", pytest.approx(cheapest, rel=1e-5))
    assert result.bound <= cheapest * (1 + 1e-6)
    assert not violations(case, result)


@pytest.mark.parametrize("network", ["dc", "soc"])
@pytest.mark.parametrize("pricing", ["joint", "market"])
def test_a_unit_stays_off_if_one_pipe_cannot_carry_its_least_burn(pricing, network):
    """One pipe leaves 300 for the unit, and 150 at the peak of gas demand. It burns 200 at its least output."""
    case = two_pipes(periods={"gas_load": [1, 2.5]}).changed("generators", "gas", committable=True, p_min=20)
    result = joint(case, secure="gas", pricing=pricing, network=network)
    assert (result.status, result.gas_units.p) == ("optimal", pytest.approx([30, 0], abs=1e-3))


def test_the_diagnosis_of_a_schedule_names_the_outage():
    case = two_lines(local_max=35).changed("generators", 2, committable=True, p_min=10)
    result = joint(case, secure="branches")
    assert result.status == "infeasible"
    assert "branch south by 5 MW after the loss of branch north" in result.message


def test_no_committed_day_at_118_buses_survives_pipe_9_without_shedding():
    """Well 1 alone then feeds nodes 4 to 8. In hour 19 the ratings before any outage need more gas there than that."""
    case = load_case("ieee118_gas14_commitment")
    branches, units, hour = case.branches, case.gas_units, 18
    at_bus = np.eye(len(case.buses))
    incidence = at_bus[branches.from_bus - 1] - at_bus[branches.to_bus - 1]
    driven = incidence / (branches.x * branches.tap)[:, None]
    shift_factors = driven @ np.linalg.pinv(incidence.T @ driven)
    flows = shift_factors[:, np.append(case.generators.bus, case.batteries.bus) - 1]
    demand = case.buses.p_demand * case.periods.power_load[hour]
    burn = np.zeros(flows.shape[1])
    burn[units.generator - 1] = units.heat_rate * (units.node <= 8)
    lower = np.append(0 * case.generators.p_max, -case.batteries.charge_max)
    upper = np.append(case.generators.p_max, case.batteries.discharge_max)
    room = np.append(branches.rating + shift_factors @ demand, branches.rating - shift_factors @ demand)
    balance = np.ones((1, len(burn))), [demand.sum()]
    least_burn = linprog(burn, np.vstack([flows, -flows]), room, *balance, np.column_stack([lower, upper])).fun
    assert least_burn > case.wells.supply_max[0] - case.gas_nodes.demand[:8].sum() * case.periods.gas_load[hour]


@pytest.mark.parametrize("is_tied", [False, True])
def test_weights_count_in_costs_and_not_in_prices(is_tied):
    """An hour costs 2950, of which 250 is for 10 MW of overload. At half the load it costs 750."""
    case = two_lines(overload_price=25, periods={"hours": [2, 1], "weight": [3, 5], "power_load": [1, 0.5]})
    case = case.changed("generators", ramp_up=1000) if is_tied else case
    result = joint(case, secure="branches")
    assert (result.objective, result.overload_cost) == pytest.approx((6 * 2950 + 5 * 750, 6 * 250))
    assert result.at(1).contingencies.price[:2] == pytest.approx([25, 15], abs=1e-3)
    assert result.buses.price == pytest.approx([10, 50, 50, 10, 10, 10], abs=1e-3)
    assert not violations(case, result)


@pytest.mark.parametrize("seed", range(2))
def test_an_emission_cap_holds_beside_the_outages(seed):
    case = explicit.with_random_gas(explicit.random_grid(seed, 40.0), seed)
    case = case.changed("generators", emission=np.where(case.generators.cost_linear < 50, 1.0, 0.2))
    emitted = case.generators.emission @ joint(case).generators.p
    case = case.replace(emission_cap=0.9 * emitted)
    result = joint(case)
    assert (result.status, result.objective) == ("optimal", pytest.approx(explicit.joint_cost(case)[0], rel=1e-6))
    assert not violations(case, result)


@pytest.mark.parametrize("gas", ["conic", "exact"])
def test_a_pipe_may_turn_after_an_outage_though_its_way_is_forced_before(gas):
    """Gas from a passes b on its way to c. Without the first pipe, the well at c must feed b."""
    case = two_pipes().replace(
        gas_nodes={"id": ["a", "b", "c"], "pressure_min": 30, "pressure_max": 50, "demand": [0, 100, 50]},
        pipes={"id": [1, 2], "from_node": ["a", "b"], "to_node": ["b", "c"], "weymouth": [50, 5], "two_way": True},
        wells={"id": [1, 2], "node": ["a", "c"], "supply_max": 1000, "price": [2, 9]},
        contingencies=[{"id": "feeder", "table": "pipes", "element": 1}],
    )
    result = joint(case, gas=gas)
    assert (result.status, result.gas_units.burn[0]) == ("optimal", pytest.approx(5 * 40 - 100, abs=1e-2))
