import csv
import os
import signal
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from threading import Timer

import pytest
from pytest import approx

import oefcore
from oefcore.cli import main
from oefcore.studies import sweep as studies
from oefcore.studies.workers import run_tasks
from tests.helpers import ROOT

LEVELS = {"power_load": [1, 1.2], "gas_load": [1, 1.4, 9]}


@pytest.fixture(scope="module")
def serial(small, tmp_path_factory):
    folder = tmp_path_factory.mktemp("serial")
    return oefcore.sweep(small, **LEVELS, out=folder), (folder / "sweep.csv").read_text()


def die_once(marker, function, *arguments):
    try:
        marker.touch(exist_ok=False)
    except FileExistsError:
        return function(*arguments)
    os.kill(os.getpid(), signal.SIGKILL)


def kill_first_worker(executor, marker):
    submit = executor.submit
    executor.submit = lambda *call: submit(die_once, marker, *call)
    return executor


def test_rows(serial):
    results, text = serial
    rows = list(csv.DictReader(text.splitlines()))
    assert [result.objective or 0 for result in results] == approx([5159.89, 5398.60, 0, 6435.12, 6684.79, 0], rel=1e-5)
    assert (rows[2]["status"], rows[2]["objective"], rows[2]["p_2"]) == ("infeasible", "", "")
    assert [float(rows[1][name]) for name in ("power_load", "gas_load", "p_2", "price_2")] == approx(
        [1, 1.4, 159.25, 1.68 / 0.98], rel=1e-5
    )


def test_a_process_pool_with_a_killed_worker_gives_the_same_rows(small, serial, tmp_path):
    with ProcessPoolExecutor(2, mp_context=get_context("spawn")) as pool:
        oefcore.sweep(small, **LEVELS, executor=kill_first_worker(pool, tmp_path / "killed"), out=tmp_path / "out")
    assert (tmp_path / "killed").exists()
    assert (tmp_path / "out" / "sweep.csv").read_text() == serial[1]


def test_dask_with_a_killed_worker_gives_the_same_rows(small, serial, tmp_path):
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **local) as cluster, Client(cluster) as client:
        oefcore.sweep(
            small, **LEVELS, executor=kill_first_worker(client.get_executor(), tmp_path / "killed"), out=tmp_path / "a"
        )
        levels = ["--power-load", "1,1.2", "--gas-load", "1,1.4,9"]
        assert (
            main(
                ["sweep", "ieee9_gas7", *levels, "--scheduler", cluster.scheduler_address, "--out", str(tmp_path / "b")]
            )
            == 0
        )
    assert (tmp_path / "killed").exists()
    assert (tmp_path / "a" / "sweep.csv").read_text() == serial[1] == (tmp_path / "b" / "sweep.csv").read_text()


def test_the_default_pool_gives_the_same_rows(small, serial, tmp_path, monkeypatch):
    monkeypatch.setattr(studies, "_WORTH_A_POOL", 0)
    oefcore.sweep(small, **LEVELS, out=tmp_path)
    assert (tmp_path / "sweep.csv").read_text() == serial[1]


def square_or_die(number):
    return os._exit(1) if number == 2 else number**2


def test_a_task_that_always_kills_its_worker_spoils_no_other():
    values = dict(run_tasks(square_or_die, [(number,) for number in range(5)], None))
    assert isinstance(values.pop(2), Exception)
    assert values == {0: 0, 1: 1, 3: 9, 4: 16}


def test_an_interrupted_sweep_resumes(small, serial, tmp_path, monkeypatch):
    solve, solved = studies._solve_point, []

    def counted(case, point, options):
        solved.append(point)
        if len(solved) == 4:
            raise KeyboardInterrupt
        return solve(case, point, options)

    monkeypatch.setattr(studies, "_solve_point", counted)
    with pytest.raises(KeyboardInterrupt):
        oefcore.sweep(small, **LEVELS, out=tmp_path)
    oefcore.sweep(small, **LEVELS, out=tmp_path)
    assert len(solved) == 7
    assert (tmp_path / "sweep.csv").read_text() == serial[1]
    for case, options in ((small.changed("wells", price=2), {}), (small, {"network": "dc"})):
        with pytest.raises(oefcore.CaseError, match="another case or with other options"):
            oefcore.sweep(case, **LEVELS, out=tmp_path, **options)


