"""The total time limit and Ctrl-C, driven by a count of solves and not by the time they take."""

import re
import signal
import threading
import time
from itertools import count
from types import SimpleNamespace

import pytest
from pytest import approx

import oefcore
from oefcore import clock
from oefcore.search.bilevel import cuts
from oefcore.search.bilevel.method import BilevelSearch
from oefcore.search.bilevel.region_search import RegionTree
from oefcore.search.bilevel.regions import Cut
from oefcore.solvers.backends import scip
from oefcore.solvers.choice import Solver
from oefcore.solvers.interior_point import local
from tests.direction_oracle import turning_system
from tests.helpers import ROOT

OPTIMUM = 99132.97


@pytest.fixture
def ticking(monkeypatch):
    """A clock on which each solve takes a second."""
    now, original = [0.0], Solver.__call__

    def solve(self, *arguments):
        now[0] += 1
        return original(self, *arguments)

    monkeypatch.setattr(Solver, "__call__", solve)
    monkeypatch.setattr(clock, "time", SimpleNamespace(perf_counter=lambda: now[0]))


@pytest.mark.parametrize("options", [{}, {"network": "ac"}, {"gas": "exact"}, {"gas": "exact", "pricing": "joint"}])
@pytest.mark.parametrize("limit", [0, 3, 12, 40])
def test_the_total_limit_gives_a_checked_answer_or_none(medium, ticking, options, limit):
    result = oefcore.solve(medium, total_time_limit=limit, time_limit=1e9, threads=1, **options)
    assert result.seconds <= limit + 15  # the small solves that check and price an answer are let finish
    if result.objective is None:
        assert (result.status, "total_time_limit" in result.message) == ("failed", True)
    elif not options:
        assert (result.bound or 0) <= OPTIMUM * (1 + 1e-6) <= result.objective * (1 + 1e-4)
    elif "network" in options:
        assert result.ac_mismatch_mva < 0.01


@pytest.fixture
def untied(small):
    return small.replace(periods={"id": range(500), "gas_load": 1.4})


@pytest.mark.parametrize("pricing", ["joint", "market"])
def test_the_total_limit_holds_over_untied_periods(untied, ticking, pricing):
    result = oefcore.solve(untied, pricing=pricing, total_time_limit=30, threads=1)
    assert 30 <= result.seconds <= 45
    assert (result.status, result.objective) == ("failed", None)
    assert re.search(r"total_time_limit was reached after \d+ of 500 periods", result.message)


@pytest.mark.parametrize("window", [None, 24])
def test_the_total_limit_holds_on_a_tied_horizon(ticking, window):
    result = oefcore.solve(oefcore.load_case("ieee9_gas7_week"), window=window, total_time_limit=8, threads=1)
    assert result.seconds <= 8 + 15
    assert result.status != "optimal"
    assert "total_time_limit" in result.message


@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_ends_untied_periods(untied, monkeypatch, ctrl_c, threads):
    original, solves, heard = Solver.__call__, count(1), threading.Event()

    def solve(self, *arguments):
        if (number := next(solves)) == 10:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        while number >= 10 and not self.clock.interrupted:  # only the main thread can hear it
            heard.wait(0.01)
        return original(self, *arguments)

    monkeypatch.setattr(Solver, "__call__", solve)
    result = oefcore.solve(untied, pricing="joint", threads=threads)
    assert (result.status, "interrupted after" in result.message) == ("failed", True)
    assert next(solves) < 30


def test_the_search_for_exact_flows_does_not_start_the_time_limit_again(ticking, monkeypatch):
    deadlines, original = [], BilevelSearch.run

    def run(self, *arguments):
        deadlines.append(self.log.clock.seconds + self.log.clock.seconds_left)
        return original(self, *arguments)

    monkeypatch.setattr(BilevelSearch, "run", run)
    oefcore.solve(oefcore.load_case(ROOT / "tests/cases/squeezed_deliverable"), gas="exact", time_limit=1000, threads=1)
    conic, exact = deadlines
    assert 1000 < conic == exact


