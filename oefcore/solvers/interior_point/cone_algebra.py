"""Vectors of a product of cones: first the linear entries, then all second-order cones, by place and then by cone."""

import numpy as np

from oefcore.arrays import Array, Floats


def _dots(first: Floats, second: Floats) -> Floats:
    return np.einsum("ij,ij->j", first, second)


class Cones:
    def __init__(self, linear: int, width: int, count: int) -> None:
        self.linear, self.shape, self.degree = linear, (width, count), linear + count
        self.mirror = np.append(1.0, -np.ones(width - 1))[:, None]
        self.pairs = np.triu_indices(width)
        self.identity = np.concatenate([np.ones(linear + count), np.zeros((width - 1) * count)])

    def split(self, vector: Array) -> tuple[Array, Array]:
        return vector[: self.linear], vector[self.linear :].reshape(self.shape)

    def lorentz(self, first: Floats, second: Floats) -> Floats:
        return first[0] * second[0] - _dots(first[1:], second[1:])

    def depths(self, vector: Floats) -> Floats:
        """How far inside each cone the vector lies."""
        linear, cones = self.split(vector)
        return np.append(linear, cones[0] - np.sqrt(_dots(cones[1:], cones[1:])))

    def longest_step(self, point: Floats, step: Floats) -> float:
        (linear, cones), (along, moves) = self.split(point), self.split(step)
        own, cross = self.lorentz(cones, cones), self.lorentz(cones, moves)
        root = np.sqrt(np.maximum(cross * cross - own * self.lorentz(moves, moves), 0.0))
        return 1 / max(-(along / linear).min(initial=0.0), ((root - cross) / own).max(initial=0.0), 1e-9)


class Scaling:
    """Nesterov and Todd's W, for which W z = W⁻¹ s."""

    def __init__(self, cones: Cones, s: Floats, z: Floats) -> None:
        (self._s, slack), (own, dual) = cones.split(s), cones.split(z)
        slack_size, dual_size = np.sqrt(cones.lorentz(slack, slack)), np.sqrt(cones.lorentz(dual, dual))
        slack, unit_dual = slack / slack_size, dual / dual_size
        self.cones, self._ratio, self._size = cones, own / self._s, np.sqrt(slack_size / dual_size)
        self._point = (slack + cones.mirror * unit_dual) / np.sqrt(2 + 2 * _dots(slack, unit_dual))
        self._mirrored, self._middle_square = cones.mirror * self._point, slack_size * dual_size
        self._middle = self._times(dual)

    def _times(self, vector: Floats, inverse: bool = False) -> Floats:
        point = self._mirrored if inverse else self._point
        along = _dots(point[1:], vector[1:])
        image = vector + point * (vector[0] + along / (1 + point[0]))
        image[0] = point[0] * vector[0] + along
        return image / self._size if inverse else image * self._size

    def weights(self) -> Floats:
        """The entries of W⁻²: the linear ones, and then the cones' by `pairs`."""
        first, second = self.cones.pairs
        entries = 2 * self._mirrored[first] * self._mirrored[second]
        entries[first == second] -= self.cones.mirror
        return np.append(self._ratio, entries / self._size**2)

    def weighed(self, vector: Floats) -> Floats:
        """W⁻² times the vector."""
        linear, cones = self.cones.split(vector)
        image = 2 * _dots(self._mirrored, cones) * self._mirrored - self.cones.mirror * cones
        return np.append(self._ratio * linear, image / self._size**2)

    def correction(self, ds: Floats, dz: Floats, centre: float) -> Floats:
        """What to add to the duals' step, so that after the steps ds and dz each product comes to `centre`."""
        (linear_s, cone_s), (linear_z, cone_z) = self.cones.split(ds), self.cones.split(dz)
        first, second, middle = self._times(cone_s, inverse=True), self._times(cone_z), self._middle
        wanted = -(first[0] * second + second[0] * first)
        wanted[0] = centre - _dots(first, second)
        head = self.cones.lorentz(middle, wanted) / self._middle_square
        quotient = (wanted - head * middle) / middle[0]
        quotient[0] = head
        return np.append((centre - linear_s * linear_z) / self._s, self._times(quotient, inverse=True))
