"""Generators grouped by their carrier, and what they emit."""

import numpy as np

from oefcore.arrays import Array, Floats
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
