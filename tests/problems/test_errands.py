"""Work done ahead of time changes no outcome."""

import threading
from functools import partial

import numpy as np
import pytest

import oefcore
from oefcore.clock import Clock
from oefcore.errands import Errands


@pytest.mark.parametrize("threads", [1, 2, 3])
@pytest.mark.parametrize("wanted", [True, False])
def test_each_task_runs_once_and_keeps_its_place(threads, wanted):
    calls = []

    def square(number):
        calls.append(number)
        return number**2

    with Clock(threads=threads) as clock:
        errands = Errands(clock, [partial(square, number) for number in range(20)])
        errands.run_ahead(lambda: wanted)
        errands.run_ahead(lambda: wanted)
        assert errands.outcomes() == [number**2 for number in range(20)]
    assert sorted(calls) == list(range(20))


def test_a_task_runs_while_the_caller_goes_on():
    has_run = threading.Event()
    with Clock(threads=2) as clock:
        errands = Errands(clock, [has_run.set])
        errands.run_ahead(lambda: True)
        assert has_run.wait(30)


def test_an_error_ahead_of_time_is_raised_to_whoever_wants_the_outcome():
    has_run = threading.Event()

    def fail():
        has_run.set()
        raise ZeroDivisionError

    with Clock(threads=2) as clock:
        errands = Errands(clock, [fail])
        errands.run_ahead(lambda: True)
        assert has_run.wait(30)
        with pytest.raises(ZeroDivisionError):
            errands.outcomes()


def test_an_answer_priced_ahead_of_time_has_the_same_tables():
    case = oefcore.load_case("pegase1354_gas48x4")
    one, two = (oefcore.solve(case, threads=threads) for threads in (1, 2))
    assert one.objective == two.objective
    for name in ("buses", "gas_nodes", "pipes", "compressors"):
        for column in getattr(one, name):
            np.testing.assert_array_equal(getattr(one, name)[column], getattr(two, name)[column])
