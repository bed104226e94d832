"""What the releases promised. Each wrote all that is under its format_N, its own interface included.

Those folders are never rewritten: they stand for what users have on disk.
"""

import csv
import inspect
import json
import shutil
import sys
import tomllib
from functools import cache, reduce

import numpy as np
import pytest
from pytest import approx

import oefcore
import oefcore.plots
from oefcore import cli
from oefcore.solvers.choice import Solver
from tests.helpers import ROOT

RELEASES = ("format_1", "format_2")
OPTIONS = {"format_1": {}, "format_2": {"network": "dc", "pricing": "joint"}}
GAS_LOADS = {"format_1": 1.4, "format_2": 1.1}  # of each sweep's second point
each_format = pytest.mark.parametrize("release", (*RELEASES, "format_3"))  # the last has folders, and no names yet
each_release = pytest.mark.parametrize("release", RELEASES)


def folder_of(release):
    return ROOT / "tests" / release


@cache
def interface_of(release):
    return json.loads((folder_of(release) / "interface.json").read_text(encoding="utf-8"))


def each_of(part):
    return [(release, name) for release in RELEASES for name in interface_of(release)[part]]


def assert_holds_every_cell(owner, folder):
    """Each cell of the folder's tables, read without our reader, is in the table of that name."""
    paths = sorted(folder.glob("*.csv"))
    assert paths
    for path in paths:
        rows = list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))
        table = getattr(owner, path.stem)
        assert len(table) == len(rows), path
        for number, row in enumerate(rows):
            for column, text in row.items():
                value = table[column][number]
                if isinstance(value, str):
                    assert value == text, (path, column)
                elif text:
                    assert float(value) == approx(float(text), rel=1e-9), (path, column)
                else:
                    assert not np.isfinite(value), (path, column)


def assert_is_whole(result, folder):
    assert_holds_every_cell(result, folder)
    stored = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    del stored["format"]
    assert {name: getattr(result, name) for name in stored} == stored


@pytest.mark.parametrize(("release", "name"), each_of("calls"))
def test_every_call_keeps_its_arguments(release, name):
    found = reduce(getattr, name.split("."), oefcore)
    released = interface_of(release)["calls"][name]
    if released is None:
        return
    now = [
        [item.name, item.kind.name, None if item.default is item.empty else repr(item.default)]
        for item in inspect.signature(found).parameters.values()
    ]
    assert [item for item in now if item in released] == released
    last_positional = max((now.index(item) for item in released if "POSITIONAL" in item[1]), default=-1)
    for place, (_, kind, default) in enumerate(now):
        if now[place] not in released:
            assert place > last_positional
            assert default or kind.startswith("VAR")


@pytest.mark.parametrize(("release", "command"), each_of("flags"))
def test_every_flag_stays(release, command, capsys):
    with pytest.raises(SystemExit):
        cli.main([command, "--help"])
    words = capsys.readouterr().out.replace(",", " ").split()
    assert set(interface_of(release)["flags"][command]) <= set(words)


@each_release
def test_every_field_and_column_keeps_its_place(release):
    released = interface_of(release)
    case = oefcore.load_case(folder_of(release) / "case")
    result = oefcore.solve(case, **OPTIONS[release])
    assert list(result.summary())[: len(released["summary"])] == released["summary"]
    assert all(hasattr(case, name) for name in released["case fields"])
    for owner, tables in ((result, released["result tables"]), (case, released["case tables"])):
        assert {name: list(getattr(owner, name).columns[: len(columns)]) for name, columns in tables.items()} == tables


@each_format
def test_a_released_case_opens_whole_and_is_written_as_it_was(release, tmp_path):
    folder = folder_of(release) / "case"
    case = oefcore.load_case(folder)
    assert_holds_every_cell(case, folder)
    settings = tomllib.loads((folder / "case.toml").read_text(encoding="utf-8"))
    del settings["format"]
    assert {name: getattr(case, name) for name in settings} == settings
    oefcore.save_case(case, tmp_path / "case")
    written = {path.name: path.read_text() for path in (tmp_path / "case").iterdir()}
    assert written == {path.name: path.read_text() for path in folder.iterdir()}


