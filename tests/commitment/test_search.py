"""The pieces of the search over schedules, and that threads change none of its answers."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import sparse

import oefcore
from oefcore.clock import Clock
from oefcore.conic.builder import Builder
from oefcore.conic.program import Status
from oefcore.search.commitment.box import Box
from oefcore.search.commitment.decisions import Decisions, add_counts
from oefcore.search.commitment.neighbourhoods import disputed, in_pairs
from oefcore.solvers.backends.highs import LinearProgram, Rows
from tests.commitment.systems import evening


def fleet(units, periods):
    """A state for each unit and period, period by period. Unit k has the size k + 1."""
    period, unit = np.divmod(np.arange(units * periods), units)
    return Decisions(np.arange(units * periods), unit, period, unit + 1.0)


def test_the_sides_of_a_box_hold_every_whole_number_once():
    limits = np.zeros(2), np.array([5.0, 1.0])
    down, up = Box().sides(0, 2.4)
    assert [limit.tolist() for limit in down.narrowed(*limits)] == [[0, 0], [2, 1]]
    assert [limit.tolist() for limit in up.narrowed(*limits)] == [[3, 0], [5, 1]]
    assert [limit.tolist() for limit in up.sides(0, 3.5)[0].narrowed(*limits)] == [[3, 0], [3, 1]]


def test_a_count_is_the_sum_of_the_units_of_its_kind_and_period():
    builder = Builder()
    builder.variables("on", 6, 0.0, 1.0)
    counts = add_counts(builder, fleet(3, 2), kinds=np.array([7, 4, 7, 7, 4, 7]))
    assert counts.sums.periods.tolist() == [0, 1]  # the unit that is alone of its kind has no count
    assert builder.finish().upper[counts.sums.columns].tolist() == [2, 2]
    assert counts.rows(8).matrix.toarray().tolist() == [[1, 0, 1, 0, 0, 0, -1, 0], [0, 0, 0, 1, 0, 1, 0, -1]]


def test_neighbours_are_the_same_units_periods_before_and_after():
    chosen = np.isin(np.arange(8), [2, 7])  # unit 0 in period 1, and unit 1 in period 3
    assert np.flatnonzero(fleet(2, 4).with_neighbours(chosen)).tolist() == [0, 2, 4, 5, 7]


def test_a_guide_disputes_only_the_decisions_that_it_has():
    guides = [np.array([1.0, 0.4]), np.array([1.0, 0.0, 0.0])]
    assert disputed(np.array([1.0, 0.0, 1.0, 1.0]), guides).tolist() == [False, True, True, False]


@settings(max_examples=30, deadline=None, derandomize=True)
@given(units=st.integers(5, 120), periods=st.integers(1, 48))
def test_the_neighbourhoods_free_every_decision_but_never_all_at_once(units, periods):
    decisions = fleet(units, periods)
    freed = [flags for pair in in_pairs(decisions, np.zeros(len(decisions), bool)) for flags in pair]
    assert np.any(freed, axis=0).all()
    assert not np.all(freed, axis=1).any()


def cover(clock):
    """The least x + 2 y with x + y ≥ 3, both from 0 to 5."""
    row = Rows.not_negative(sparse.csr_array([[1.0, 1.0]]), np.array([-3.0]))
    program = LinearProgram(row, np.zeros(2), np.full(2, 5.0), 1.0, clock)
    program.set_objective(np.array([1.0, 2.0]), 0.0)
    return program


@pytest.mark.parametrize("threads", [1, 2])
def test_each_copy_of_the_simplex_has_the_rows_that_came_later(threads):
    boxes = [(np.zeros(2), np.array(upper)) for upper in ([2.0, 5.0], [1.0, 5.0], [1.0, 1.0])]
    with Clock(threads=threads) as clock:
        program = cover(clock)
        assert program.solve(np.zeros(2), np.full(2, 5.0)).objective == approx(3)
        basis = program.basis()
        assert [solution.bound for solution, _ in program.solve_each(boxes, basis, np.inf)] == approx([4, 5, np.inf])
        program.add_rows(Rows.not_negative(sparse.csr_array([[0.0, 1.0]]), np.array([-2.5])))
        bounds = [solution.bound for solution, _ in program.solve_each(boxes, basis, np.inf)]
        assert bounds == approx([5.5, 5.5, np.inf])


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("is_needed", [False, True])
def test_a_solve_that_was_begun_beside_a_task_leaves_the_next_one_whole(threads, is_needed):
    with Clock(threads=threads) as clock:
        program = cover(clock)
        program.solve_beside(lambda: is_needed)
        solution = program.solve(np.zeros(2), np.full(2, 5.0))
    assert (solution.status, solution.objective) == (Status.SOLVED, approx(3))


def test_threads_change_no_schedule():
    options = {"network": "dc", "pricing": "joint", "line_pack": False, "gap": 1e-5}
    one, two = (oefcore.solve(evening(8), threads=threads, **options) for threads in (1, 2))
    assert one.status == "optimal"
    assert (one.objective, one.bound, one.nodes) == (two.objective, two.bound, two.nodes)
    assert one.generators.on.tolist() == two.generators.on.tolist()
