"""A case that does not fit in memory says what it needs, and what to do."""

import pytest

import oefcore
from oefcore.cli import main
from oefcore.problems import memory
from oefcore.solvers.choice import Solver


@pytest.fixture(scope="module")
def year(small):
    return small.replace(periods={"id": range(8760)}).changed("generators", ramp_up=500)


def test_a_case_that_cannot_fit_is_not_begun(year, monkeypatch):
    monkeypatch.setattr(memory, "_available_bytes", lambda: 1e8)
    monkeypatch.setattr(Solver, "__call__", None)
    result = oefcore.solve(year)
    assert (result.status, result.objective, result.solver) == ("failed", None, "none")
    assert all(words in result.message for words in ("GB of memory or more", "0.1 GB can be had", "--window 24"))


def test_periods_that_nothing_ties_need_only_the_memory_of_one(small, monkeypatch):
    monkeypatch.setattr(memory, "_HARMLESS", 0)
    monkeypatch.setattr(memory, "_available_bytes", lambda: 1e6)
    day = small.replace(periods={"id": range(24)})
    tied = day.changed("generators", ramp_up=500)
    assert oefcore.solve(day, pricing="joint").status == "optimal"
    assert oefcore.solve(tied, pricing="joint").status == "failed"
    assert oefcore.solve(tied, pricing="joint", window=4).objective


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        (["ieee9_gas7"], 'network="dc" needs less'),
        (["ieee9_gas7_day"], "--window 24"),
        (["ieee9_gas7_day", "--window", "12"], "a shorter window"),
    ],
)
def test_running_out_ends_with_a_message_and_the_code_of_a_failure(monkeypatch, capsys, arguments, advice):
    def run_out(*_):
        raise MemoryError

    monkeypatch.setattr(Solver, "__call__", run_out)
    assert main(["solve", *arguments]) == 4
    printed = " ".join("".join(capsys.readouterr()).split())
    assert "ran out: the case needs more than" in printed
    assert advice in printed
