"""The three factorisations of a symmetric system, against dense linear algebra."""

import numpy as np
import pytest
from pytest import approx

from oefcore.clock import Clock, in_turn
from oefcore.solvers.interior_point import ldl, ldl_kernels
from oefcore.solvers.interior_point.ldl import SymmetricSystem, refined_solution
from oefcore.solvers.interior_point.supernodal import schedule
from tests.solvers.helpers import compile_kernels


@pytest.fixture(params=["qdldl", "compiled", "supernodal"])
def way(request, monkeypatch):
    compile_kernels(monkeypatch, request.param == "compiled", ldl_kernels)
    if request.param == "supernodal":
        monkeypatch.setattr(ldl, "_WORTH_PANELS", -1)
        monkeypatch.setattr(ldl, "_LONG_COLUMN", -1)
        monkeypatch.setattr(schedule, "_LEAST_JOB", 100)


def system_of(matrix, pattern=None, spread=in_turn):
    rows, columns = np.nonzero(np.triu(matrix if pattern is None else pattern))
    system = SymmetricSystem(rows, columns, len(matrix), spread=spread)
    return system, np.bincount(system.places, matrix[rows, columns], system.entry_count)


def quasi_definite(seed, size, density):
    random = np.random.default_rng(seed)
    matrix = np.triu(random.normal(size=(size, size)) * (random.random((size, size)) < density), 1)
    matrix += matrix.T
    signs = np.where(random.random(size) < 0.6, 1, -1)
    return matrix + np.diag(signs * (np.abs(matrix).sum(axis=0) + 0.1))


@pytest.mark.parametrize(("size", "density"), [(1, 0), (7, 0), (30, 0.1), (200, 0.01), (300, 0.05), (150, 1)])
def test_solution_and_inertia(way, size, density):
    matrix = quasi_definite(size, size, density)
    system, data = system_of(matrix)
    right = np.arange(1.0, size + 1)
    for factor in (1, -3):
        assert system.factorise(factor * data)
        assert system.substitute(right) == approx(np.linalg.solve(factor * matrix, right), abs=1e-10)
        assert np.count_nonzero(system.pivots > 0) == np.count_nonzero(np.linalg.eigvalsh(factor * matrix) > 0)


@pytest.mark.parametrize("way", ["supernodal"], indirect=True)
@pytest.mark.parametrize("seed", range(4))
def test_panels_give_the_same_bits_in_any_order_of_jobs(way, seed):
    def backwards(function, jobs):
        return in_turn(function, jobs[::-1])

    matrix = quasi_definite(seed, 600, 0.002 * (seed + 1))
    right = np.cos(np.arange(600.0))
    solutions = []
    with Clock(threads=3) as clock:
        for spread in (in_turn, backwards, clock.map):
            system, data = system_of(matrix, spread=spread)
            assert system.factorise(data)
            solutions.append(system.substitute(right))
    assert max(map(len, system._factors._schedule.stages)) > 1
    assert solutions[0] == approx(np.linalg.solve(matrix, right), abs=1e-10)
    assert all(np.array_equal(solutions[0], other) for other in solutions[1:])


@pytest.mark.parametrize("bad", [[[1, 1], [1, 1]], [[0, 1], [1, 0]], [[1, np.nan], [np.nan, 1]]])
def test_a_zero_pivot_is_reported_in_any_factorisation(way, bad):
    system, regular = system_of(np.array([[2.0, 1.0], [1.0, 2.0]]))
    _, singular = system_of(np.array(bad, float), np.ones((2, 2)))
    assert [system.factorise(data) for data in (singular, regular, singular, regular)] == [False, True, False, True]
    assert system.substitute(np.array([3.0, 3.0])) == approx([1, 1])


def test_systems_of_one_pattern_keep_their_own_factors(way):
    matrix = quasi_definite(0, 20, 0.2)
    (first, data), (second, _) = system_of(matrix), system_of(matrix)
    assert first._analysis is second._analysis
    assert first.factorise(data) and second.factorise(2 * data)
    assert first.substitute(np.ones(20)) == approx(2 * second.substitute(np.ones(20)))


def test_refinement_mends_a_tiny_pivot(way):
    matrix = np.array([[1e-12, 1.0], [1.0, -1e-12]])
    system, data = system_of(matrix)
    right = np.array([1 / 3, 1 / 7])
    assert system.factorise(data)
    solution = refined_solution(system, system.pattern._replace(values=data), data[system.diagonal], right, 1e-14)
    assert np.abs(matrix @ system.substitute(right) - right).max() > 1e-8
    assert matrix @ solution == approx(right, abs=1e-13)
