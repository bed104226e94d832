"""The optimum against an enumeration of all schedules. OEFCORE_SCHEDULES=500 tries that many systems of each kind."""

import os
from math import inf

import pytest
from pytest import approx

import oefcore
from tests.commitment import oracle

SYSTEMS = int(os.environ.get("OEFCORE_SCHEDULES", "0"))


def agrees(data, pricing, tolerance, network="dc"):
    case, best = oracle.case_of(data), oracle.optimum(data, pricing)
    result = oefcore.solve(case, network=network, pricing=pricing, gap=tolerance / 2, threads=1)
    if best == inf:
        assert result.status == "infeasible"
        assert "generator" in result.message.lower()
        return
    assert (result.status, result.bound_scope) == ("optimal", "all"), result.message
    assert result.objective == approx(best, rel=tolerance, abs=1e-3)
    assert result.bound <= best + 1e-6 * abs(best) + 1e-3
    assert not oefcore.check(case, result, network="dc")


@pytest.mark.parametrize("seed", range(SYSTEMS or 14))
def test_a_grid_alone(seed):
    agrees(oracle.draw(seed, 5, gas=False), "joint", 1e-6)


@pytest.mark.parametrize("seed", range(SYSTEMS or 8))
def test_alike_units_whose_count_is_branched_on(seed):
    data = oracle.draw(3000 + seed, 5, gas=False)
    first, second = data["units"]
    shared = ("p_min", "p_max", "min_up", "min_down", "start_limit", "stop_limit")
    second.update({key: first[key] for key in shared})
    agrees(data, "joint", 1e-6)


@pytest.mark.parametrize("seed", range(SYSTEMS or 8))
def test_joint_pricing(seed):
    agrees(oracle.draw(1000 + seed, 4, gas=True), "joint", 1e-6, "soc" if seed % 2 else "dc")


@pytest.mark.parametrize("seed", range(SYSTEMS or 8))
def test_market_pricing(seed):
    agrees(oracle.draw(2000 + seed, 3, gas=True), "market", 2e-4)