@each_format
def test_a_released_result_opens_whole(release, tmp_path):
    folder = folder_of(release) / "result"
    result = oefcore.load_result(folder)
    assert_is_whole(result, folder)
    result.save(tmp_path / "again")
    assert_is_whole(oefcore.load_result(tmp_path / "again"), folder)


@each_release
def test_a_released_sweep_loads_and_resumes_without_solving(release, tmp_path, monkeypatch):
    folder = folder_of(release)
    cut = {"name": "cut", "gas_load": GAS_LOADS[release], "wells.supply_max": 99999, "price_cap": 20.0}
    shutil.copytree(folder / "sweep", tmp_path / "sweep")
    loaded = oefcore.load_sweep(tmp_path / "sweep")
    monkeypatch.setattr(sys.modules["oefcore.studies.sweep"], "solve_with", None)
    resumed = oefcore.sweep(
        oefcore.load_case(folder / "case"),
        scenarios=[{"name": "base"}, cut],
        out=tmp_path / "sweep",
        **OPTIONS[release],
    )
    assert list(resumed.table.status) == list(loaded.table.status) == ["optimal"] * 2
    assert loaded.table.objective == approx(resumed.table.objective)
    assert (tmp_path / "sweep/sweep.csv").read_bytes() == (folder / "sweep/sweep.csv").read_bytes()


def roll(out):
    case = oefcore.load_case(folder_of("format_2") / "case")
    return oefcore.solve(case, window=2, overlap=1, out=out, **OPTIONS["format_2"])


def test_released_windows_open_and_resume_without_solving(tmp_path, monkeypatch):
    folder = folder_of("format_2") / "windows"
    stored = oefcore.load_result(folder)
    assert_is_whole(stored, folder)
    shutil.copytree(folder, tmp_path / "windows")
    monkeypatch.setattr(Solver, "__call__", None)
    resumed = roll(tmp_path / "windows")
    assert resumed.objective == approx(stored.objective, rel=1e-12)
    assert resumed.generators.p == approx(stored.generators.p)


def test_released_windows_that_were_cut_short_go_on(tmp_path):
    folder = folder_of("format_2") / "windows"
    shutil.copytree(folder, tmp_path / "windows", ignore=shutil.ignore_patterns("*.csv", "summary.json", "1-3.json"))
    assert roll(tmp_path / "windows").objective == approx(oefcore.load_result(folder).objective, rel=1e-4)


SIZED = folder_of("format_2") / "sized_pipes"  # 10,000 kg in each of two hours, in which gas costs 2 and then 5


def test_a_released_result_with_sized_pipes_opens_as_one_without_line_pack():
    case = oefcore.load_case(SIZED / "case")
    (point,) = (SIZED / "sweep/points").iterdir()
    result = oefcore.load_result(point)
    assert_is_whole(result, point)
    assert oefcore.load_sweep(SIZED / "sweep").table.objective == approx([10_000 * (2 + 5)])
    assert set(oefcore.check(case, result).rule) == {"line pack"}
    assert not oefcore.check(case.changed("pipes", line_pack=0), result)


def test_a_released_sweep_with_sized_pipes_is_solved_again_once(tmp_path, monkeypatch):
    case = oefcore.load_case(SIZED / "case")
    shutil.copytree(SIZED / "sweep", tmp_path / "sweep")
    for _ in range(2):
        resumed = oefcore.sweep(case, gas_load=[1, 1.1], out=tmp_path / "sweep")
        assert resumed.table.objective == approx([2 * 10_000 * 2, 2 * 11_000 * 2])
        monkeypatch.setattr(sys.modules["oefcore.studies.sweep"], "solve_with", None)


def test_stored_windows_with_commitment_go_on_from_their_units_states(tmp_path):
    folder = folder_of("format_3")
    lost = shutil.ignore_patterns("*.csv", "summary.json", "2-4.json")
    shutil.copytree(folder / "windows", tmp_path / "windows", ignore=lost)
    case = oefcore.load_case(folder / "case")
    resumed = oefcore.solve(case, window=2, out=tmp_path / "windows", **OPTIONS["format_2"])
    stored = oefcore.load_result(folder / "windows")
    assert resumed.objective == approx(stored.objective, rel=2e-4)
    assert_is_whole(stored, folder / "windows")
