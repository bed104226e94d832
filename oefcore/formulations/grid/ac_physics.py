"""The AC equations themselves, for measuring how far a point is from them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from oefcore.arrays import Floats, Indices, sum_at

Complexes = NDArray[np.complex128]


class BranchData(NamedTuple):
    start: Indices
    end: Indices
    impedance: Complexes
    charging: Floats
    ratio: Complexes


def branch_powers(branches: BranchData, voltage: Complexes, stated_to: Complexes) -> tuple[Complexes, Complexes]:
    """Power into each branch at its two ends. Voltages do not fix the flow of a branch without impedance, so that
    keeps `stated_to`."""
    sending, receiving = voltage[branches.start] / branches.ratio, voltage[branches.end]
    charge_from, charge_to = (-0.5j * branches.charging * np.abs(end) ** 2 for end in (sending, receiving))
    solid = branches.impedance == 0
    current = np.conj((sending - receiving) / np.where(solid, 1.0, branches.impedance))
    into_from = np.where(solid, charge_to - stated_to, sending * current) + charge_from
    return into_from, np.where(solid, stated_to, charge_to - receiving * current)


def sum_at_buses(bus: Indices, power: Complexes, count: int) -> Complexes:
    return sum_at(bus, power.real, count) + 1j * sum_at(bus, power.imag, count)


def outflows(branches: BranchData, into_from: Complexes, into_to: Complexes, count: int) -> Complexes:
    return sum_at_buses(branches.start, into_from, count) + sum_at_buses(branches.end, into_to, count)
