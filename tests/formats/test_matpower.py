import importlib

import numpy as np
import pytest
from pytest import approx
from scipy.io import savemat

import oefcore
from benchmarks.peers import pypower_case
from tests.helpers import assert_same_tables, load_quietly

# A cheap generator at bus 7 and a dear one at bus 3, which has 100 MW of load.
TWO_BUSES = """function mpc = tiny
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
  7 3 0   0 0 0 1 1 0 10 1 1.1 0.9;  % it's the slack
  3 1 100 0 0 0 1 1 0 10 1 1.1 0.9;
];
mpc.gen = [7 0 0 99 -99 1 100 1 200 0; 3 0 0 99 -99 1 100 1 200 0];
mpc.branch = [7 3 0 0.1 0 0 0 0 0 0 1 -360 360];
mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 30 0];
"""
ONE_DEGREE = 1000 * np.radians(1)  # MW over x = 0.1


def load(tmp_path, extra):
    (tmp_path / "tiny.m").write_text(TWO_BUSES + extra)
    return load_quietly(tmp_path / "tiny.m")


@pytest.mark.parametrize(
    ("extra", "cost"),
    [
        ("", 1000),  # a rating of 0 and angles of ±360 are no limits
        ("mpc.branch(1, [12 13]) = 0;", 1000),
        ("mpc.branch(1, [12 13]) = [-360 1];", 3000 - 20 * ONE_DEGREE),
        ("mpc.branch(1, [12 13]) = [-1 0];", 3000),
        ("mpc.branch(1, [9 10 13]) = [2 -1 1];", 3000 - 20 * ONE_DEGREE),
        ("mpc.branch(1, 6) = 2^2 * 10;", 2200),
        ("mpc.branch(1, 11) = 0;", 3000),  # an island without a reference bus
        ("mpc.gen(1, 8) = 0;", 3000),
        ("mpc.gen(:, [4 9]) = Inf; mpc.gen(:, 5) = -Inf;", 1000),
        ("mpc.bus(:, 10) = 0;", 1000),
        ("mpc.bus(2, 5) = 10;", 1100),
        ("mpc.bus(1, 2) = 4;", 3000),
        ("mpc.gencost = [2 0 0 4 0 0.2 10 5 0; 2 0 0 2 30 0 99 99 99];", 0.2 * 50**2 + 500 + 5 + 1500),
        ("mpc.gencost = [1 0 0 3 0 0 60 600 200 7600; 2 0 0 2 30 0 0 0 0 0];", 600 + 1200),
        ("mpc.gencost = [1 0 0 3 0 0 60 600.001 200 2000; 2 0 0 2 30 0 0 0 0 0];", 1000),
        ("mpc.gencost = [];", 0),
        ("mpc.branch(1, 11) = 0; mpc.dcline = [7 3 1 0 0 0 0 1 1 0 50 -9 9 -9 9 1 0.02];", 500 + 30 * 52),
        ("mpc.bus(2, 3) = 1e5; define_constants; mpc.bus(:, PD) = mpc.bus(:, PD) / 1e3;", 1000),
        ("mpc.gen = [7 0 0 99 -99 1 100 1 100/2 - 10 0; 3 0 0 99 ...\n -99 1 100 1 sqrt(4e4) -0];", 2200),
        ("off = 0;\nif off\n k = find(isinf(mpc.gen(:, 1)));\nelse\n mpc.gen(1, 9) = 50;\nend", 2000),
        ("%{\nmpc.gen(1, 9) = 0;\n%}\nmpc.bus_name = {'a % b'; 'it''s ['};\nend", 1000),
    ],
)
def test_oddities(tmp_path, extra, cost):
    result = oefcore.solve(load(tmp_path, extra), network="dc")
    assert (result.status, result.objective) == ("optimal", approx(cost, abs=2e-3))


@pytest.mark.parametrize("network", ["soc", "relaxed", "dc", "ac"])
def test_zero_impedance(tmp_path, network):
    case = load(tmp_path, "mpc.branch(1, [4 6]) = [0 80];")
    result = oefcore.solve(case, network=network)
    assert result.objective == approx(800 + 600)
    assert not oefcore.check(case, result)


def test_reactive_costs(tmp_path):
    case = load(
        tmp_path, "mpc.bus(2, 4) = 20; mpc.branch(1, 11) = 0; mpc.gencost = [mpc.gencost; 2 0 0 2 1 0; 2 0 0 2 3 4];"
    )
    assert oefcore.solve(case).objective == approx(3000 + 64)


def test_rows_out_of_service_keep_their_numbers(tmp_path):
    result = oefcore.solve(load(tmp_path, "mpc.gen(1, 8) = 0;"))
    assert (result.generators.id.tolist(), result.generators.p) == ([1, 2], approx([0, 100], abs=1e-4))


@pytest.mark.parametrize(
    ("extra", "words"),
    [
        ("system('echo hello');", "line 11"),
        ("\nfor k = 1:2\nend", "line 12"),
        ("mpc = ext2int(mpc);", "ext2int is not known"),
        ("mpc.bus(9, 3) = 1;", "out of range"),
        ("x = 1:1e12;", "limit"),
        ("x = " + "(" * 5000 + "1;", "nests too deeply"),
        ("mpc.bus = [1 2 3; 4 5];", "bus: must hold numbers only"),
        ("mpc.version = '1'; mpc.branch = [mpc.branch, 1 2];", "version: version 1"),
        ("mpc.gen(1, 9) = NaN;", "row 1, column 9"),
        ("mpc.gen(2, 1) = 8;", "generator 2, bus: no bus has the id 8"),
        ("mpc.gencost = [1 0 0 3 0 0 60 900 200 2000; 2 0 0 2 30 0 0 0 0 0];", "not convex at the output 60"),
        ("mpc.gencost = [2 0 0 4 1 0 10 0; 2 0 0 2 30 0 0 0];", "above the second degree"),
    ],
)
def test_refusals(tmp_path, extra, words):
    with pytest.raises(oefcore.CaseError, match=r"tiny\.m") as raised:
        load(tmp_path, extra)
    assert words in str(raised.value)


