import numpy as np
import pytest

from oefcore.clock import Clock, StoppedError
from oefcore.conic.builder import Builder
from oefcore.solvers.base import Accuracy
from oefcore.solvers.choice import Solver
from tests.solvers.test_back_ends import linear


def test_the_label_names_only_what_ran():
    solver = Solver("scip", Clock(), needs_integers=True)
    assert solver.label == "none"
    solver(linear()[0])
    assert solver.label == "clarabel"
    solver.integers(linear()[0], None, 1e-6)
    assert solver.label == "scip"


def test_only_a_huge_clearing_is_stopped_at_the_total_limit():
    solver, builder = Solver("clarabel", Clock(total_time_limit=0)), Builder()
    assert solver(linear()[0], Accuracy.PRICES).usable
    x = builder.variables("x", 200_000)
    builder.nonnegative("rows", len(x), [(x, np.ones(len(x)))])
    with pytest.raises(StoppedError):
        solver(builder.finish(), Accuracy.PRICES)
