"""Vectors in a product of cones, and Nesterov and Todd's scaling of a primal and a dual one.

The formulas are those of Vandenberghe, "The CVXOPT linear and quadratic cone program solvers" (2010). A vector holds
its linear entries first, then the second-order cones by place and then by cone: all heads, all first tails, and so on.
Narrow cones are padded with zeros. J is the diagonal matrix (1, -1, ..., -1).
"""

from typing import Any, NamedTuple

import numpy as np

from oefcore.arrays import Floats
from oefcore.conic.jit import helper, inner_helper, kernel_if_long
from oefcore.solvers.interior_point.vectors import greatest, lanes

_LONGEST_STEP = 1e9


class Cones(NamedTuple):
    linear: int  # how many entries are simply not negative
    second_order: int  # how many cones follow
    width: int


class Scaling(NamedTuple):
    """The symmetric W for which W z = W⁻¹ s. In each cone it is `size` times the hyperbolic rotation to `point`."""

    ratio: Floats  # z / s of the linear entries
    size: Floats
    point: Floats
    middle: Floats  # W z, usually written λ
    middle_square: Floats  # λᵀ J λ


@helper
def degree(cones: Cones) -> int:
    """How many products of slack and dual there are. So many entries, the heads among them, lead each vector."""
    return cones.linear + cones.second_order


@helper
def split(cones: Cones, vector: Floats) -> tuple[Floats, Floats]:
    """Views of the linear entries, and of the cones by place and cone."""
    return vector[: cones.linear], vector[cones.linear :].reshape((cones.width, cones.second_order))


def identity(cones: Cones) -> Floats:
    """The centre of the cones: 1 in each linear entry and head."""
    centre = np.zeros(cones.linear + cones.width * cones.second_order)
    centre[: degree(cones)] = 1.0
    return centre


def depths(cones: Cones, vector: Floats) -> Floats:
    """How far inside each cone the vector lies."""
    linear, conic = split(cones, vector)
    return np.concatenate([linear, conic[0] - np.sqrt(_tail_dot(conic, conic, slice(None)))])


@inner_helper
def _tail_dot(first: Floats, second: Floats, k: Any) -> Any:
    total = first[1, k] * second[1, k]
    for place in range(2, len(first)):
        total = total + first[place, k] * second[place, k]
    return total


@inner_helper
def _lorentz(first: Floats, second: Floats, k: Any) -> Any:
    """firstᵀ J second."""
    return first[0, k] * second[0, k] - _tail_dot(first, second, k)


@kernel_if_long
@helper
def longest_step(cones: Cones, point: Floats, step: Floats) -> float:
    """The multiple of the step at which the point would leave a cone."""
    linear, conic = split(cones, point)
    linear_step, conic_step = split(cones, step)
    linear_rates = np.empty(cones.linear)
    for k in lanes(cones.linear):
        linear_rates[k] = -linear_step[k] / linear[k]
    conic_rates = np.empty(cones.second_order)
    for k in lanes(cones.second_order):
        own = _lorentz(conic, conic, k)
        cross = _lorentz(conic, conic_step, k)
        discriminant = np.maximum(cross * cross - own * _lorentz(conic_step, conic_step, k), 0.0)
        conic_rates[k] = (np.sqrt(discriminant) - cross) / own
    return 1 / max(greatest(linear_rates), greatest(conic_rates), 1 / _LONGEST_STEP)


@kernel_if_long
@helper
def scaling_of(cones: Cones, s: Floats, z: Floats) -> Scaling:
    linear_s, conic_s = split(cones, s)
    linear_z, conic_z = split(cones, z)
    ratio = np.empty(cones.linear)
    for k in lanes(cones.linear):
        ratio[k] = linear_z[k] / linear_s[k]
    size = np.empty(cones.second_order)
    middle_square = np.empty(cones.second_order)
    point = np.empty(conic_s.shape)
    for k in lanes(cones.second_order):
        s_size = np.sqrt(_lorentz(conic_s, conic_s, k))
        z_size = np.sqrt(_lorentz(conic_z, conic_z, k))
        size[k] = np.sqrt(s_size / z_size)
        middle_square[k] = s_size * z_size
        cosine = (conic_s[0, k] * conic_z[0, k] + _tail_dot(conic_s, conic_z, k)) / middle_square[k]
        length = np.sqrt(2 + 2 * cosine)
        s_weight = 1 / (s_size * length)
        z_weight = 1 / (z_size * length)
        point[0, k] = s_weight * conic_s[0, k] + z_weight * conic_z[0, k]
        for place in range(1, cones.width):
            point[place, k] = s_weight * conic_s[place, k] - z_weight * conic_z[place, k]
    return Scaling(ratio, size, point, _rotated(point, size, conic_z, 1.0), middle_square)


