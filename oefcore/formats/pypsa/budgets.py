"""Emissions, and the limits that PyPSA puts on sums over the horizon."""

import numpy as np

from oefcore.arrays import Flags, Floats
from oefcore.formats.pypsa.component import Component

_OUT_OF_PROPORTION = "the snapshot_weightings of generators are not in proportion to those of the objective"


def emission_of(generators: Component, carriers: Component) -> Floats:
    """In t for each MWh of PyPSA's p. A carrier states it for each MWh of fuel."""
    per_fuel = _carrier_emission(generators, carriers)
    efficiency = generators.unchecked("efficiency")
    curves = generators.curves("efficiency")
    for row, curve in curves.items():
        efficiency[:, row] = curve.values[-1]
    emits = per_fuel != 0
    what = "emissions follow from a piecewise efficiency at full output"
    generators.warn(what, emits & generators.at(curves))
    is_known = efficiency > 0
    generators.warn("emissions are left out where efficiency is missing or not positive", emits & ~is_known)
    return per_fuel / np.where(is_known, efficiency, np.inf)


def _carrier_emission(component: Component, carriers: Component) -> Floats:
    by_carrier = dict(zip(carriers.names, carriers.constant("co2_emissions", gap=0.0), strict=True))
    return np.array([by_carrier.get(carrier, 0.0) for carrier in component.texts("carrier")])


def energy_max_of(generators: Component, sign: Floats, total_scale: float | None) -> Floats:
    """e_sum_max, where the user asks for it."""
    if "energy_limits" not in generators.draft.include:
        return np.full(len(generators), np.inf)
    limit = generators.constant("e_sum_max", gap=np.inf)
    is_limited = limit < np.inf
    if total_scale is None:
        generators.warn(f"e_sum_max is left out, as {_OUT_OF_PROPORTION},", is_limited)
        return np.full(len(generators), np.inf)
    is_modelled = (sign > 0) & (limit >= 0)
    generators.warn("e_sum_max is left out where it or sign is negative", is_limited & ~is_modelled)
    return np.where(is_modelled, limit * sign * total_scale, np.inf)


def read_emission_cap(components: dict[str, Component], total_scale: float | None) -> float | None:
    """The lowest cap on CO2, where the user asks for it. All other global constraints are named."""
    constraints = components["global_constraints"]
    draft = constraints.draft
    file = constraints.file
    is_cap = _is_emission_cap(constraints)
    what = "global_constraints are left out that are not a cap on CO2 (primary_energy, co2_emissions, <=, 0 or more)"
    draft.left_out(file, what, constraints.concerned(~is_cap))
    caps = constraints.concerned(is_cap)
    draft.left_out_unless_included("emission_cap", file, "global_constraints on emissions are left out", caps)
    if not caps or "emission_cap" not in draft.include:
        return None
    if total_scale is None:
        draft.left_out(file, f"{_OUT_OF_PROPORTION}, so global_constraints are left out", caps)
        return None
    for table, cyclic in (("storage_units", "cyclic_state_of_charge"), ("stores", "e_cyclic")):
        storage = components[table]
        emits = (_carrier_emission(storage, components["carriers"]) != 0) & ~storage.flags(cyclic)
        storage.warn("the cap leaves out the co2_emissions of the carrier", emits)
    lowest = constraints.stated("constant")[is_cap].min() * total_scale
    return float(lowest) if np.isfinite(lowest) else None


def _is_emission_cap(constraints: Component) -> Flags:
    return (
        (constraints.texts("type") == "primary_energy")
        & (constraints.texts("carrier_attribute") == "co2_emissions")
        & (constraints.texts("sense") == "<=")
        & (constraints.stated("constant") >= 0)
        & np.isnan(constraints.stated("investment_period"))
    )
