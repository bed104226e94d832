"""Input as users really have it is read right, or refused by name."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pytest import approx

import oefcore
from oefcore import plots
from oefcore.cli import main
from oefcore.formats.own.scenario_file import read_scenarios
from tests import samples
from tests.formats.test_gas_formats import files
from tests.formats.test_matpower import TWO_BUSES, load
from tests.helpers import assert_same_tables, edit, gas_line, load_quietly


def test_a_series_goes_by_its_ids():
    case = gas_line().changed("wells", id=["field", "terminal"])
    by_id = pd.Series({"terminal": 7, "field": 3})
    assert case.changed("wells", price=by_id).wells.price.tolist() == [3, 7]
    assert case.changed("wells", price={"terminal": 9}).wells.price.tolist() == [2, 9]
    assert gas_line().changed("wells", price=pd.Series({2: 7, 1: 3})).wells.price.tolist() == [3, 7]
    assert case.replace(wells={**case.wells.to_dict(), "price": by_id}).wells.price.tolist() == [3, 7]
    with pytest.raises(oefcore.CaseError, match="price: nowhere is not among the ids"):
        case.changed("wells", price=pd.Series({"nowhere": 1, "field": 2}))


def test_a_series_from_a_plain_frame_goes_by_position():
    case = gas_line()
    frame = case.wells.to_pandas()
    dear = frame[frame.price > 3]
    assert case.changed("wells", price=2 * frame.price).wells.price.tolist() == [4, 10]
    for ids in (dear.id, dear.id.tolist()):
        assert case.changed("wells", ids, price=2 * dear.price).wells.price.tolist() == [2, 10]


def test_a_burn_goes_by_its_ids(medium):
    last = medium.gas_units.generator[-1]
    assert oefcore.clear_gas_market(medium, pd.Series({last: 50.0})).gas_units.burn == approx([0] * 11 + [50])


def test_a_table_is_not_taken_for_its_column_names(small):
    wells = small.changed("wells", id=["a", "b"]).wells
    with pytest.raises(TypeError, match="to_pandas"):
        pd.DataFrame(wells)
    assert list(wells) == list(wells.columns)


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


def test_a_tilde_is_the_home_folder(small, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    oefcore.save_case(small, "~/case")
    oefcore.solve(oefcore.load_case("~/case")).save("~/result")
    plots.plot_weymouth(oefcore.load_result("~/result"), "~/gaps.png")
    oefcore.sweep(small, out="~/sweep")
    oefcore.build(small).write("~/problem.ptf")
    assert main(["convert", "~/case", "--out=~/copy"]) == 0
    assert [path.name for path in tmp_path.iterdir()] == ["home"]
    assert all((tmp_path / "home" / name).exists() for name in ("result", "gaps.png", "sweep", "problem.ptf", "copy"))


def test_old_figures_go_with_their_result(tmp_path):
    assert main(["solve", "ieee9_gas7", "--out", str(tmp_path), "--plot"]) == 0
    (tmp_path / "comparison.png").write_bytes(b"a user's own")
    assert main(["solve", "ieee9_gas7", "--out", str(tmp_path), "--power-load", "9"]) == 3
    assert [path.name for path in tmp_path.glob("*.png")] == ["comparison.png"]


def test_a_figure_of_the_new_result_stays(small, tmp_path):
    oefcore.solve(small).save(tmp_path)
    result = oefcore.solve(small.scaled(1.1))
    plots.plot_weymouth(result, tmp_path / "weymouth.png")
    result.save(tmp_path)
    assert (tmp_path / "weymouth.png").exists()


def test_a_sweep_plot_does_not_magnify_rounding(small):
    output = plots.plot_sweep(oefcore.sweep(small, gas_load=[0.8, 0.9, 1])).axes[1]
    assert output.get_ylim() == approx((199, 201), abs=0.01)


def test_the_refusal_to_overwrite_says_how(folder, small):
    with pytest.raises(oefcore.CaseError, match="overwrite=True"):
        oefcore.save_case(small, folder)
    assert main(["convert", "ieee118_gas14", "--out", str(folder), "--overwrite"]) == 0


@pytest.mark.parametrize(
    "extra",
    [
        "mpc.gen(:, [2 3 6 7]) = NaN; mpc.bus(:, 7:11) = NaN; mpc.branch(1, 7:8) = NaN; mpc.gencost(:, 2:3) = NaN;",
        "mpc.gencost = [1 0 0 3 0 0 0 0 200 2000; 2 0 0 2 30 0 0 0 0 0];",
        "mpc.branch = [mpc.branch; 3 3 0 0.1 0 0 0 0 0 0 0 -360 360];",
    ],
)
def test_ordinary_oddities_of_matpower_files(tmp_path, extra):
    assert oefcore.solve(load(tmp_path, extra), network="dc").objective == approx(1000)


def test_nan_where_it_matters_is_refused(tmp_path):
    with pytest.raises(oefcore.CaseError, match="row 2, column 3 is NaN"):
        load(tmp_path, "mpc.bus(2, 3) = NaN;")
    with pytest.raises(oefcore.CaseError, match="different costs"):
        load(tmp_path, "mpc.gencost = [1 0 0 3 0 0 0 5 200 2000; 2 0 0 2 30 0 0 0 0 0];")


@pytest.mark.parametrize("word", ["NaN", "N/A", "null"])
def test_words_for_an_empty_cell(folder, small, word):
    edit(folder / "branches.csv", "250,1,0,,", f"250,{word},0,{word},{word}")
    assert_same_tables(oefcore.load_case(folder), small)


def test_scenario_files(tmp_path):
    path = tmp_path / "s.csv"
    path.write_bytes("name,power_load,Remarks\nété,1.1,checked\nb,N/A,\nTotal,1.1,\n".encode("cp1252"))
    scenarios, notes = read_scenarios(path)
    assert scenarios == [{"name": "été", "power_load": 1.1}, {"name": "b"}]
    assert all(word in " ".join(notes) for word in ("Remarks", "Windows-1252", "totals"))
    for slip in ("gas_lod", "well.1.price", "price"):
        path.write_text(f"name,power_load,{slip}\na,1,2\n")
        with pytest.raises(oefcore.CaseError, match=slip):
            read_scenarios(path)


@pytest.mark.parametrize(
    "changes",
    [
        [("0 3e6 5e6", "0\xa03e6\xa05e6")],
        [("mgc.receipt", "% id junction min max nominal dispatchable on price\nmgc.receipt")],
        [("0 9e6 1", "4e6 4.5e6 1")],
        [
            (
                "mgc.receipt",
                "%column_names% id junction_id injection_min injection_max injection_nominal "
                "is_dispatchable offer_price status\n% prices of May\nmgc.receipt",
            ),
            ("1 0.1", "0.1 1"),
            ("1 0.3", "0.3 1"),
        ],
        [
            (
                "sound_speed = 350",
                "temperature = 350; mgc.R = 7; mgc.gas_molar_mass = 0.02; mgc.compressibility_factor = 0.8",
            )
        ],
    ],
)
def test_matgas_as_gasmodels_reads_it(tmp_path, changes):
    text = samples.MATGAS
    for old, new in changes:
        text = text.replace(old, new)
    plain, changed = (load_quietly(files(tmp_path, content)) for content in (samples.MATGAS, text))
    assert_same_tables(changed, plain)
    assert changed.sound_speed == approx(350)


def test_matgas_per_unit_by_either_name(tmp_path):
    case = load_quietly(files(tmp_path, samples.MATGAS.replace("is_per_unit = 0", "per_unit = true")))
    assert case.gas_nodes.pressure_max == approx([5e12, 5e12])
    with pytest.raises(oefcore.CaseError, match="contradicts"):
        load_quietly(files(tmp_path, samples.MATGAS + "mgc.per_unit = 1;"))


def test_the_public_distribution_network_is_feasible(public_data):
    case = load_quietly(public_data / "gasmodels_examples/distribution_54.m")
    assert not oefcore.check(case, oefcore.solve(case))


def test_an_mpng_station_that_lets_pressure_down(tmp_path):
    text = samples.MPNG_GAS.replace("comp = []", "comp = [1 2 2 0 0 0 0.8 200 0.2 0 1e-4 0 99 0]")
    links = load_quietly(files(tmp_path, text, TWO_BUSES)).compressors
    assert np.r_[links.ratio_min, links.ratio_max, links.fuel_fraction] == approx([0.8, 1, 0])
