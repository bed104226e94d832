"""The condensed interior-point method, and its cone algebra."""

import logging
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import oefcore
from oefcore.case.case import system_of
from oefcore.clock import Clock, StoppedError
from oefcore.conic import jit
from oefcore.conic.builder import Builder, summed
from oefcore.conic.program import Status
from oefcore.formulations.gas.network import gas_network_of
from oefcore.solvers.backends import clarabel
from oefcore.solvers.base import Accuracy, Guess
from oefcore.solvers.choice import Solver
from oefcore.solvers.interior_point import condensed, condensed_steps, ldl, ldl_kernels
from oefcore.solvers.interior_point import cone_algebra as algebra
from oefcore.subproblems.clearing import Market
from tests.solvers.helpers import SAME_BITS, compile_kernels
from tests.solvers.test_back_ends import conic, linear, quadratic

both_forms = pytest.mark.parametrize("homogeneous", [False, True])
CONES = algebra.Cones(2, 3, 4)


def solve(program, homogeneous, near=None, tolerance=1e-9):
    return condensed.solve(program, tolerance, lambda: None, near, homogeneous)


def inside(random):
    vector = random.normal(size=14)
    vector[:5] += random.uniform(0.1, 2, 5) - algebra.depths(CONES, vector)
    return vector


def dense_weights(scaling):
    matrix = np.zeros((14, 14))
    rows, columns = algebra.weight_places(CONES)
    matrix[rows, columns] = matrix[columns, rows] = algebra.weights(CONES, scaling)
    return matrix


def jordan_product(first, second):
    (linear_a, a), (linear_b, b) = algebra.split(CONES, first), algebra.split(CONES, second)
    return np.concatenate([linear_a * linear_b, (a * b).sum(axis=0), (a[0] * b[1:] + b[0] * a[1:]).ravel()])


@given(st.integers(0, 999))
@settings(max_examples=20)
def test_the_cone_algebra_meets_its_definitions(seed):
    random = np.random.default_rng(seed)
    s, z = inside(random), inside(random)
    ds, dz = random.normal(size=(2, 14))
    scaling = algebra.scaling_of(CONES, s, z)
    weights = dense_weights(scaling)
    assert weights @ s == approx(z)
    assert algebra.dual_step(CONES, scaling, dz, ds) == approx(dz - weights @ ds)

    values, vectors = np.linalg.eigh(weights)
    W = vectors / np.sqrt(values) @ vectors.T
    wanted = 0.3 * algebra.identity(CONES) - jordan_product(np.linalg.solve(W, ds), W @ dz)
    assert jordan_product(W @ z, W @ algebra.correction(CONES, scaling, s, ds, dz, 0.3)) == approx(wanted)

    length = algebra.longest_step(CONES, s, ds)
    assert algebra.depths(CONES, s + length * ds).min() == approx(0, abs=1e-9)


@both_forms
@pytest.mark.parametrize("problem", [linear, conic, quadratic])
def test_known_solutions_and_duals(problem, homogeneous):
    program, x, duals, objective = problem()
    found = solve(program, homogeneous)
    assert (found.x, found.duals) == (approx(x, abs=1e-3), approx(duals, abs=1e-3))
    assert (found.objective, found.bound) == (approx(objective, abs=1e-6), approx(objective, abs=1e-6))


@both_forms
def test_a_long_inequality_keeps_its_dual(homogeneous):
    builder = Builder()
    x = builder.variables("x", 20, 0.0, 1.0)
    builder.cost(x, np.arange(1.0, 21))
    builder.nonnegative("demand", 1, [summed(x, 1.0)], -4.5)
    found = solve(builder.finish(), homogeneous)
    assert (found.objective, found.duals[0]) == (approx(1 + 2 + 3 + 4 + 2.5), approx(5))


@both_forms
def test_a_singular_system(homogeneous):
    """One equation stands twice, and two free variables appear only as their sum."""
    builder = Builder()
    x = builder.variables("x", 3, np.array([-np.inf, -np.inf, 0.0]), np.array([np.inf, np.inf, 1.0]))
    builder.cost(x, np.array([2.0, 2.0, 1.0]))
    for _ in range(2):
        builder.zero("demand", 1, [summed(x, 1.0)], -3.0)
    found = solve(builder.finish(), homogeneous)
    assert (found.objective, found.duals.sum()) == (approx(5), approx(2))


