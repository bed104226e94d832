import pytest
from pytest import approx

import oefcore
from oefcore.cli import main
from tests.helpers import gas_line, load_quietly

HEATING_VALUE = ("--heating-value", "50")


@pytest.fixture
def couple(tmp_path, monkeypatch):
    """Runs the command on a grid of two generators and a gas line whose flows are in kg per hour."""
    monkeypatch.chdir(tmp_path)
    generators = {"id": ["ccgt", "ocgt"], "bus": 1, "p_max": 5}
    oefcore.save_case(oefcore.Case(buses=[{"id": 1, "p_demand": 1}], generators=generators), "grid")
    oefcore.save_case(gas_line(gas_unit="kg"), "gas")

    def run(units, *more):
        (tmp_path / "units.csv").write_text(units, encoding="utf-8")
        return main(["couple", "--grid", "grid", "--gas", "gas", "--units", "units.csv", "--out", "both", *more])

    return run


def test_efficiencies_become_kilograms_per_mwh(couple, capsys):
    table = "Generator;Node;Efficiency;Non-fuel cost;Owner\nccgt;a;0,6;3;us\nocgt;b;0,36;;them\n"
    assert couple(table, *HEATING_VALUE) == 0
    case = oefcore.load_case("both")
    assert case.gas_units.heat_rate == approx([3600 / 0.6 / 50, 3600 / 0.36 / 50])
    assert case.gas_units.node.tolist() == ["a", "b"]
    assert "unknown columns left out: owner" in capsys.readouterr().err
    assert oefcore.solve(case, network="dc").objective == approx(120 * 2 + 3, rel=1e-5)


def test_heat_rates_in_another_unit(couple):
    assert couple("generator,node,heat_rate\nccgt,a,7.5\n", "--heat-rate-unit", "GJ/MWh", *HEATING_VALUE) == 0
    assert oefcore.load_case("both").gas_units.heat_rate == approx([7500 / 50])


@pytest.mark.parametrize(
    ("units", "flags", "words"),
    [
        ("generator,node,efficiency\nccgt,z,0.5", HEATING_VALUE, "units.csv, gas unit ccgt, node: no gas node"),
        ("generator,node,efficiency\nccgt,a,55", HEATING_VALUE, "units.csv, generator ccgt: a unit would make more"),
        ("generator,node,efficiency\nccgt,a,0.5\nocgt,a,", HEATING_VALUE, "units.csv, generator ocgt, efficiency"),
        ("generator,node,efficiency\nccgt,a,0.5\nccgt,b,0.5", HEATING_VALUE, "generator ccgt: appears more than once"),
        ("generator,node,efficiency,heat_rate\nccgt,a,0.5,7", HEATING_VALUE, "and not both"),
        ("generator,node,efficiency\n", HEATING_VALUE, "has no units"),
        ("generator,node,efficiency\nccgt,a,0.5", (), "--heating-value: is needed"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(couple, capsys, tmp_path, units, flags, words):
    assert couple(units, *flags) == 2
    assert words in capsys.readouterr().err
    assert not (tmp_path / "both").exists()


def test_a_case_is_replaced_only_when_asked(couple):
    assert couple("generator,node,efficiency\nccgt,a,0.5", *HEATING_VALUE) == 0
    assert couple("generator,node,efficiency\nocgt,a,0.5", *HEATING_VALUE) == 2
    assert oefcore.load_case("both").gas_units.generator.tolist() == ["ccgt"]
    assert couple("generator,node,efficiency\nocgt,a,0.5", "--overwrite", *HEATING_VALUE) == 0
    assert oefcore.load_case("both").gas_units.generator.tolist() == ["ocgt"]


def test_matpower_with_gaslib(tmp_path, matpower_data, public_data, capsys):
    (tmp_path / "units.csv").write_text("generator,node,efficiency\n2,exit01,0.5\n")
    gas = [public_data / f"gaslib/GasLib-11.{suffix}" for suffix in ("net", "scn")]
    files = ["--grid", matpower_data / "case30.m", "--gas", *gas, "--units", tmp_path / "units.csv"]
    flags = ["--out", tmp_path / "both", "--heating-value", 10, "--heating-value-unit", "kWh/m3"]
    assert main(["couple", *map(str, files + flags)]) == 0
    assert "to fill in: wells.csv" in capsys.readouterr().out
    assert load_quietly(tmp_path / "both").gas_units.heat_rate == approx([2000 / 10 / 1000])  # in 1000 m3
