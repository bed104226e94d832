"""Limits on a total over the horizon, of a generator's energy and of all emissions, and the price of emissions."""

import numpy as np

from oefcore.arrays import Floats, Indices, sum_at
from oefcore.elements.offer import Offer, Total
from oefcore.tables.system import Rows, System

SETTINGS_TABLE = "settings"  # stands for the table of a limit that belongs to no element
EMISSION_CAP = (SETTINGS_TABLE, "emission_cap")
EMISSION_PRICE = (SETTINGS_TABLE, "emission_price")
ENERGY_MAX = ("generators", "energy_max")
BUDGETS = (EMISSION_CAP, ENERGY_MAX)


def has_budgets(system: System) -> bool:
    generators = system.on("generators")
    capped = system.emission_cap is not None and generators.emission.any()
    return bool(capped or np.isfinite(generators.energy_max).any())


def add_budgets(generators: Rows, offer: Offer, p: Indices) -> None:
    system = generators.system
    if system.emission_price:
        offer.cost(p, system.emission_price * generators.emission)

    emitting = generators.emission != 0
    if system.emission_cap is not None and emitting.any():
        emitters = generators[emitting]
        tonnes_per_mw = emitters.emission * emitters.weighted_hours
        terms = np.zeros(len(emitters), np.int32), p[emitting], tonnes_per_mw
        offer.limit_total(Total(*EMISSION_CAP, np.zeros(1, int), terms, np.array([system.emission_cap])))

    limited = np.isfinite(generators.energy_max)
    if limited.any():
        units = generators[limited]
        _, first, unit = np.unique(units.element, return_index=True, return_inverse=True)
        energy = unit, p[limited], units.weighted_hours
        offer.limit_total(Total(*ENERGY_MAX, units.index[first], energy, units.energy_max[first]))


def energies(system: System, p: Floats) -> Floats:
    """By generator, the MWh of the outputs `p`, which are by row and may stop before the last period."""
    rows = Rows(system, "generators", np.arange(len(p)))
    return sum_at(rows.element, p * rows.weighted_hours, system.count("generators"))


def emissions(system: System, p: Floats) -> float:
    """The tonnes of the outputs `p`, which are by row and may stop before the last period."""
    return float(energies(system, p * system.generators.emission[: len(p)]).sum())
