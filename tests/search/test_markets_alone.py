"""One market's own search: its two sets of optimality conditions, and the branching between two of its clearings."""

import numpy as np
import pytest
from pytest import approx

from oefcore.case.case import system_of
from oefcore.clock import Clock
from oefcore.formulations.gas.network import gas_network_of
from oefcore.formulations.kkt.relaxation import DerivedRelaxation, SteadyRelaxation
from oefcore.search.bilevel.branching import separate
from oefcore.search.bilevel.market_search import MarketTree
from oefcore.search.bilevel.regions import whole_region
from oefcore.solvers.choice import Solver
from oefcore.subproblems.clearing import Market
from tests.helpers import gas_line, with_one_bus
from tests.oracle import Oracle, random_system

SOLVER = Solver("clarabel", Clock())


@pytest.mark.parametrize("seed", range(12))
def test_written_and_derived_conditions_give_the_markets_payment(seed):
    case = random_system(seed)
    net, output = gas_network_of(system_of(case)), 0.6 * case.generators.p_max[1:]
    oracle, burn = Oracle(case), output * net.units.burn_per_mw
    assert oracle.cost(output) < np.inf
    paid = -oracle.balance.dual_value[case.gas_units.node] @ (output * case.gas_units.heat_rate)
    for kind in (SteadyRelaxation, DerivedRelaxation):
        region = whole_region(relaxation := kind(net), None).narrowed(relaxation.gas.burn, burn, burn)
        tree = MarketTree(region, Market(net, SOLVER).clear(burn), np.zeros(1), 1e-4 * paid)
        tree.run(30)
        assert min(tree.bound, tree.best) == approx(paid, rel=2e-3), kind


def test_two_clearings_are_separated_by_their_prices():
    wells = {"id": [1, 2], "node": "b", "supply_max": [400, 9999], "price": [2, 5]}
    net = gas_network_of(system_of(with_one_bus(gas_line(demand=0, wells=wells))))
    low, high = (Market(net, SOLVER).clear(output * net.units.burn_per_mw) for output in (20, 80))
    region = whole_region(SteadyRelaxation(net), None)
    for pair in ((low, high), (high, low)):
        for clearing, part in zip(pair, separate(region, *pair), strict=True):
            for other in pair:
                pinned = part.narrowed(part.relaxation.gas.burn, other.burn, other.burn)
                assert bool(pinned and SOLVER(pinned.program).usable) == (other is clearing)
    assert separate(region, low, low) is None


def test_a_clearing_on_a_price_step_lies_in_one_part_only():
    wells = {"id": [1, 2], "node": "b", "supply_max": [400, 9999], "price": [2, 5]}
    net = gas_network_of(system_of(with_one_bus(gas_line(demand=0, wells=wells))))
    step, high = (Market(net, SOLVER).clear(output * net.units.burn_per_mw) for output in (40, 80))
    parts = separate(whole_region(SteadyRelaxation(net), None), step, high)
    paid = [SOLVER(part.narrowed(part.relaxation.gas.burn, step.burn, step.burn).program).objective for part in parts]
    assert paid == approx([2 * 400, 3.5 * 400], rel=1e-4)


def test_a_response_stays_on_its_side_of_a_split():
    wells = {"id": [1, 2], "node": "b", "supply_max": [400, 9999], "price": [2, 5]}
    net = gas_network_of(system_of(with_one_bus(gas_line(demand=0, wells=wells))))
    step, high = (Market(net, SOLVER).clear(output * net.units.burn_per_mw) for output in (40, 80))
    dear = separate(whole_region(SteadyRelaxation(net), None), step, high)[1]
    tree = MarketTree(dear, high, 4 * 400 / step.burn, 1e-3)  # gas is worth 4, and costs 3.5 or more on this side
    tree.run(30)
    assert tree.response.unit_prices == approx(high.unit_prices)
    assert tree.bound == approx((3.5 - 4) * 400, rel=1e-4)