def test_a_zero_pivot_in_a_later_step_is_rescued(monkeypatch):
    compile_kernels(monkeypatch, False, condensed_steps, ldl_kernels)
    factorise, verdicts = ldl.SymmetricSystem.factorise, []

    def third_is_singular(system, data):
        verdicts.append(factorise(system, data * 0 if len(verdicts) == 2 else data))
        return verdicts[-1]

    monkeypatch.setattr(ldl.SymmetricSystem, "factorise", third_is_singular)
    assert solve(conic()[0], False).objective == approx(5)
    assert verdicts[:4] == [True, True, False, True]


@both_forms
def test_no_point_is_given_where_there_is_no_optimum(homogeneous):
    capped = solve(replace(conic()[0], upper=np.array([4.0, np.inf, np.inf])), homogeneous)
    assert capped.status is (Status.INFEASIBLE if homogeneous else Status.FAILED)
    endless = replace(linear()[0], cost=np.array([3.0, 1.0, 0.0]), lower=np.array([-np.inf, 0, 1]))
    assert solve(endless, homogeneous).status is Status.FAILED


@both_forms
@pytest.mark.parametrize("network", ["soc", "relaxed", "dc"])
def test_it_agrees_with_clarabel(medium, network, homogeneous):
    program = oefcore.build(medium, network=network, pricing="joint")._program
    found, least = solve(program, homogeneous, tolerance=1e-8), clarabel.solve(program).objective
    assert (found.objective, found.bound) == (approx(least, rel=1e-7), approx(least, rel=1e-6))
    overloaded = oefcore.build(medium.scaled(3), network=network, pricing="joint")._program
    assert not solve(overloaded, homogeneous, tolerance=1e-8).usable


def test_a_warm_start_saves_steps(medium):
    first, second = (oefcore.build(medium.scaled(load), pricing="joint")._program for load in (1, 1.01))
    near = solve(first, False, tolerance=1e-8)
    cold, warm = (solve(second, False, start, 1e-8) for start in (None, Guess(near.x, near.duals)))
    assert warm.objective == approx(cold.objective, rel=1e-7)
    assert warm.iterations < cold.iterations


def test_only_what_it_suits_is_attempted(medium):
    program = oefcore.build(medium, pricing="joint")._program
    assert condensed.attempt(program, Accuracy.BOUND, lambda: None).bound == approx(
        clarabel.solve(program).objective, rel=1e-6
    )
    assert condensed.attempt(conic()[0], Accuracy.BOUND, lambda: None) is None


def test_a_days_market_gets_clarabels_prices():
    (net,) = gas_network_of(system_of(oefcore.load_case("ieee118_gas14_day"))).markets()
    market = Market(net, Solver("clarabel", Clock()))
    program = market.program_at(0.2 * net.units.upper, limited=True)
    own = condensed.attempt(program, Accuracy.PRICES, lambda: None)
    reference = clarabel.solve(program, Accuracy.PRICES)
    priced = market.columns.balance[net.units.node]
    assert own.objective == approx(reference.objective, rel=1e-9)
    assert own.duals[priced] == approx(reference.duals[priced], abs=1e-5)


def test_compiled_and_plain_steps_give_the_same_bits(medium, monkeypatch):
    program = oefcore.build(medium, pricing="joint")._program
    points = []
    for wanted in (False, True):
        compile_kernels(monkeypatch, wanted, condensed_steps, ldl_kernels)
        points.append(np.concatenate([solve(program, form, tolerance=1e-8).x for form in (False, True)]))
    assert len(points[0]) == 2 * len(program.cost)
    assert points[0] == approx(points[1], rel=0, abs=0 if SAME_BITS else 1e-4)


def test_long_vectors_get_kernels_of_their_own_with_the_same_bits(medium, monkeypatch):
    program = oefcore.build(medium, pricing="joint")._program
    compile_kernels(monkeypatch, False, condensed_steps, ldl_kernels)
    plain = condensed.solve(program, 1e-8, lambda: None)
    monkeypatch.setattr(jit, "_LONG", 0)
    monkeypatch.setattr(jit._Kernel, "is_ready", lambda *_: True)
    fused = condensed.solve(program, 1e-8, lambda: None)
    assert algebra.dual_step.compiled().signatures
    assert fused.usable and np.array_equal(fused.x, plain.x)


def test_iterations_are_logged_and_can_be_stopped(caplog):
    with caplog.at_level(logging.DEBUG, "oefcore"):
        found = solve(conic()[0], False)
    assert [line.split(":")[0] for line in caplog.messages] == [f"iteration {k}" for k in range(found.iterations + 1)]
    assert {record.levelname for record in caplog.records} == {"DEBUG"}

    def stop():
        raise StoppedError

    with pytest.raises(StoppedError):
        condensed.solve(conic()[0], 1e-9, stop)