def test_a_point_that_raises_is_failed_and_tried_again_later(small, tmp_path, monkeypatch):
    with monkeypatch.context() as patch, ThreadPoolExecutor(1) as pool:
        patch.setattr(studies, "solve_with", lambda *_, **__: 1 / 0)
        (lost,) = oefcore.sweep(small, executor=pool, out=tmp_path)
    assert (lost.status, lost.objective, "ZeroDivisionError" in lost.message) == ("failed", None, True)
    assert oefcore.sweep(small, out=tmp_path)[0].status == "optimal"


def test_scenarios(small, tmp_path):
    # Without losses or congestion: 315 MW from the unit (8 kcf/MWh), generator 1 at 20 and generator 3's minimum at 24.
    (tmp_path / "s.csv").write_text("Study\nName;Wells.Price;generators.2.In Service\n=cheap;1,5;\noutage;;0\n")
    assert (
        main(
            [
                "sweep",
                "ieee9_gas7",
                "--scenarios",
                str(tmp_path / "s.csv"),
                "--network",
                "dc",
                "--out",
                str(tmp_path / "out"),
            ]
        )
        == 0
    )
    rows = list(csv.DictReader((tmp_path / "out" / "sweep.csv").read_text().splitlines()))
    assert rows[0]["wells.price"] == "1.5"
    assert [row["name"] for row in rows] == ["'=cheap", "outage"]
    assert float(rows[1]["objective"]) == approx(250 * 20 + 65 * 24)
    dear = oefcore.sweep(small, scenarios=[{"wells.1.price": 4, "wells.2.price": 4, "power_load": 0.5}], network="dc")
    assert dear[0].objective == approx(80 * 4 + 137.5 * 20 + 240)


@pytest.mark.parametrize(
    "bad",
    [
        {"scenarios": [{"wells.9.price": 1}]},
        {"scenarios": [{"colour": 1}]},
        {"gas_load": [1, -1]},
        {"gas_load": []},
        {"netwrk": "dc"},
    ],
)
def test_bad_sweeps_are_refused_before_any_work(small, tmp_path, bad):
    with pytest.raises(oefcore.CaseError):
        oefcore.sweep(small, out=tmp_path / "out", **bad)
    assert not (tmp_path / "out").exists()


def test_a_pooled_sweep_exits_without_psutil_or_pgrep(tmp_path):
    script = (
        "import sys; sys.modules['psutil'] = None; import oefcore; oefcore.studies.sweep._WORTH_A_POOL = 0;"
        "print(len(oefcore.sweep(oefcore.load_case('ieee9_gas7'), gas_load=[1, 1.4])))"
    )
    slim = {**os.environ, "PATH": str(tmp_path)}
    run = subprocess.run(
        [sys.executable, "-c", script], env=slim, cwd=ROOT, capture_output=True, text=True, timeout=120
    )
    assert (run.returncode, run.stdout, run.stderr) == (0, "2\n", "")


def test_a_lost_dask_scheduler_leaves_the_points_to_a_local_pool(tmp_path):
    from distributed import Client

    address = tmp_path / "scheduler.json"
    options = ["--host", "127.0.0.1", "--port", "0", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    launch = [sys.executable, "-m", "distributed.cli.dask_scheduler", *options, "--scheduler-file", str(address)]
    with subprocess.Popen(launch, stderr=subprocess.DEVNULL) as scheduler:
        try:
            with Client(scheduler_file=str(address), timeout=30) as client:
                Timer(1, scheduler.kill).start()  # it has no workers, so every task is still waiting
                values = dict(run_tasks(abs, [(-3,), (-4,)], client.get_executor()))
        finally:
            scheduler.kill()
    assert values == {0: 3, 1: 4}
