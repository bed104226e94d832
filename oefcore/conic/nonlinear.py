"""Smooth terms that turn a cone program's linear rows into the exact flow laws. Only a local solver takes them."""

from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from oefcore.arrays import Floats, Indices


class Smooth(Protocol):
    """Functions of a few variables each, added to `rows`."""

    @property
    def rows(self) -> Indices: ...

    @property
    def columns(self) -> Indices:
        """By variable of a function, and then by function."""

    def values(self, x: Floats) -> Floats: ...

    def derivatives(self, x: Floats) -> tuple[Floats, Floats]:
        """The gradients, shaped as `columns`, and the second derivatives by the pairs of `pairs`."""

    @property
    def pairs(self) -> tuple[list[int], list[int]]:
        """The entries of a Hessian's upper triangle that are not always zero."""

    def _replace(self, *, rows: Any = ..., columns: Any = ...) -> Self:
        """The same functions in other rows and of other variables."""


class Products(NamedTuple):
    """weight·a·b, of two different variables."""

    rows: Indices
    columns: Indices
    weight: Floats

    def values(self, x: Floats) -> Floats:
        return self.weight * x[self.columns[0]] * x[self.columns[1]]

    def derivatives(self, x: Floats) -> tuple[Floats, Floats]:
        return self.weight * x[self.columns[::-1]], self.weight[None]

    @property
    def pairs(self) -> tuple[list[int], list[int]]:
        return [0], [1]


class Squares(NamedTuple):
    """weight·a², or if `signed` weight·a·|a|."""

    rows: Indices
    columns: Indices
    weight: Floats
    signed: bool = False

    def values(self, x: Floats) -> Floats:
        a = x[self.columns[0]]
        return self.weight * a * (np.abs(a) if self.signed else a)

    def derivatives(self, x: Floats) -> tuple[Floats, Floats]:
        a = x[self.columns]
        curvature = 2 * self.weight * (np.sign(a) if self.signed else np.ones_like(a))
        return curvature * a, curvature

    @property
    def pairs(self) -> tuple[list[int], list[int]]:
        return [0], [0]


class Arguments(NamedTuple):
    """Minus the angle of re + j·im, where both are linear in three variables."""

    rows: Indices
    columns: Indices
    real: Floats
    imaginary: Floats

    def _parts(self, x: Floats) -> tuple[Floats, Floats]:
        point = x[self.columns]
        return (self.real * point).sum(axis=0), (self.imaginary * point).sum(axis=0)

    def values(self, x: Floats) -> Floats:
        re, im = self._parts(x)
        return -np.arctan2(im, re)

    def derivatives(self, x: Floats) -> tuple[Floats, Floats]:
        re, im = self._parts(x)
        size = re * re + im * im
        turning = (im * self.real - re * self.imaginary) / size  # the gradient of minus the angle
        growing = (re * self.real + im * self.imaginary) / size  # and that of the magnitude's logarithm
        first, second = self.pairs
        return turning, -(turning[first] * growing[second] + growing[first] * turning[second])

    @property
    def pairs(self) -> tuple[list[int], list[int]]:
        return [0, 0, 0, 1, 1, 2], [0, 1, 2, 1, 2, 2]
