import json
import os
import pty
import signal
import subprocess
import sys
import termios

import pytest
from pytest import approx

import oefcore
from oefcore.cli import main
from tests.helpers import ROOT, command, edit

HEADERS = {
    "buses": "id,voltage,angle,price",
    "generators": "id,p,q",
    "branches": "id,p_from,q_from,p_to,q_to",
    "gas_nodes": "id,pressure,price",
    "pipes": "id,flow",
    "compressors": "id,flow,ratio,fuel",
    "wells": "id,supply",
    "gas_units": "generator,p,burn,price,payment",
}


def test_solve_writes_a_result_folder(tmp_path):
    run = command(
        "solve", "ieee9_gas7", "--power-load", 1.2, "--gas-load", 1.4, "--time-limit", 30, "--out", tmp_path, "--plot"
    )
    assert (run.returncode, "6,684.79" in run.stdout) == (0, True)
    assert json.loads((tmp_path / "summary.json").read_text())["objective"] == approx(6684.79, rel=1e-5)
    assert all((tmp_path / f"{name}.csv").read_text().startswith(header) for name, header in HEADERS.items())
    assert {path.name for path in tmp_path.glob("*.png")} == {"grid.png", "network.png", "progress.png", "weymouth.png"}


def test_cases(capsys):
    assert main(["cases"]) == 0
    assert len(capsys.readouterr().out.splitlines()) == 11


def test_a_bad_case_gives_no_traceback(folder, tmp_path):
    edit(folder / "pipes.csv", "50.6", "-50.6")
    run = command("solve", folder, "--out", tmp_path / "out")
    assert (run.returncode, run.stderr) == (2, "oefcore: pipes.csv, pipe 1, weymouth: must be positive, not -50.6\n")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "arguments",
    [
        ["nowhere"],
        ["ieee9_gas7", "--gap", "-1"],
        ["ieee9_gas7", "--gas-load", "nan"],
        ["ieee9_gas7", "--plot"],
        ["ieee9_gas7", "--solver", "scip"],
        ["ieee9_gas7", "--out", __file__],
    ],
)
def test_bad_arguments(arguments, capsys):
    assert main(["solve", *arguments]) == 2
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize("burn", [[1, 2], [-1], [float("nan")], "much"])
def test_bad_burns(small, burn):
    with pytest.raises(oefcore.CaseError, match="burn"):
        oefcore.clear_gas_market(small, burn)


def test_progress_on_a_terminal_and_ctrl_c():
    reader, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 120))
    arguments = [
        sys.executable,
        "-m",
        "oefcore",
        "solve",
        "pegase1354_gas48x4_congested",
        "--gap",
        "0",
        "--time-limit",
        "200",
    ]
    # A test runner may ignore SIGINT, and a child would inherit that.
    allow = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.default_int_handler)}
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=terminal, text=True, cwd=ROOT, **allow) as run:
        os.close(terminal)
        shown = b""
        while b"gap" not in shown:
            shown += os.read(reader, 1000)
        run.send_signal(signal.SIGINT)
        report = run.communicate()[0]
    os.close(reader)
    assert (run.returncode, ": feasible" in report, "interrupted" in report) == (0, True, True)


def test_a_small_solve_imports_no_heavy_package():
    script = (
        "import sys, oefcore; oefcore.solve(oefcore.load_case('ieee9_gas7'), solver='clarabel'); print(*sys.modules)"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, cwd=ROOT, check=True
    ).stdout.split()
    assert not {"numba", "mosek", "cvxpy", "pandas", "matplotlib", "pyscipopt"} & set(loaded)


def test_figures_of_a_comparison_and_a_sweep(tmp_path):
    assert main(["solve", "ieee9_gas7", "--network", "dc", "--out", str(tmp_path / "dc")]) == 0
    assert main(["solve", "ieee9_gas7", "--out", str(tmp_path), "--plot", "--compare", str(tmp_path / "dc")]) == 0
    assert main(["sweep", "ieee9_gas7", "--gas-load", "1,2", "--out", str(tmp_path), "--plot"]) == 0
    assert {"comparison.png", "sweep.png"} <= {path.name for path in tmp_path.iterdir()}
