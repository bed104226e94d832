"""What goes wrong around MOSEK, with the real package and no licence."""

import json
import os
import socket
import subprocess
import sys
import threading
from unittest import mock

import pytest
from pytest import approx

import oefcore
from oefcore.clock import Clock
from oefcore.solvers import choice
from oefcore.solvers.backends import fusion, licence
from oefcore.solvers.base import Accuracy
from tests.helpers import ROOT
from tests.solvers.test_back_ends import conic, run_read_back

pytestmark = pytest.mark.skipif(not licence.problem(Clock()), reason="MOSEK has a licence here")

SOLVE = """
import json, sys, oefcore
from oefcore.solvers import choice
choice.WORTH_MOSEK = int(sys.argv[1])
result = oefcore.solve(oefcore.load_case("ieee9_gas7"))
print(json.dumps([result.status, result.solver, result.message, result.seconds, "mosek" in sys.modules]))
"""


def solve_apart(worth_mosek, prelude="", cwd=ROOT, **environment):
    """The licence is asked for once in a process."""
    command = [sys.executable, "-c", prelude + SOLVE, str(worth_mosek)]
    environment = {**os.environ, "PYTHONPATH": str(ROOT), **environment}
    return json.loads(subprocess.run(command, cwd=cwd, env=environment, capture_output=True, check=True).stdout)


@pytest.fixture
def licensed(monkeypatch):
    """As if the probe had passed."""
    monkeypatch.setattr(licence, "problem", probe := mock.Mock(return_value=""))
    return probe


def test_small_programs_never_ask_for_a_licence():
    status, solver, _, _, imported = solve_apart(choice.WORTH_MOSEK)
    assert (status, solver, imported) == ("optimal", "clarabel", False)


def test_a_folder_named_mosek(tmp_path):
    (tmp_path / "mosek").mkdir()
    only_the_folder = "import sys, importlib.machinery as m, importlib.util as u\n"
    only_the_folder += "sys.modules['mosek'] = u.module_from_spec(m.PathFinder.find_spec('mosek', ['.']))\n"
    assert solve_apart(0, only_the_folder, tmp_path)[:2] == ["optimal", "clarabel"]


def test_a_silent_licence_server():
    with socket.create_server(("127.0.0.1", 0)) as server:
        status, solver, message, seconds, _ = solve_apart(
            0, MOSEKLM_LICENSE_FILE=f"{server.getsockname()[1]}@127.0.0.1"
        )
    assert (status, solver, "does not answer" in message) == ("optimal", "clarabel", True)
    assert seconds >= licence.PATIENCE_SECONDS  # the wait is counted


def test_the_probe_is_a_cone_program():
    cones = []
    with mock.patch("mosek.Task.optimize", lambda task: cones.append(task.getnumacc())):
        assert (licence._probe(), cones) == ("", [1])


def test_a_licence_lost_after_the_probe(small, licensed, monkeypatch):
    monkeypatch.setattr(choice, "WORTH_MOSEK", 0)
    result = oefcore.solve(small)
    assert (result.status, result.solver, result.objective) == ("optimal", "clarabel", approx(5159.89, rel=1e-5))
    assert "MOSEK was given up" in result.message
    with pytest.raises(oefcore.SetupError, match="licence"):
        oefcore.solve(small, solver="mosek")


def test_auto_gives_mosek_only_the_large_programs(medium, licensed, monkeypatch):
    monkeypatch.setattr(choice, "WORTH_MOSEK", 4000)
    monkeypatch.setattr(fusion, "_run", spy := mock.Mock(side_effect=run_read_back))
    result = oefcore.solve(medium)
    assert (result.solver, result.objective) == ("mosek+clarabel", approx(99132.97, rel=1e-4))
    assert 0 < spy.call_count < 10


def test_threads_and_tolerances_reach_the_task(monkeypatch):
    import mosek

    seen = []

    def solve(model):
        task = model.getTask()
        reals = mosek.dparam.intpnt_co_tol_rel_gap, mosek.dparam.intpnt_tol_pfeas, mosek.dparam.intpnt_co_tol_near_rel
        seen.append([task.getintparam(mosek.iparam.num_threads), *map(task.getdouparam, reals)])

    monkeypatch.setattr("mosek.fusion.Model.solve", solve)
    assert not fusion.solve(conic()[0], Accuracy.PRICES, threads=3).usable
    assert seen == [[3, 1e-11, 1e-11, 1], [3, 1e-9, 1e-9, 1]]  # no solution is tried again, more loosely


def test_ctrl_c_breaks_the_integer_solve(monkeypatch):
    clock, broken = Clock(), threading.Event()

    def solve(model):
        clock.interrupted = True
        assert broken.wait(30)

    monkeypatch.setattr("mosek.fusion.Model.solve", solve)
    monkeypatch.setattr("mosek.fusion.Model.breakSolver", lambda model: broken.set())
    assert not fusion.solve_integer(conic()[0], None, 1e-9, clock).usable


def test_a_sweep_chooses_its_solver_once(small, monkeypatch):
    module = sys.modules["oefcore.studies.sweep"]
    monkeypatch.setattr(module, "solve_with", spy := mock.Mock(side_effect=module.solve_with))
    oefcore.sweep(small, [1, 1.1])
    assert [call.args[1].solver for call in spy.call_args_list] == ["clarabel"] * 2
