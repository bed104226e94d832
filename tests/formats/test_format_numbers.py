"""A folder states the first format that can hold it."""

import json
import tomllib

import oefcore
from oefcore.case.settings import SETTING_FORMATS
from oefcore.results.columns import OPTIONAL_COLUMNS
from tests.helpers import ROOT, gas_line, with_one_bus


def case_format(case, folder):
    oefcore.save_case(case, folder, overwrite=True)
    return tomllib.loads((folder / "case.toml").read_text())["format"]


def result_format(result, folder):
    result.save(folder)
    return json.loads((folder / "summary.json").read_text())["format"]


def test_cases_and_results_that_use_nothing_new_keep_their_formats(tmp_path):
    steady = with_one_bus(gas_line())
    for format, case in enumerate((steady, steady.replace(periods={"power_load": [1, 0.5]})), 1):
        assert case_format(case, tmp_path / "case") == format
        result = oefcore.solve(case, network="dc")
        assert result_format(result, tmp_path / "result") == format
        released = json.loads((ROOT / "tests/format_2/result/summary.json").read_text())
        assert json.loads((tmp_path / "result/summary.json").read_text()).keys() == released.keys()


def test_a_later_setting_raises_the_format_of_a_case_with_periods(tmp_path, monkeypatch):
    monkeypatch.setitem(SETTING_FORMATS, "price_cap", 3)
    case = gas_line(periods={"gas_load": [1, 2]})
    assert case_format(case, tmp_path) == 2
    assert case_format(case.replace(price_cap=50), tmp_path) == 3
    assert oefcore.load_case(tmp_path).price_cap == 50


def test_a_later_column_raises_the_format_of_a_result(tmp_path, monkeypatch):
    monkeypatch.setitem(OPTIONAL_COLUMNS, "periods", {"hours": 3})
    assert result_format(oefcore.solve(gas_line(periods={"gas_load": [1, 2]})), tmp_path) == 3
    assert list(oefcore.load_result(tmp_path).periods.hours) == [1, 1]