@pytest.mark.parametrize("found", [False, True])
def test_ctrl_c_in_the_ac_phase_loses_nothing(small, monkeypatch, ctrl_c, found):
    original, case = local.solve, small.scaled(gas_load=1.4)
    relaxed, whole = (oefcore.solve(case, network=network).objective for network in ("relaxed", "ac"))

    def solve(*arguments):
        point = original(*arguments) if found else None
        signal.raise_signal(signal.SIGINT)
        return point or original(*arguments)

    monkeypatch.setattr(local, "solve", solve)
    result = oefcore.solve(case, network="ac", threads=1)
    assert result.bound == approx(relaxed, rel=2e-4)
    assert "interrupted" in result.message
    assert result.objective == (approx(whole, rel=1e-3) if found else None)


def test_scip_lets_other_threads_run(medium, monkeypatch):
    """Dask's heartbeats are such a thread. SCIP is told to stop only once that thread has run during its solve."""
    models, original, beats = [], scip._write, []
    monkeypatch.setattr(scip, "_write", lambda *arguments: models.append(original(*arguments)) or models[-1])

    def beat():
        while not (models and models[0][0].getStageName() in ("PRESOLVING", "SOLVING")):
            time.sleep(0.01)
        beats.append(models[0][0].interruptSolve())

    threading.Thread(target=beat, daemon=True).start()
    result = oefcore.solve(medium, method="misocp", solver="scip", gap=1e-9, time_limit=30)
    assert (len(beats), "interrupted" in result.message) == (1, True)


@pytest.mark.discards_a_bound
def test_a_slightly_invalid_cut_does_not_read_as_a_gap_of_zero(monkeypatch):
    monkeypatch.setattr(cuts, "Cut", lambda values, least: Cut(values, least + 200))  # 7e-4 of the objective in all
    result = oefcore.solve(oefcore.load_case("pegase1354_gas48x4"), network="dc", gap=1e-7, time_limit=5)
    assert (result.status, "discarded" in result.message) == ("feasible", True)
    assert result.gap > 1e-6


def test_an_idle_thread_helps_with_a_busy_one_s_work():
    meeting = threading.Barrier(2, timeout=30)  # passed only by two threads at once
    with clock.Clock(threads=2) as own:
        idle, met = own.together(lambda: None, lambda: own.map(lambda _: meeting.wait(), range(2)))
        assert (idle, sorted(met)) == (None, [0, 1])
        assert own.map(lambda k: own.map(lambda j: 10 * k + j, range(3)), range(1, 4)) == [
            [10 * k + j for j in range(3)] for k in range(1, 4)
        ]


@pytest.mark.parametrize("limit", [8, 10, 14])
def test_a_stop_after_the_first_answer_has_a_bound(ticking, limit):
    result = oefcore.solve(turning_system(5), network="dc", gas="exact", total_time_limit=limit, threads=1)
    least = 8853.5  # of a scan over all directions
    assert least <= result.objective * (1 + 1e-4)
    assert result.bound > 0
    assert result.bound <= least or result.bound_scope == "no_idle_splits"


def test_a_search_that_stands_still_ends_early_and_says_so(medium, ticking, monkeypatch):
    monkeypatch.setattr(RegionTree, "expand", lambda self, node: self.solved([node]))
    result = oefcore.solve(medium, time_limit=1e4, threads=1)
    assert (result.status, "ended early" in result.message) == ("feasible", True)
    assert result.seconds < 200


def test_ctrl_c_in_the_search_still_gives_an_ac_point(medium, monkeypatch, ctrl_c):
    original = RegionTree.expand

    def expand(self, node):
        signal.raise_signal(signal.SIGINT)
        return original(self, node)

    monkeypatch.setattr(RegionTree, "expand", expand)
    result = oefcore.solve(medium, network="ac", threads=1)
    assert (result.status, "interrupted" in result.message) == ("feasible", True)
    assert result.ac_mismatch_mva < 0.01
