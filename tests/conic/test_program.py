"""Programs joined into one keep all that they hold."""

from dataclasses import replace

import numpy as np
from pytest import approx

from oefcore.conic.builder import Builder
from oefcore.conic.nonlinear import Squares
from oefcore.conic.program import extend, stack
from oefcore.solvers.interior_point import local
from tests.solvers.test_back_ends import linear
from tests.solvers.test_local import on_a_circle


def test_a_stack_keeps_smooth_terms_starts_and_borders():
    circle = replace(on_a_circle(), borders=(np.array([0, 1]),), stays_near=True)
    whole = stack([linear()[0], circle, on_a_circle(radius_squared=8.0)])
    np.testing.assert_array_equal(whole.start, [np.nan] * 3 + [0.5, -1.0] * 2)
    assert ([border.tolist() for border in whole.borders], whole.stays_near) == ([[3, 4]], True)
    assert local.solve(whole).x == approx([2, 3, 1, -1, -1, -2, -2], abs=1e-5)


def test_an_extension_may_hold_smooth_terms_of_the_programs_variables():
    builder = Builder()
    x = builder.variables("own", 3)
    square = builder.variables("square", 1)
    builder.start_at(square, 8.0)
    builder.smooth(Squares(builder.zero("square", 1, [(square, -1.0)]), x[None, 1:2], np.ones(1)))
    whole = extend(linear()[0], builder.finish())
    np.testing.assert_array_equal(whole.start, [np.nan] * 3 + [8.0])
    assert local.solve(whole).x == approx([2, 3, 1, 9], abs=1e-5)
