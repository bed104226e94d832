"""The local solver: its derivatives, and small problems whose optimum and duals are known."""

import logging

import numpy as np
import pytest
from pytest import approx

import oefcore
from oefcore.conic.builder import Builder, summed
from oefcore.conic.nonlinear import Arguments, Products, Squares
from oefcore.conic.program import Status
from oefcore.solvers.interior_point import local
from oefcore.solvers.interior_point.smooth_form import SmoothForm


def assert_derivatives_match_differences(program, seed=0):
    form, random = SmoothForm(program), np.random.default_rng(seed)
    count, height, step = len(form.lower), len(form.unequal), 1e-6
    x, y = form.start + random.uniform(0.02, 0.1, count), random.normal(size=height)

    def differences(function):
        return np.transpose([(function(x + dx) - function(x - dx)) / (2 * step) for dx in step * np.eye(count)])

    entries, second_entries = form.derivatives(x, y)
    jacobian, upper = np.zeros((height, count)), np.zeros((count, count))
    np.add.at(jacobian, (form.jacobian_rows, form.jacobian_columns), entries)
    np.add.at(upper, (form.hessian_rows, form.hessian_columns), second_entries)
    assert upper.any()
    np.testing.assert_allclose(jacobian, differences(form.rows), rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(form.gradient(x), differences(form.cost), rtol=1e-5, atol=1e-6)
    hessian = differences(lambda point: -form.transposed(form.derivatives(point, y)[0], y))
    np.testing.assert_allclose(upper + np.triu(upper, 1).T, hessian, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_derivatives_of_every_kind_of_term(seed):
    random, builder = np.random.default_rng(seed), Builder()
    x = builder.variables("x", 7)
    builder.bound(x[6:], 0.7, 0.7)
    builder.start_at(x, random.uniform(0.5, 2, 7) * random.choice([-1, 1], 7))
    builder.cost(x, random.normal(size=7), random.random(7))
    rows = builder.zero("smooth", 2, [(x[:2], 1.0)])
    weights = random.normal(size=2)
    builder.smooth(
        Products(rows, x[[[0, 6], [1, 2]]], weights),
        Squares(rows, x[None, 2:4], weights),
        Squares(rows, x[None, 4:6], weights, signed=True),
        Arguments(rows, x[:6].reshape(3, 2), *random.normal(size=(2, 3, 2))),
    )
    builder.cones("cone", 2, ([(x[:2], 1.0), (x[2:4], 2.0)], 5.0), ([(x[:2], 1.0), (x[5:], -3.0)], 1.0))
    assert_derivatives_match_differences(builder.finish(), seed)


def test_derivatives_of_the_ac_and_weymouth_equations(small, monkeypatch):
    programs, solve = [], local.solve
    monkeypatch.setattr(local, "solve", lambda program, *rest: programs.append(program) or solve(program, *rest))
    oefcore.solve(small, network="ac", pricing="joint", gas="exact")
    assert_derivatives_match_differences(max(programs, key=lambda program: len(program.smooth)))


def on_a_circle(copies=1, radius_squared=2.0, start=(0.5, -1.0)):
    """Minimise x + y with x² + y² = r². The cost is -√(2r²), so at r² = 2 its derivative by r² is -1/2."""
    builder = Builder()
    x = builder.variables("x", 2)
    builder.cost(x, 1.0)
    builder.start_at(x, np.array(start))
    for _ in range(copies):
        row = builder.zero("circle", 1, [], -radius_squared)
        builder.smooth(Squares(np.repeat(row, 2), x[None], np.ones(2)))
    return builder.finish()


@pytest.mark.parametrize("start", [(0.5, -1.0), (1.0, 0.9)])
def test_it_finds_the_minimum_even_from_beside_the_maximum(start):
    found = local.solve(on_a_circle(start=start))
    assert (found.status, found.bound) == (Status.SOLVED, -np.inf)
    assert (found.x, found.duals) == (approx([-1, -1]), approx([-0.5]))


def test_dependent_rows_share_their_dual():
    found = local.solve(on_a_circle(copies=3))
    assert (found.x, found.duals.sum()) == (approx([-1, -1]), approx(-0.5))


def test_an_impossible_row_gives_no_point():
    found = local.solve(on_a_circle(radius_squared=-1.0))
    assert (found.status, len(found.x)) == (Status.FAILED, 0)


def test_an_inequality_a_bound_and_a_cone():
    """Minimise a + 4b - c with ab ≥ 4, a ≤ 2 and |c| ≤ b: so b = 2, and more of the product costs 3/2."""
    builder = Builder()
    x = builder.variables("x", 3, np.array([0.0, 0.0, -9.0]), np.array([2.0, 9.0, 9.0]))
    builder.cost(x, np.array([1.0, 4.0, -1.0]))
    row = builder.nonnegative("product", 1, [], -4.0)
    builder.smooth(Products(row, x[:2, None], np.ones(1)))
    builder.cones("cone", 1, ([(x[1:2], 1.0)], 0.0), ([(x[2:], 1.0)], 0.0))
    found = local.solve(builder.finish())
    assert (found.x, found.duals) == (approx([2, 2, 2]), approx([1.5, 1, -1], abs=1e-5))
    assert found.reduced_cost[0] == approx(1 - 1.5 * 2, abs=1e-5)


def test_two_pipes_share_a_reversed_flow_by_their_resistances():
    """The least drop is d = f·|f| = 4g·|g| with f + g = -3. So d = -4, and it changes by 8/3 with the total."""
    builder = Builder()
    flow = builder.variables("flow", 2, -9.0, 9.0)
    drop = builder.variables("drop", 1)
    builder.cost(drop, 1.0)
    builder.start_at(flow, 1.0)
    builder.zero("balance", 1, [summed(flow, 1.0)], 3.0)
    rows = builder.zero("weymouth", 2, [(np.repeat(drop, 2), 1.0)])
    builder.smooth(Squares(rows, flow[None], np.array([-1.0, -4.0]), signed=True))
    found = local.solve(builder.finish())
    assert (found.x, found.duals[0]) == (approx([-2, -1, -4]), approx(8 / 3))


def test_iterations_are_logged(caplog):
    with caplog.at_level(logging.DEBUG, "oefcore"):
        found = local.solve(on_a_circle())
    assert [line.split(":")[0] for line in caplog.messages] == [f"iteration {k}" for k in range(found.iterations + 1)]
    assert {record.levelname for record in caplog.records} == {"DEBUG"}
