"""PSS/E files: public ones against their twins, and small ones against arithmetic."""

import numpy as np
import pytest
from pytest import approx

import oefcore
from tests.helpers import assert_same_tables, load_quietly
from tests.samples import RAW, ROP


def load(tmp_path, raw=RAW, rop=None):
    (tmp_path / "grid.raw").write_text(raw)
    (tmp_path / "grid.rop").write_text(rop or "")
    return load_quietly([tmp_path / "grid.raw", *[tmp_path / "grid.rop"] * bool(rop)])


def ac(case):
    return oefcore.solve(case, network="ac").objective


@pytest.mark.parametrize(
    ("name", "apart"), [("case5", 1e-5), ("frankenstein_00", 1e-5), ("case14", 0.01), ("case24", 0.7), ("case3", 10)]
)
def test_twins(public_data, name, apart):
    raw, twin = (load_quietly(public_data / f"psse/powermodels/{name}.{kind}") for kind in ("raw", "m"))
    free = dict.fromkeys(("cost_quadratic", "cost_fixed", "q_cost_quadratic", "q_cost_linear"), 0)
    twin = twin.replace(cost_points=None).changed("generators", cost_linear=1, **free)
    assert ac(raw) == approx(ac(twin), abs=apart, rel=2e-5 * (name == "case5"))


@pytest.mark.parametrize(("name", "cost"), [("case3_2wtf_vmon0", 17.5101), ("case4_3wtf_vnom0_cw2", 5.00079)])
def test_public_transformers(public_data, name, cost):
    assert ac(load_quietly(public_data / f"psse/powermodels/{name}.raw")) == approx(cost, rel=1e-5)


def test_public_costs_and_versions(public_data):
    case = load_quietly([public_data / f"psse/go_challenge1/case.{kind}" for kind in ("rop", "raw")])
    assert (ac(case), oefcore.solve(case, network="dc").objective) == approx((14676.95, 14642.16), rel=2e-6)
    old, new = (load_quietly(public_data / f"psse/powsybl/IEEE_14_bus{version}.raw") for version in ("", "_rev35"))
    assert_same_tables(old, new)
    assert load_quietly(public_data / "psse/paraemt/39bus.raw").sizes() == "39 buses, 10 generators, 46 branches"


def test_loads_shunts_and_dc_lines(tmp_path):
    case = load(tmp_path)
    bus = case.buses.row(2)
    assert (bus["p_demand"], bus["q_demand"]) == (50 + 8 / 2, 10 + 2 / 2)
    assert (bus["g_shunt"], bus["b_shunt"]) == approx((4 + 8 / 2 + 1, -3 - 2 / 2 + 7 + 100 * 0.02))
    assert case.buses.row(3)["b_shunt"] == 15
    line = case.dc_lines.row("link")
    assert (line["p_max"], line["loss_fraction"]) == (20, approx(5 * (20 / 100) ** 2 / 20, rel=0.02))
    assert all(
        any(word in note for note in case.warnings) for word in ("constant-current", "switched", "svc1", "1 per MWh")
    )


@pytest.mark.parametrize(
    "text",
    [
        "1,3,0,'1',1,1,1,0.001,-0.002,2,'',1\n0.006,0.08,50\n1.05,0,3,40\n0.9,0",
        "1,3,0,'1',2,2,1,0.001,-0.002,2,'',1\n0.003,0.04,50\n241.5,230,3,40\n18,20",
        f"1,3,0,'1',3,3,2,100000,{np.hypot(0.002, 0.004)},2,'',1\n"
        f"150000,{np.hypot(0.003, 0.04)},50\n1.05,230,3,40\n0.75,24",
    ],
)
def test_each_unit_code_gives_the_same_transformer(tmp_path, text):
    start = RAW.index("1,2,3,'T'")
    case = load(tmp_path, RAW[:start] + text + RAW[RAW.index("\n0 / area") :])
    row, bus = case.branches.row("1_3_1"), case.buses.row(1)
    assert [row[name] for name in ("r", "x", "tap", "shift", "rating")] == approx(
        [0.006 * 0.81, 0.08 * 0.81, 1.05 / 0.9, 3, 40]
    )
    assert (bus["g_shunt"], bus["b_shunt"]) == approx((0.1, -0.2))


@pytest.mark.parametrize(
    ("status", "serving"), [(1, [1, 1, 1]), (0, [0, 0, 0]), (2, [1, 0, 1]), (3, [1, 1, 0]), (4, [0, 1, 1])]
)
def test_three_windings(tmp_path, status, serving):
    branches = load(tmp_path, RAW.replace("'three',1", f"'three',{status}")).branches
    assert (branches.x[1:], list(branches.in_service[1:])) == (approx([0.1, 0.2, 0.3]), serving)


