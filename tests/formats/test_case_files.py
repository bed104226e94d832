import csv
import io
import pickle
import re
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import oefcore
from oefcore.cli import main
from oefcore.elements import LAYOUTS
from oefcore.formats import text
from oefcore.graphs import components
from oefcore.tables import parsing
from tests.helpers import assert_same_tables, edit, gas_line, load_quietly


def german(content):
    return content.replace(",", ";").replace(".", ",")


def quoted(content):
    out = io.StringIO()
    csv.writer(out, quoting=csv.QUOTE_ALL).writerows(
        [cell.replace(".", ",") for cell in line.split(",")] for line in content.splitlines()
    )
    return out.getvalue()


SPREADSHEETS = {
    "byte-order mark": lambda content: content.encode("utf-8-sig"),
    "UTF-16 with tabs": lambda content: content.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": lambda content: content.encode("utf-16-be"),
    "code page and title": lambda content: ("Données d'été\n\n" + content).encode("cp1252"),
    "decimal commas": lambda content: german(content).encode(),
    "quoted decimal commas": lambda content: quoted(content).encode(),
    "sep line": lambda content: ("sep=;\n" + german(content)).encode(),
    "thousands": lambda content: german(content).replace("2800", "2.800,0").replace("5300", "5\xa0300").encode(),
    "upper case and padding": lambda content: content.upper().replace(",", " , ").encode(),
    "empty rows": lambda content: content.replace("\n", "\r\n,,\r\n\r\n").encode(),
    "old Mac lines": lambda content: content.replace("\n", "\r").encode(),
    "extra columns": lambda content: re.sub(r"(?m)^(.+)$", r"note,\1,", content).encode(),
}


@pytest.mark.parametrize("style", SPREADSHEETS)
def test_tables_as_spreadsheets_save_them(folder, small, style):
    for path in list(folder.glob("*.csv")):
        path.write_bytes(SPREADSHEETS[style](path.read_text()))
        path.rename(path.with_name(path.name.title()))
    assert_same_tables(load_quietly(folder), small)


def test_an_ambiguous_number_needs_a_setting(folder):
    (folder / "gas_units.csv").write_text("generator;node;heat_rate\n2;1;8,125\n")
    with pytest.raises(oefcore.CaseError, match=r"gas_units.csv, line 2, heat_rate: '8,125' is ambiguous"):
        oefcore.load_case(folder)
    edit(folder / "case.toml", "format = 1", 'format = 1\ndecimal = ","')
    assert oefcore.load_case(folder).gas_units.heat_rate == [8.125]


def test_a_guessed_code_page_is_named(folder):
    (folder / "wells.csv").write_bytes("id,node,supply_min,supply_max,price\nЮж,7,0,9,1\n".encode("cp1251"))
    with pytest.warns(oefcore.CaseWarning, match="Windows-1252"):
        oefcore.load_case(folder)
    edit(folder / "case.toml", "format = 1", 'format = 1\nencoding = "cp1251"')
    assert oefcore.load_case(folder).wells.id == ["Юж"]


