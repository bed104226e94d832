"""Generators grouped by their carrier, and what they emit."""

import numpy as np

from oefcore.arrays import Array, Floats, sum_at
from oefcore.elements.budgets import EMISSION_PRICE
from oefcore.subproblems.prices import LimitPrices
from oefcore.tables.system import System
from oefcore.tables.table import Table

GAS_FIRED = "gas-fired"
NO_CARRIER = "no carrier"


def carrier_columns(system: System, output: Floats) -> dict[str, Array]:
    """The result's columns `carrier` and `emissions`, each only if the case fills its own."""
    generators = system.generators
    columns = {}
    if (generators.carrier != "").any():
        columns["carrier"] = generators.carrier
    if generators.emission.any():
        columns["emissions"] = generators.emission * output + 0.0  # no negative zeros
    return columns


def emission_price_rows(system: System, output: Floats) -> list[LimitPrices]:
    """For `limits`, a row in each period: a price that is lower by one saves one for each tonne emitted."""
    if not (system.emission_price and system.generators.emission.any()):
        return []
    hours = system.timeline.weighted_hours
    rates = sum_at(system.period_of("generators"), system.generators.emission * output, len(hours))
    return [LimitPrices(*EMISSION_PRICE, np.arange(len(hours)), rates * hours)]


def by_carrier(generators: Table, gas_units: Table, column: str, period_count: int) -> dict[str, Floats]:
    """A column of a result's generators, summed over each carrier in each period. Without carriers it is empty."""
    if "carrier" not in generators.columns:
        return {}
    values = generators[column].reshape(period_count, -1)
    count = values.shape[1]
    stated = generators.carrier[:count]
    is_gas_unit = np.isin(generators.id[:count].astype(str), gas_units.generator.astype(str))
    carriers = np.where(stated != "", stated, np.where(is_gas_unit, GAS_FIRED, NO_CARRIER))
    return {name: values[:, carriers == name].sum(axis=1) for name in dict.fromkeys(carriers.tolist())}