@helper
def _rotated(point: Floats, size: Floats, conic: Floats, power: float) -> Floats:
    """W, or at a `power` of -1 its inverse, times the cones' part of a vector."""
    image = np.empty(conic.shape)
    for k in lanes(len(size)):
        factor = size[k] if power > 0 else 1 / size[k]
        along = power * _tail_dot(point, conic, k)
        shift = power * (conic[0, k] + along / (1 + point[0, k]))
        image[0, k] = factor * (point[0, k] * conic[0, k] + along)
        for place in range(1, len(conic)):
            image[place, k] = factor * (conic[place, k] + shift * point[place, k])
    return image


def weight_places(cones: Cones) -> tuple[Any, Any]:
    """The row and the column, in a vector's numbering, of each entry that `weights` gives."""
    linear, conic = split(cones, np.arange(cones.linear + cones.width * cones.second_order))  # type: ignore[arg-type]
    pairs = [(first, second) for first in range(cones.width) for second in range(first, cones.width)]
    rows = np.concatenate([linear, *(conic[first] for first, _ in pairs)])
    columns = np.concatenate([linear, *(conic[second] for _, second in pairs)])
    return rows, columns


@kernel_if_long
@helper
def weights(cones: Cones, scaling: Scaling) -> Floats:
    """The upper triangle of W⁻², which in a cone is (2 J point pointᵀ J - J) / size²."""
    count = cones.second_order
    entries = np.empty(cones.linear + count * (cones.width * (cones.width + 1) // 2))
    linear = entries[: cones.linear]
    for k in lanes(cones.linear):
        linear[k] = scaling.ratio[k]
    point = scaling.point
    size = scaling.size
    start = cones.linear
    for first in range(cones.width):
        for second in range(first, cones.width):
            twice = -2.0 if first == 0 and second > 0 else 2.0
            minus_j = 0.0 if first != second else -1.0 if first == 0 else 1.0
            block = entries[start : start + count]
            for k in lanes(count):
                block[k] = (twice * point[first, k] * point[second, k] + minus_j) / (size[k] * size[k])
            start += count
    return entries


@kernel_if_long
@helper
def dual_step(cones: Cones, scaling: Scaling, target: Floats, slack_step: Floats) -> Floats:
    """target - W⁻² slack_step: the linearised complementarity, solved for the duals' step."""
    step = np.empty(len(target))
    linear, conic = split(cones, step)
    linear_target, conic_target = split(cones, target)
    linear_slack, conic_slack = split(cones, slack_step)
    ratio = scaling.ratio
    for k in lanes(cones.linear):
        linear[k] = linear_target[k] - ratio[k] * linear_slack[k]
    point = scaling.point
    size = scaling.size
    for k in lanes(cones.second_order):
        weight = 1 / (size[k] * size[k])
        along = 2 * _lorentz(point, conic_slack, k)
        conic[0, k] = conic_target[0, k] - weight * (along * point[0, k] - conic_slack[0, k])
        for place in range(1, cones.width):
            conic[place, k] = conic_target[place, k] - weight * (conic_slack[place, k] - along * point[place, k])
    return step


@kernel_if_long
@helper
def correction(cones: Cones, scaling: Scaling, s: Floats, ds: Floats, dz: Floats, centre: float) -> Floats:
    """What to add to the duals' target, so that after the steps ds and dz each product comes to `centre`.

    In a cone that is W⁻¹ (λ \\ (centre·e - W⁻¹ds ∘ W dz)), with the Jordan product ∘ and its inverse.
    """
    change = np.empty(len(s))
    linear, conic = split(cones, change)
    linear_s, _ = split(cones, s)
    linear_ds, conic_ds = split(cones, ds)
    linear_dz, conic_dz = split(cones, dz)
    for k in lanes(cones.linear):
        linear[k] = (centre - linear_ds[k] * linear_dz[k]) / linear_s[k]
    first = _rotated(scaling.point, scaling.size, conic_ds, -1.0)
    second = _rotated(scaling.point, scaling.size, conic_dz, 1.0)
    middle = scaling.middle
    for k in lanes(cones.second_order):
        conic[0, k] = centre - first[0, k] * second[0, k] - _tail_dot(first, second, k)
        for place in range(1, cones.width):
            conic[place, k] = -(first[0, k] * second[place, k] + second[0, k] * first[place, k])
        head = _lorentz(middle, conic, k) / scaling.middle_square[k]
        conic[0, k] = head
        for place in range(1, cones.width):
            conic[place, k] = (conic[place, k] - head * middle[place, k]) / middle[0, k]
    unscaled = _rotated(scaling.point, scaling.size, conic, -1.0)
    for place in range(cones.width):
        for k in lanes(cones.second_order):
            conic[place, k] = unscaled[place, k]
    return change
