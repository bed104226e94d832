"""Profiles with holes, and changes to a value that has a profile."""

import pandas as pd
import pytest
from pytest import approx

import oefcore

WINDY = oefcore.Case(
    buses=[{"id": 1, "p_demand": 100}],
    generators={"id": ["wind", "oil"], "bus": 1, "p_max": 500, "cost_linear": [0, 50]},
)


def cost(case):
    return oefcore.solve(case, network="dc", threads=1).objective


@pytest.mark.parametrize("kind", ["float64", "Float64", "object"])
def test_a_missing_reading_is_named(kind):
    with pytest.warns(oefcore.CaseWarning, match="generators.wind.p_max in period 1"):
        case = WINDY.with_profile("generators", "p_max", pd.DataFrame({"wind": [10, None, 10]}, dtype=kind))
    assert len(case.changed("buses", p_demand=90).warnings) == 1


def test_a_hole_in_a_column_is_named_but_not_a_value_for_some_periods():
    with pytest.warns(oefcore.CaseWarning, match="power_load in period 2"):
        WINDY.replace(periods={"power_load": [0.9, None, 0.8]})
    assert not WINDY.replace(periods={"generators.wind.p_max": [None, 0, 0, None]}).warnings


def test_a_change_takes_the_place_of_the_profile():
    case = WINDY.with_profile("generators", "p_max", {"wind": [10, 30]})
    assert cost(case) == approx(50 * 160)
    assert cost(case.changed("generators", "wind", p_max=0)) == approx(50 * 200)
    assert cost(case.changed("generators", "oil", p_max=200)) == approx(50 * 160)
    with pytest.warns(oefcore.CaseWarning, match="place of the profile generators.wind.p_max"):
        assert cost(case.changed("generators", p_max=60)) == approx(50 * 80)


def test_a_profile_for_all_stays_for_the_others():
    case = WINDY.replace(periods={"generators.p_max": [60, 80]})
    assert cost(case.changed("generators", "oil", p_max=500)) == approx(50 * 60)
    assert cost(case.changed("generators", "wind", p_max=90)) == approx(50 * 20)
