"""The bound from the ranges of prices, where a large free store makes one market of three periods."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import oefcore
from oefcore.search.bilevel.cut_and_branch import CutAndBranch
from oefcore.search.bilevel.over_time import SearchOverTime
from oefcore.search.bilevel.price_fixing import PriceFixing
from tests.problems.test_periods import LOADS, three_periods

STORE = [{"id": 1, "node": "b", "capacity": 5000}]


def least_cost(other_cost):
    """A MWh burns 10. Gas costs 2 up to 1200 in all, and then 5."""
    totals = np.arange(0, LOADS.sum() + 1, 0.5)
    return (totals * 10 * np.where(totals > 120, 5, 2) + other_cost * (LOADS.sum() - totals)).min()


def solved_by_ranges_alone(other_cost, **options):
    """Nothing improves the first answer, so a false bound could not hide behind a good one."""
    case = three_periods(gas_stores=STORE)
    others = [name for name in case.generators.id if name != "gas"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(CutAndBranch, "run", lambda *_: None)
        patch.setattr(SearchOverTime, "_cross_price_steps", lambda *_: None)
        patch.setattr(PriceFixing, "settle_prices", lambda *_: None)
        return oefcore.solve(case.changed("generators", others, cost_linear=other_cost), network="dc", **options)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.floats(51, 95))
def test_the_bound_never_exceeds_the_optimum(other_cost):
    assert solved_by_ranges_alone(other_cost).bound <= least_cost(other_cost) * (1 + 1e-6)


def test_the_bound_rises_above_what_the_gas_costs_the_market():
    at_the_wells_cost = 1200 * 2 + (10 * LOADS.sum() - 1200) * 5
    bound = solved_by_ranges_alone(58).bound
    assert bound > at_the_wells_cost + 0.25 * (least_cost(58) - at_the_wells_cost)
