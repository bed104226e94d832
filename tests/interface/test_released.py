"""What the first release promised. That release wrote everything under format_1, its own interface included."""

import inspect
import json
import shutil
import sys
from functools import reduce

import pytest
from pytest import approx

import oefcore
import oefcore.plots
from oefcore import cli
from tests.helpers import ROOT

FOLDER = ROOT / "tests/format_1"
RELEASED = json.loads((FOLDER / "interface.json").read_text(encoding="utf-8"))
SCENARIOS = [{"name": "base"}, {"name": "cut", "gas_load": 1.4, "wells.supply_max": 99999, "price_cap": 20.0}]


@pytest.mark.parametrize("name", RELEASED["calls"])
def test_every_call_keeps_its_arguments(name):
    found = reduce(getattr, name.split("."), oefcore)
    if (released := RELEASED["calls"][name]) is not None:
        now = [
            [item.name, item.kind.name, None if item.default is item.empty else repr(item.default)]
            for item in inspect.signature(found).parameters.values()
        ]
        assert [item for item in now if item in released] == released
        assert all(
            kind == "KEYWORD_ONLY" and default for _, kind, default in (item for item in now if item not in released)
        )


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_every_flag_stays(command, capsys):
    with pytest.raises(SystemExit):
        cli.main([command, "--help"])
    words = capsys.readouterr().out.replace(",", " ").split()
    assert set(RELEASED["flags"][command]) <= set(words)


def test_every_field_and_column_keeps_its_place():
    case = oefcore.load_case(FOLDER / "case")
    result = oefcore.solve(case)
    assert list(result.summary())[: len(RELEASED["summary"])] == RELEASED["summary"]
    assert all(hasattr(case, name) for name in RELEASED["case fields"])
    for owner, tables in ((result, RELEASED["result tables"]), (case, RELEASED["case tables"])):
        assert {name: list(getattr(owner, name).columns[: len(columns)]) for name, columns in tables.items()} == tables


def test_a_released_sweep_loads_and_resumes_without_solving(tmp_path, monkeypatch):
    shutil.copytree(FOLDER / "sweep", tmp_path / "sweep")
    loaded, table = oefcore.load_sweep(tmp_path / "sweep"), (FOLDER / "sweep/sweep.csv").read_bytes()
    monkeypatch.setattr(sys.modules["oefcore.studies.sweep"], "solve_with", None)
    resumed = oefcore.sweep(oefcore.load_case(FOLDER / "case"), scenarios=SCENARIOS, out=tmp_path / "sweep")
    assert list(resumed.table.status) == list(loaded.table.status) == ["optimal"] * 2
    assert loaded.table.objective == approx(resumed.table.objective)
    assert (tmp_path / "sweep/sweep.csv").read_bytes() == table
