"""What each step of the presolve does, against arithmetic."""

from math import sqrt

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import oefcore
from oefcore.case.case import system_of
from oefcore.graphs import bridges_with_sides, components
from oefcore.options import Options
from oefcore.problems.presolve.solve import reductions_of
from tests.problems.presolve.networks import limit_prices, without_presolve


def ladder():
    """field =valve= a, two pipes a-b, one b-town. The parallel 1 and 2 make 3, and with the 4 in series 2.4."""
    return oefcore.Case(
        gas_nodes={
            "id": ["field", "a", "b", "town"],
            "pressure_min": [10, 10, 10, 30],
            "pressure_max": [50, 60, 60, 60],
            "demand": [0, 0, 0, 150],
        },
        valves=[{"id": "v", "from_node": "a", "to_node": "field"}],
        pipes={
            "id": ["thin", "thick", "main"],
            "from_node": ["a", "b", "town"],
            "to_node": ["b", "a", "b"],
            "weymouth": [1, 2, 4],
            "two_way": True,
        },
        wells={"id": [1, 2], "node": ["field", "town"], "supply_max": [500, 100], "price": [2, 5]},
    )


def reduced(case, **options):
    return reductions_of(system_of(case), Options(**options), None)[-1].system


def test_a_ladder_becomes_one_pipe_that_points_to_the_town():
    system = reduced(ladder())
    pipes = system.on("pipes")
    assert len(system.on("gas_nodes")) == 2
    assert (pipes.weymouth, pipes.two_way, pipes.to_node) == (approx([2.4]), [False], ["town"])


@pytest.mark.parametrize("gas", ["conic", "exact"])
def test_the_answer_is_given_on_the_ladder_itself(gas):
    result = oefcore.solve(ladder(), gas=gas)
    flow = 2.4 * sqrt(50**2 - 30**2)
    assert result.objective == approx(2 * flow + 5 * (150 - flow))
    assert result.valves.flow == approx([-flow])
    assert result.pipes.flow == approx([flow / 3, -2 * flow / 3, -flow])
    assert list(result.pipes.direction) == [1, -1, -1]
    assert result.gas_nodes.pressure == approx([50, 50, sqrt(30**2 + (flow / 4) ** 2), 30])
    assert result.gas_nodes.price == approx([2, 2, 2 + 3 * 0.64, 5])
    expected = {
        (None, "pipes", "thin", "weymouth"): 3 * 40 * 0.8**3,
        (None, "pipes", "thick", "weymouth"): 3 * 40 * 0.8**3,
        (None, "pipes", "main", "weymouth"): 3 * 40 * 0.6**3,
        (None, "gas_nodes", "field", "pressure_max"): 3 * 2.4 * 50 / 40,
        (None, "gas_nodes", "town", "pressure_min"): 3 * 2.4 * 30 / 40,
    }
    assert limit_prices(result, least=1e-6) == approx(expected, rel=1e-4)


@pytest.mark.parametrize("change", [{"demand": 1.0}, {"pressure_min": 45.0}, {"pressure_max": 35.0}])
def test_a_node_with_a_demand_or_a_limit_of_its_own_stays(change):
    assert "b" in reduced(ladder().changed("gas_nodes", "b", **change)).on("gas_nodes").id


def test_pipes_that_may_fail_one_by_one_stay():
    case = ladder().changed("gas_nodes", "a", pressure_max=50)
    assert len(reduced(case, secure="gas").on("pipes")) == 3


def test_one_way_networks_are_left_alone(medium):
    assert not reductions_of(system_of(medium), Options(), None)


def test_a_given_burn_beyond_the_unit_may_turn_a_pipe():
    """The unit can use 10 at most, and its node must be rid of 20. At a burn of 50 it lacks 30."""
    case = oefcore.Case(
        buses={"id": [1], "p_demand": [10.0]},
        generators={"id": [1], "bus": 1, "p_min": 0.0, "p_max": 10.0},
        gas_nodes={"id": ["plant", "town"], "pressure_min": 30, "pressure_max": 60, "demand": [0, 40]},
        pipes=[{"id": 1, "from_node": "plant", "to_node": "town", "weymouth": 5, "two_way": True}],
        wells={"id": [1, 2], "node": ["plant", "town"], "supply_min": [20, 0], "supply_max": 100, "price": [5, 2]},
        gas_units={"generator": [1], "node": ["plant"], "heat_rate": [1.0]},
    )
    assert oefcore.clear_gas_market(case, 50.0).objective == approx(5 * 20 + 2 * 70)


@pytest.mark.parametrize("solve", [oefcore.solve, lambda case: without_presolve(oefcore.solve, case)])
def test_a_bypass_has_no_ratio_to_ease(solve):
    """The village's pressure_max holds the hub down through the bypass, and with it the flow to the town."""
    case = oefcore.Case(
        gas_nodes={
            "id": ["hub", "village", "town"],
            "pressure_min": 30,
            "pressure_max": [60, 50, 60],
            "demand": [0, 5, 100],
        },
        pipes=[{"id": 1, "from_node": "hub", "to_node": "town", "weymouth": 1}],
        compressors=[{"id": 1, "from_node": "village", "to_node": "hub", "ratio_min": 1, "ratio_max": 2, "bypass": 1}],
        wells={"id": [1, 2], "node": ["hub", "town"], "supply_max": 200, "price": [2, 5]},
    )
    result = solve(case)
    assert result.objective == approx(2 * 45 + 5 * 60)
    assert result.compressors.flow == approx([-5])
    assert "compressors" not in result.limits["table"]


@given(st.lists(st.tuples(st.integers(0, 7), st.integers(0, 7)), max_size=12))
def test_bridges_are_the_edges_whose_loss_parts_their_ends(edges):
    start, end = np.array(edges, int).reshape(-1, 2).T
    expected = {}
    for edge in range(len(edges)):
        label = components(8, np.delete(start, edge), np.delete(end, edge))
        if label[start[edge]] != label[end[edge]]:
            expected[edge] = [set(np.flatnonzero(label == label[node])) for node in edges[edge]]
    assert {edge: [set(side) for side in sides] for edge, *sides in bridges_with_sides(8, start, end)} == expected
