"""Market pricing where arcs may turn, against a scan over the output and all directions.

OEFCORE_TURNING sets how many random networks are tried.
"""

import os
from functools import cache

import pytest
from pytest import approx

import oefcore
from tests.direction_oracle import Scan, has_exact_flow, turning_system
from tests.problems.presolve.networks import reducible_system, without_presolve

PAST_AN_EDGE = (5, 55)  # the best burn lies beyond what a good answer's directions can carry
SEEDS = sorted({*range(10, 10 + int(os.environ.get("OEFCORE_TURNING", "8"))), *PAST_AN_EDGE})
TOLERANCE = 2e-4  # the gap, and the scan's resolution


@cache
def scanned(seed):
    scan = Scan(turning_system(seed))
    return scan, scan.points()


def allowed_below(cost, points, case, gas):
    cheaper = [point for point in points if point.cost < cost * (1 - TOLERANCE)]
    return [point for point in cheaper if gas == "conic" or has_exact_flow(case, point.output)]


@pytest.mark.parametrize("gas", ["conic", "exact"])
@pytest.mark.parametrize("seed", SEEDS)
def test_the_answer_is_the_best_of_the_scan(seed, gas):
    scan, points = scanned(seed)
    result = oefcore.solve(scan.case, network="dc", gas=gas, threads=1)
    if result.status == "infeasible":
        assert not allowed_below(float("inf"), points, scan.case, gas)
        return
    # An answer on the edge of what some directions carry may be past it by a solver's rounding.
    output = result.generators.p[1]
    assert result.objective == approx(min(scan.at(output * share).cost for share in (1, 1 - 1e-5)), rel=TOLERANCE)
    assert not allowed_below(result.objective, points, scan.case, gas)
    assert gas == "conic" or not oefcore.check(scan.case, result, network="dc")


@pytest.mark.parametrize("stop", [{"gap": 0.02}, {"time_limit": 0}], ids=["wide gap", "no time"])
@pytest.mark.parametrize("seed", SEEDS)
def test_the_bound_of_an_early_stop_holds_within_its_scope(seed, stop):
    """A search that has closed its gap would prove nothing here: its bound lies below the best answer anyway."""
    scan, points = scanned(seed)
    result = oefcore.solve(scan.case, network="dc", threads=1, **stop)
    if result.status == "infeasible":
        assert not points
        return
    assert result.bound_scope in ("all", "no_idle_splits")
    if result.bound_scope == "no_idle_splits":
        points = [point for point in points if scan.directions_in(result) in point.scopes]
    assert not allowed_below(result.bound, points, scan.case, "conic")


def test_a_rising_well_price_does_not_cut_off_the_best_directions():
    """The cheap well is far from both its limits, so its reduced cost says nothing of how far it may move."""
    case = reducible_system(338).replace(unserved_gas_price=3.3)
    options = {"network": "dc", "pricing": "joint", "gap": 1e-6}
    directed = case.changed("pipes", ["p2", "p3"], from_node="n1", to_node="n2", two_way=False)
    assert without_presolve(oefcore.solve, case, **options).bound <= oefcore.solve(directed, **options).objective + 1e-4