@pytest.mark.parametrize(
    ("extra", "words"),
    [
        ("mpc.gencost = [];", "no cost table"),
        ("mpc.reserves.req = 5;", "reserves.req"),
        ("mpc.gen = [mpc.gen, [0 0 0 0 0 0 0 0 9; 0 0 0 0 0 0 0 0 0]];", "ramp rates .*: RAMP_30"),
        ("mpc.bus = [mpc.bus, [30 0 0 0 0 1; 30 0 0 0 0 0]];", r"not known .*: bus\(:, 19\)$"),
        ("mpc.bus(2, 2) = 3;", r"angle \(VA\) is not held at buses: 3"),
        ("mpc.bus(1, [2 4]) = [4 5];", "isolated buses .*: 7"),
        ("mpc.genfuel = {'ng'};", "genfuel"),
    ],
)
def test_what_is_left_out_is_named(tmp_path, extra, words):
    (tmp_path / "tiny.m").write_text(TWO_BUSES + extra)
    with pytest.warns(oefcore.CaseWarning, match=words):
        oefcore.load_case(tmp_path / "tiny.m")


def test_mat_files_and_dicts(tmp_path):
    case = load(tmp_path, "")
    struct = pypower_case(case)
    savemat(tmp_path / "struct.dat", {"mpc": struct}, do_compression=True, appendmat=False)
    savemat(tmp_path / "loose.mat", struct)
    for source in (struct, tmp_path / "struct.dat", tmp_path / "loose.mat"):
        assert_same_tables(oefcore.load_case(source), case)
    (tmp_path / "cut.mat").write_bytes((tmp_path / "loose.mat").read_bytes()[:300])
    with pytest.raises(oefcore.CaseError, match="damaged"):
        oefcore.load_case(tmp_path / "cut.mat")


def test_fuels_become_carriers(tmp_path):
    case = load(tmp_path, "mpc.genfuel = {'ng'; 'unknown'};")
    struct = pypower_case(case)
    savemat(tmp_path / "cells.mat", {"mpc": struct | {"genfuel": np.array([["ng"], ["unknown"]], object)}})
    for own in (case, oefcore.load_case(struct | {"genfuel": ["ng", ""]}), oefcore.load_case(tmp_path / "cells.mat")):
        assert list(own.generators.carrier) == ["ng", ""]


def test_ohms_and_kilowatts(matpower_data):
    assert oefcore.solve(oefcore.load_case(matpower_data / "case33bw.m"), network="relaxed").objective == approx(
        78.354, abs=1e-3
    )


def test_every_matpower_case_is_read(matpower_data):
    files = [path for path in matpower_data.glob("case*.m") if path.stat().st_size < 2e6]
    assert len(files) > 60
    assert all(len(load_quietly(path).buses) for path in files)


@pytest.mark.parametrize(
    "name",
    [
        "case4gs",
        "case6ww",
        "case9",
        "case14",
        "case24_ieee_rts",
        "case30",
        "case30pwl",
        "case39",
        "case57",
        "case118",
        "case300",
    ],
)
def test_data_agree_with_pypower(matpower_data, name):
    theirs, ours = (
        getattr(importlib.import_module(f"pypower.{name}"), name)(),
        load_quietly(matpower_data / f"{name}.m"),
    )
    bus, line = ours.buses, ours.branches
    assert np.c_[bus.p_demand, bus.q_demand, bus.g_shunt, bus.b_shunt] == approx(theirs["bus"][:, 2:6])
    assert np.c_[line.r, line.x, line.b] == approx(theirs["branch"][:, 2:5], abs=1e-4)
    assert line.tap == approx(np.where(theirs["branch"][:, 8] == 0, 1, theirs["branch"][:, 8]))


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


@pytest.mark.parametrize(
    ("ratings", "emergency"),
    [("90 100 120", 120), ("90 100 0", 100), ("90 100 NaN", 100), ("90 0 0", np.nan), ("90 90 90", np.nan)],
)
def test_the_emergency_rating_is_the_last_one_given(tmp_path, ratings, emergency):
    case = load(tmp_path, f"mpc.branch(1, 6:8) = [{ratings}];")
    assert case.branches.rating_emergency[0] == approx(emergency, nan_ok=True)


def test_start_up_costs_count_only_once_units_are_committable(tmp_path):
    case = load(tmp_path, "mpc.gencost(:, 2:3) = [2500 40; 0 7]; mpc.gen(2, 10) = 10;")
    assert (list(case.generators.start_cost), list(case.generators.stop_cost)) == ([2500, 0], [40, 7])
    assert oefcore.solve(case, network="dc").objective == approx(90 * 10 + 10 * 30)
    committed = oefcore.load_case(tmp_path / "tiny.m", include="commitment")
    assert (list(case.generators.committable), list(committed.generators.committable)) == ([0, 0], [1, 1])
    assert "STARTUP is negative" in load(tmp_path, "mpc.gencost(1, 2) = -1;").warnings[0]
