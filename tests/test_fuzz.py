"""Damaged files give a case or a CaseError, and nothing else. OEFCORE_FUZZ sets the examples per file."""

import os
import re
import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import oefcore
from oefcore.formats.writer import case_files
from tests import samples
from tests.test_matpower import TWO_BUSES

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


@pytest.mark.parametrize("system", SYSTEMS)
@settings(max_examples=int(os.environ.get("OEFCORE_FUZZ", "150")))
@given(st.data())
def test_damaged_files(tmp_path, system, data):
    tokens = {name: re.findall(rb"[\w.]+|.", text.encode(), re.DOTALL) for name, text in SYSTEMS[system].items()}
    damaged = tokens[data.draw(st.sampled_from(sorted(tokens)))]
    for _ in range(data.draw(st.integers(1, 3))):
        numbers = [k for k, token in enumerate(damaged) if token[:1].isdigit()] or [0]
        place = data.draw(st.sampled_from(numbers) | st.integers(0, len(damaged)))
        damaged[place : place + data.draw(st.sampled_from([1, 1, 0, 2, 30]))] = [data.draw(PIECES)]
    for name, pieces in tokens.items():
        (tmp_path / name).write_bytes(b"".join(pieces))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            case = oefcore.load_case(tmp_path if system == "folder" else [tmp_path / name for name in tokens])
        except oefcore.CaseError as error:
            assert error.faults
        else:
            assert len(case.buses) or len(case.gas_nodes)