def test_costs(tmp_path):
    case = load(tmp_path, rop=ROP)
    assert [case.generators.row("1_1")[f"cost_{name}"] for name in ("fixed", "linear", "quadratic")] == [10, 40, 0.02]
    assert (list(case.cost_points.cost), case.generators.row("3_W")["p_max"]) == ([0, 300, 900], 30)
    (tmp_path / "case.toml").write_text('format = 1\npower = "grid.raw"\n')
    assert_same_tables(case, load_quietly(tmp_path))


def test_comments_after_a_closing_zero_are_free_text(tmp_path):
    assert_same_tables(
        load(tmp_path), load(tmp_path, RAW.replace("0 / ", "0 / END OF BRANCH DATA, 'BEGIN ").replace(",", " , "))
    )


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("100.0,33", "100.0,30", "REV: versions 32 to 35"),
        ("0,100.0,33", "1,100.0,33", "changes to another case"),
        ("1,2,'1',0.01", "1,9,'1',0.01", "J: no bus has the number 9"),
        ("0.01,0.1,0.05", "0.01,x,0.05", "X: 'x' is not a number"),
        (RAW[RAW.index("0 / trans") :], "", "ends in the middle"),
    ],
)
def test_bad_files(tmp_path, old, new, words):
    with pytest.raises(oefcore.CaseError, match=f"grid.raw.*{words}"):
        load(tmp_path, RAW.replace(old, new))


def test_a_machine_at_a_load_bus_is_out_of_service(tmp_path):
    case = load(tmp_path, RAW.replace("3,'',20.0,2", "3,'',20.0,1"))
    assert list(case.generators.in_service) == [True, False]
    assert "grid.raw: machines at load buses (type 1) are out of service: 3_W" in case.warnings


@pytest.mark.parametrize(("code", "winding", "tap"), [(1, "0,0", 1), (2, "0,0", 1), (3, "0,241.5", 1.05)])
def test_a_winding_ratio_of_0_is_nominal(tmp_path, code, winding, tap):
    text = RAW.replace("'T',1,", f"'T',{code},").replace("1.0,0,0,90", f"{winding},5,90")
    row = load(tmp_path, text).branches.row("1_2_3_T_w1")
    assert (row["tap"], row["shift"]) == approx((tap, 5))


def test_a_dispatch_share_of_0_is_the_whole_of_a_table_of_ones_own(tmp_path):
    assert_same_tables(load(tmp_path, rop=ROP), load(tmp_path, rop=ROP.replace("W, 1.0", "W, 0")))
    for unit, words in (("W, 0.5, 2", "DISP: a share"), ("W, 0, 1", "DSPTBL: generators that share")):
        with pytest.raises(oefcore.CaseError, match=words):
            load(tmp_path, rop=ROP.replace("W, 1.0, 2", unit))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("100,0,1,0,0,1,1,100,40", "100,0,1,0,0.12,1,1,100,40", "XT is left out of generator records, at lines: 14"),
        ("2,'1',1,1.0,7.0", "2,'1',1,1.0,7.0,0,4", "field 7 is left out of fixed shunt records, at lines: 11"),
        ("1.0,0,0,90", "1.0,0,0,90,0,0,1", "control (COD) is left out, so ratio and shift stay fixed"),
        ("0 / areas\n", "0 / areas\n4,1,250.0,10,'WEST'\n", "interchange (PDES) is left out for areas: 4"),
        ("0 /\n0 / FACTS", "1,2,'A',30\n0 /\n0 / FACTS", "transfers between areas are left out"),
        ("33,0,0", "33,0,1", "currents at 1 pu according to: NXFRAT"),
        ("Q\n", "0\n0\n1,'STATION'\n0\nQ\n", "further records are left out, at lines: 42"),
        ("2, 30, 0, 1.0, 2, 1, 4", "2, 30, 0, 1.0, 2, 1, 4, 9", "field 8 is left out of dispatch table records"),
    ],
)
def test_what_is_not_read_is_named(tmp_path, old, new, words):
    plain = load(tmp_path, rop=ROP).warnings
    changed = load(tmp_path, RAW.replace(old, new), ROP.replace(old, new) if "dispatch" in words else ROP).warnings
    (note,) = set(changed) - set(plain)
    assert words in note


def test_the_emergency_rating_is_the_last_one_given(tmp_path):
    text = RAW.replace("120,0,0", "120,130,150").replace("1.0,0,0,90", "1.0,0,0,90,99")
    assert load(tmp_path, text).branches.rating_emergency == approx([150, 99, np.nan, np.nan], nan_ok=True)