def test_workbook(folder, small, tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "Case"
    for row in (("setting", "value"), ("format", 1), ("base_mva", 100), ("price_cap", 20)):
        book.active.append(row)
    for path in folder.glob("*.csv"):
        sheet, (header, *rows) = book.create_sheet(path.stem.title()), csv.reader(path.read_text().splitlines())
        for row in (["A title"], [], header, *([float(cell) if cell else None for cell in row] for row in rows)):
            sheet.append(row)
    book.save(tmp_path / "system.xlsx")
    case = oefcore.load_case(tmp_path / "system.xlsx")
    assert_same_tables(case, small)
    assert case.price_cap == 20
    book["Wells"]["D4"] = "=5000+300"
    book.save(tmp_path / "system.xlsx")
    with pytest.raises(oefcore.CaseError, match="no saved value"):
        oefcore.load_case(tmp_path / "system.xlsx")


def test_a_matpower_file_stands_in_for_the_power_tables(folder, matpower_data):
    for name in ("buses", "generators", "branches"):
        (folder / f"{name}.csv").unlink()
    (folder / "grid.m").write_bytes((matpower_data / "case9.m").read_bytes())
    edit(folder / "case.toml", "format = 1", 'format = 1\npower = "grid.m"')
    case = oefcore.load_case(folder)
    assert (case.generators.p_max.tolist(), len(case.gas_units)) == ([250, 300, 270], 1)


def test_all_faults_come_at_once(folder):
    edit(folder / "branches.csv", "2,4,5,0.017", "2,4,55,abc")
    edit(folder / "buses.csv", "9,0,125", "8,0,125")
    edit(folder / "gas_nodes.csv", "1,105,150", "1,155,150")
    edit(folder / "wells.csv", "price", "prize")
    edit(folder / "compressors.csv", "0.02", "1.5")
    edit(folder / "case.toml", "base_mva = 100.0", "base_mva = -1")
    with pytest.raises(oefcore.CaseError) as raised:
        oefcore.load_case(folder)
    assert {(fault.file, fault.element, fault.field) for fault in pickle.loads(pickle.dumps(raised.value)).faults} >= {
        ("branches.csv", "branch 2", "to_bus"),
        ("branches.csv", "branch 2", "r"),
        ("buses.csv", "bus 8", "id"),
        ("gas_nodes.csv", "gas node 1", "pressure_min"),
        ("wells.csv", "", "price"),
        ("compressors.csv", "compressor 1", "fuel_fraction"),
        ("case.toml", "", "base_mva"),
    }


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("case.toml", "format = 1", "format = 4", "reads format 1, 2 or 3"),
        ("case.toml", "format = 1", "format = ", "not valid TOML"),
        ("case.toml", "price_cap", "price_kap", "price_kap: unknown setting"),
        ("case.toml", "price_floor = 0.0", "price_floor = 30", "above price_cap"),
        ("pipes.csv", "50.6", "50,6", "decimal commas"),
        ("pipes.csv", ",50.6", "", "has 3 cells"),
        ("pipes.csv", "50.6", "", "pipe 1, weymouth"),
        ("pipes.csv", "50.6", "nan", "pipe 1, weymouth: is missing"),
        ("pipes.csv", "50.6", "#N/A", "not a number"),
        ("pipes.csv", "1,2,1,", "1,2,2,", "both ends"),
        ("wells.csv", "1.68", "inf", "well 1, price"),
        ("wells.csv", "1.68", "", "well 1, price"),
        ("branches.csv", "250", "0", "empty for no limit"),
        ("branches.csv", "250,1,0,,", "250,1,0,400,", "below 360"),
        ("buses.csv", "1,1,", "1,2,", "must be 0 or 1"),
        ("buses.csv", "v_min", "v_max", "appears twice"),
        ("generators.csv", "2,2,10", "2,2,-10", "p_min must not be negative"),
        ("gas_units.csv", "2,1,8", "2,1,8\n2,3,8", "duplicate"),
    ],
)
def test_bad_input(folder, file, old, new, words):
    edit(folder / file, old, new)
    with pytest.raises(oefcore.CaseError, match=words):
        oefcore.load_case(folder)


@pytest.mark.parametrize("name", ["case.toml", "branches.csv", "wells.csv", "pipes.csv", "gas_units.csv"])
def test_a_missing_file(folder, name):
    (folder / name).unlink()
    with pytest.raises(oefcore.CaseError, match=name):
        oefcore.load_case(folder)


def test_size_limits(folder, monkeypatch):
    monkeypatch.setattr(parsing, "MAX_ROWS", 8)
    with pytest.raises(oefcore.CaseError, match="over 8 rows"):
        oefcore.load_case(folder)
    with (folder / "buses.csv").open("wb") as file:
        file.truncate(text.MAX_FILE_BYTES + 1)
    with pytest.raises(oefcore.CaseError, match="larger than the limit"):
        oefcore.load_case(folder)


def test_cases_from_dataframes_and_copies(small):
    frames = {name: getattr(small, name).to_pandas() for name in LAYOUTS}
    frames["buses"] = frames["buses"].set_index("id")
    assert_same_tables(oefcore.Case(**frames), small)
    assert small.changed("wells", 2, price=3).wells.price.tolist() == [1.68, 3]
    assert small.scaled(2, 0.5).buses.q_demand[4] == 60
    assert small.wells.price.tolist() == [1.68, 2.28]
    assert gas_line().price_cap == 50
    with pytest.raises(ValueError, match="read-only"):
        small.wells.price[0] = 1
    for bad in (
        lambda: small.changed("wells", 9, price=1),
        lambda: small.changed("wells", prize=1),
        lambda: small.scaled(-1),
    ):
        with pytest.raises(oefcore.CaseError):
            bad()


NAMES = st.text(st.sampled_from("=+-@'\",; aé07."), min_size=1, max_size=6).filter(lambda name: name == name.strip())


@settings(max_examples=40)
@given(st.lists(NAMES, min_size=2, max_size=2, unique=True), st.floats(1e-9, 1e9))
def test_saving_keeps_every_name_and_digit_and_no_name_is_a_formula(tmp_path_factory, names, price):
    case, folder = gas_line().changed("wells", id=names, price=price), tmp_path_factory.mktemp("case")
    oefcore.save_case(case, folder)
    assert_same_tables(oefcore.load_case(folder), case)
    for row in csv.reader((folder / "wells.csv").read_text(encoding="utf-8-sig").splitlines()):
        assert row[0][0] not in "=+-@" or re.fullmatch(r"-\d+", row[0])


def test_results_open_again_whole(small, tmp_path):
    case = small.changed("wells", id=["=SUM(A1)", "ö"])
    result = oefcore.solve(case, network="ac")
    result.save(tmp_path)
    again = oefcore.load_result(tmp_path)
    assert again.summary() == result.summary()
    assert_same_result_tables(again, result)
    assert not oefcore.check(case, again)
    assert "\n'=SUM(A1)," in (tmp_path / "wells.csv").read_text(encoding="utf-8")


