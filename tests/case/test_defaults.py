"""What a column means where it is left out."""

import pytest
from pytest import approx

import oefcore


@pytest.mark.parametrize(
    "generators",
    [
        {"id": [1, 2], "bus": 1, "p_max": 100, "cost_linear": [10, 50]},
        [{"id": 1, "bus": 1, "p_min": 0, "cost_linear": 10}, {"id": 2, "bus": 1, "cost_linear": 50}],
    ],
)
def test_an_absent_p_min_is_zero(generators):
    case = oefcore.Case(buses={"id": [1], "p_demand": 10}, generators=generators)
    assert oefcore.solve(case, network="dc").generators.p == approx([10, 0], abs=1e-5)
