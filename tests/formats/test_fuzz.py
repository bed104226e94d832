"""Damaged files give a case or a CaseError, and nothing else. OEFCORE_FUZZ sets the examples per file."""

import io
import os
import re
import zipfile

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

import oefcore
from benchmarks.peers import pypower_case
from oefcore.formats.own.writer import case_files
from tests import samples
from tests.formats.test_matpower import TWO_BUSES
from tests.helpers import ROOT, load_quietly

STATEMENTS = "[PQ, PV] = idx_bus;\nif PQ\nmpc.bus(:, [3 4]) = mpc.bus(1:end, [3, 4]) .* 2^-1 + sin(pi);\nend\n"
DC_LINE = (
    "mpc.dcline = [7 3 1 0 0 0 0 1 1 0 50 -9 9 -9 9 1 0.02];\nmpc.gencost = [1 0 0 2 0 0 9 90; 2 0 0 3 1 2 3 0];\n"
)
ARCS = "mgc.compressor = [1 0 5 1 2 9 -9 9 0 9e6 0 9e6 1 0 2];\n"
ARCS += "mgc.resistor = [1 0 5 1 1 1 1];\nmgc.transfer = [1 5 -1 1 0 1 1 3 2];\n"
SYSTEMS = {
    "folder": case_files(oefcore.load_case("ieee9_gas7")),
    "matpower": {"grid": TWO_BUSES + STATEMENTS + DC_LINE},
    "matgas": {"gas": samples.MATGAS + ARCS, "link": samples.MATGAS_LINK, "grid": TWO_BUSES},
    "psse": {"grid.raw": samples.RAW, "grid.rop": samples.ROP},
    "periods": case_files(oefcore.load_case(ROOT / "tests/format_2/case")),
    "gaslib": {"net": samples.GASLIB_NET, "scn": samples.GASLIB_SCN},
    "mpng": {"gas": samples.MPNG_GAS, "link": samples.MPNG_LINK, "grid": TWO_BUSES},
}
ODD_WORDS = [
    "",
    "0",
    "-1",
    "0.5",
    "1e308",
    "-1e308",
    "1e-320",
    "1e999",
    "Inf",
    "-Inf",
    "NaN",
    "9" * 400,
    "[]",
    "{}",
    "'x'",
    "null",
    "true",
    "end",
    "é",
]
ODD_MARKS = [*"[]{}()'\",;:=%<>&.\n\t\0^*/", "..."]
PIECES = st.sampled_from([word.encode() for word in ODD_WORDS + ODD_MARKS]) | st.binary(max_size=3)


EXAMPLES = int(os.environ.get("OEFCORE_FUZZ", "150"))


def damage(files, data):
    """The files, with a few tokens of one of them replaced."""
    name = data.draw(st.sampled_from(sorted(files)))
    tokens = re.findall(rb"[\w.]+|.", files[name], re.DOTALL)
    for _ in range(data.draw(st.integers(1, 3))):
        numbers = [k for k, token in enumerate(tokens) if token[:1].isdigit()] or [0]
        place = data.draw(st.sampled_from(numbers) | st.integers(0, len(tokens)))
        tokens[place : place + data.draw(st.sampled_from([1, 1, 0, 2, 30]))] = [data.draw(PIECES)]
    return {**files, name: b"".join(tokens)}


def assert_case_or_error(source):
    try:
        case = load_quietly(source)
    except oefcore.CaseError as error:
        assert error.faults
    else:
        assert len(case.buses) or len(case.gas_nodes)


@pytest.mark.parametrize("system", SYSTEMS)
@settings(max_examples=EXAMPLES)
@given(st.data())
def test_damaged_text_files(tmp_path, system, data):
    files = damage({name: text.encode() for name, text in SYSTEMS[system].items()}, data)
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    assert_case_or_error(tmp_path if system in ("folder", "periods") else [tmp_path / name for name in files])


@pytest.fixture(scope="module")
def workbook_parts():
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for name in ("gas_nodes", "pipes", "wells"):
        sheet = book.create_sheet(name)
        for line in SYSTEMS["folder"][f"{name}.csv"].splitlines():
            sheet.append([float(cell) if cell[0].isdigit() else cell for cell in line.split(",")])
    book.save(saved)
    with zipfile.ZipFile(saved) as archive:
        return {
            name: archive.read(name) for name in archive.namelist() if "theme" not in name and "docProps" not in name
        }


@settings(max_examples=EXAMPLES // 3)
@given(st.data())
def test_damaged_workbooks(tmp_path, workbook_parts, data):
    with zipfile.ZipFile(tmp_path / "case.xlsx", "w") as archive:
        for name, content in damage(workbook_parts, data).items():
            archive.writestr(name, content)
    assert_case_or_error(tmp_path / "case.xlsx")


@settings(max_examples=EXAMPLES // 30)
@given(st.integers(128, 1200), st.binary(min_size=1, max_size=8))
def test_damaged_mat_files(tmp_path, small, place, noise):
    savemat(saved := io.BytesIO(), {"mpc": pypower_case(small)})
    (tmp_path / "case.mat").write_bytes(saved.getvalue()[:place] + noise + saved.getvalue()[place + len(noise) :])
    assert_case_or_error(tmp_path / "case.mat")
