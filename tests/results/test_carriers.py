import pytest
from pytest import approx

import oefcore
from tests.helpers import gas_line, with_one_bus


def fleet(**changes):
    """At 100 and 200 MW of load, wind makes 50 and 50, coal 50 and 120, and the unit without a carrier 0 and 30."""
    generators = {
        "id": ["north", "south", "old", "new", "spare"],
        "bus": 1,
        "p_max": [30, 20, 60, 60, 100],
        "cost_linear": [0, 0, 30, 20, 90],
        "carrier": ["wind", "wind", "=coal", "=coal", None],
        "emission": [0, 0, 1.0, 0.8, 0.5],
    }
    periods = {"hours": [2, 3], "power_load": [1, 2]}
    return oefcore.Case(
        **{"buses": [{"id": 1, "p_demand": 100}], "generators": generators, "periods": periods} | changes
    )


def test_totals_go_by_carrier():
    totals = oefcore.solve(fleet(), network="dc").totals()
    expected = {
        "generators.p[wind]": 50 * 5,
        "generators.p[=coal]": 50 * 2 + 120 * 3,
        "generators.p[no carrier]": 30 * 3,
        "generators.emissions[=coal]": 50 * 0.8 * 2 + (60 + 60 * 0.8) * 3,
        "generators.emissions": 80 + 324 + 30 * 0.5 * 3,
    }
    assert {name: totals.row(name)["value"] for name in expected} == approx(expected, abs=1e-3)
    assert totals.row("generators.emissions")["unit"] == "t"


@pytest.mark.parametrize("periods", [None, {"power_load": [1, 2]}])
def test_carriers_survive_both_folders(tmp_path, periods):
    oefcore.save_case(fleet(periods=periods), tmp_path / "case")
    assert "'=coal" in (tmp_path / "case/generators.csv").read_text()
    oefcore.solve(oefcore.load_case(tmp_path / "case"), network="dc", out=tmp_path / "result")
    generators = oefcore.load_result(tmp_path / "result").generators
    assert generators.carrier[:5].tolist() == ["wind", "wind", "=coal", "=coal", ""]
    assert generators.emissions[:5] == approx([0, 0, 0, 40, 0], abs=1e-3)


def test_an_emission_rate_may_be_zero_in_some_windows():
    case = fleet(periods={"power_load": [1, 1], "generators.emission": [0, 2]})
    totals = oefcore.solve(case, network="dc", window=1).totals()
    assert totals.row("generators.emissions")["value"] == approx(200, abs=1e-3)


def test_a_gas_unit_without_a_carrier_is_gas_fired():
    case = with_one_bus(gas_line(), load=20).changed("generators", "oil", carrier="oil")
    assert oefcore.solve(case, network="dc").totals().row("generators.p[gas-fired]")["value"] == approx(20, abs=1e-3)


def test_a_carrier_is_one_line_and_holds_in_all_periods():
    with pytest.raises(oefcore.CaseError, match="generator old, carrier: must be one printable line"):
        fleet().changed("generators", "old", carrier="a\nb")
    with pytest.raises(oefcore.CaseError, match="carrier may not vary by period"):
        fleet(periods={"generators.carrier": ["a", "b"]})


def test_a_comparison_has_the_totals_of_both():
    first = oefcore.solve(fleet(), network="dc")
    second = oefcore.solve(fleet().changed("generators", "old", carrier="wood", emission=0), network="dc")
    changes = oefcore.compare(first, second)
    assert changes.totals.row("generators.p[wood]")["change"] == approx(180, abs=1e-3)
    assert changes.totals.row("generators.emissions")["change"] == approx(-180, abs=1e-3)
    assert "emissions 449.0 269.0 -180.0 t" in " ".join(repr(changes).split())
