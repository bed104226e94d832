"""How the limits on a total over the horizon, `emission_cap` and `energy_max`, are shared among its windows."""

from typing import Any, NamedTuple

import numpy as np

from oefcore.arrays import Floats
from oefcore.elements.budgets import emissions, energies
from oefcore.problems.horizon.state import Changes, by_period, first_rows
from oefcore.tables.system import System


class Budgets(NamedTuple):
    energy: Floats  # MWh by generator
    emission: float | None  # tonnes

    @classmethod
    def of(cls, system: System) -> "Budgets":
        return cls(first_rows(system, "generators").energy_max, system.emission_cap)

    def less(self, window: System, p: Floats) -> "Budgets":
        """What is left after the outputs `p` of the window's first periods."""
        energy = np.maximum(self.energy - energies(window, p), 0.0)
        emission = None if self.emission is None else max(self.emission - emissions(window, p), 0.0)
        return Budgets(energy, emission)

    def changes(self) -> Changes:
        return {"generators": {"energy_max": self.energy}}

    def settings(self) -> dict[str, Any]:
        return {"emission_cap": self.emission}


class Allowances:
    """A window gets what its units must make, and a share of what no later period must have.

    The share is its part of the remaining demand, for emissions, and of the unit's remaining capacity, for energy.
    """

    def __init__(self, system: System) -> None:
        generators = system.generators
        hours = system.timeline.weighted_hours[:, None]
        active = system.active["generators"]
        always_on = active & ~generators.committable
        self._least_energy = hours * by_period(system, np.where(always_on, np.maximum(generators.p_min, 0.0), 0.0))
        rates = by_period(system, np.maximum(generators.emission, 0.0))
        self._least_emission = (self._least_energy * rates).sum(axis=1)
        capacity = np.where(np.isfinite(generators.p_max), np.maximum(generators.p_max, 0.0), 1.0)
        self._capacity = hours * by_period(system, np.where(active, capacity, 0.0))
        demand = np.where(system.active["buses"], np.maximum(system.buses.p_demand, 0.0), 0.0)
        self._demand = (hours * by_period(system, demand)).sum(axis=1)

    def share(self, left: Budgets, first: int, end: int) -> Budgets:
        """For the window from the period `first` up to `end`."""
        energy = _share(left.energy, self._least_energy[first:], self._capacity[first:], end - first)
        if left.emission is None:
            return Budgets(energy, None)
        emission = _share(np.array(left.emission), self._least_emission[first:], self._demand[first:], end - first)
        return Budgets(energy, float(emission))

    def all_that_is_spare(self, left: Budgets, end: int) -> Budgets:
        """For a window up to the period `end` that cannot do with its share."""
        energy = np.maximum(left.energy - self._least_energy[end:].sum(axis=0), 0.0)
        if left.emission is None:
            return Budgets(energy, None)
        return Budgets(energy, max(left.emission - float(self._least_emission[end:].sum()), 0.0))


def _share(left: Floats, least: Floats, claim: Floats, periods: int) -> Floats:
    """`least` and `claim` are by remaining period, of which the window has the first `periods`."""
    limited = np.isfinite(left)
    spare = np.where(limited, left, 0.0) - least.sum(axis=0)
    claimed = claim.sum(axis=0)
    part = np.divide(claim[:periods].sum(axis=0), claimed, out=np.ones(np.shape(claimed)), where=claimed > 0)
    return np.where(limited, np.maximum(least[:periods].sum(axis=0) + part * spare, 0.0), np.inf)