def assert_same_result_tables(first, second):
    for name in (
        "buses",
        "generators",
        "branches",
        "gas_nodes",
        "pipes",
        "compressors",
        "wells",
        "gas_units",
        "history",
    ):
        for column in getattr(second, name):
            np.testing.assert_array_equal(getattr(first, name)[column], getattr(second, name)[column])


def test_format_1_still_opens():
    """These folders are never rewritten: they stand for what users have on disk."""
    folder = Path(__file__).parents[1] / "format_1"
    case, result = oefcore.load_case(folder / "case"), oefcore.load_result(folder / "result")
    assert result.objective == approx(4450, rel=1e-5) == oefcore.solve(case).objective
    assert not oefcore.check(case, result)


def test_nothing_is_overwritten(folder, small, tmp_path):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    result = oefcore.solve(small)
    for write in (result.save, lambda target: oefcore.save_case(small.scaled(2), target)):
        with pytest.raises(oefcore.CaseError, match="already holds"):
            write(folder)
    assert before == {path: path.read_bytes() for path in folder.iterdir()}

    result.save(tmp_path / "out")
    (tmp_path / "out" / "notes.txt").write_text("mine")
    oefcore.solve(small.scaled(9)).save(tmp_path / "out")
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["notes.txt", "summary.json"]


@pytest.mark.parametrize("step", ["write_text", "replace"])
def test_a_failed_write_leaves_nothing_half_done(small, tmp_path, monkeypatch, step):
    oefcore.solve(small).save(tmp_path / "old")
    before, result = (
        {path: path.read_bytes() for path in (tmp_path / "old").iterdir()},
        oefcore.solve(small.scaled(1.1)),
    )
    original = getattr(Path, step)

    def disk_full(path, *arguments, **options):
        if (
            path.name in ("pipes.csv", *([path.name] if path.name.startswith(".") else []))
            and path.parent.name != "old"
        ):
            raise OSError(28, "No space left on device")
        return original(path, *arguments, **options)

    monkeypatch.setattr(Path, step, disk_full)
    for name in ("new", "old"):
        with pytest.raises(oefcore.CaseError, match="No space"):
            result.save(tmp_path / name)
    assert list(tmp_path.iterdir()) == [tmp_path / "old"]
    assert before == {path: path.read_bytes() for path in (tmp_path / "old").iterdir()}


@given(st.lists(st.tuples(st.integers(0, 11), st.integers(0, 11)), max_size=14))
def test_components_match_reachability(edges):
    start, end = np.array(edges, int).reshape(-1, 2).T
    linked = np.eye(12)
    linked[start, end] = linked[end, start] = 1
    np.testing.assert_array_equal(components(12, start, end), (np.linalg.matrix_power(linked, 12) > 0).argmax(axis=1))


@pytest.mark.parametrize(
    ("file", "row"),
    [("buses", "Total,,315,115,,,,"), ("gas_nodes", "SUM,,,3000"), ("wells", "Grand total,,0,11300,3.96")],
)
def test_a_row_of_totals_is_left_out(folder, small, file, row):
    with (folder / f"{file}.csv").open("a") as table:
        table.write(row + "\n")
    with pytest.warns(oefcore.CaseWarning, match="holds totals"):
        assert_same_tables(oefcore.load_case(folder), small)


def test_an_element_may_be_named_total():
    case = gas_line(
        gas_nodes={"id": ["a", "Total"], "demand": 5},
        pipes=[{"id": "Total", "from_node": "a", "to_node": "Total", "weymouth": 10}],
        wells={"id": ["Shell", "Total"], "node": "a", "price": 2},
    )
    assert (len(case.gas_nodes), len(case.pipes), len(case.wells), case.warnings) == (2, 1, 2, ())


@pytest.mark.parametrize(("supply", "cap", "value"), [("2.000", 9, None), (5, "1.000", None), ("2.5", 9, 2.5)])
def test_numbers_as_text_in_a_workbook(tmp_path, supply, cap, value):
    book = openpyxl.Workbook()
    for name, rows in {
        "case": [["format", 1], ["price_cap", cap]],
        "gas_nodes": [["id", "pressure_min", "pressure_max", "demand"], ["a", 30, 50, 1]],
        "wells": [["id", "node", "supply_min", "supply_max", "price"], [1, "a", 0, supply, 2]],
    }.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "c.xlsx")
    if value:
        assert oefcore.load_case(tmp_path / "c.xlsx").wells.supply_max == [value]
    else:
        with pytest.raises(oefcore.CaseError, match="ambiguous"):
            oefcore.load_case(tmp_path / "c.xlsx")


@pytest.mark.parametrize("word", ["NaN", "N/A", "null"])
def test_words_for_an_empty_cell(folder, small, word):
    edit(folder / "branches.csv", "250,1,0,,", f"250,{word},0,{word},{word}")
    assert_same_tables(oefcore.load_case(folder), small)


def test_the_refusal_to_overwrite_says_how(folder, small):
    with pytest.raises(oefcore.CaseError, match="overwrite=True"):
        oefcore.save_case(small, folder)
    assert main(["convert", "ieee118_gas14", "--out", str(folder), "--overwrite"]) == 0
