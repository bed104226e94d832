"""How a diagnosis lists amounts and limits."""

import numpy as np

from oefcore.arrays import Floats, Indices
from oefcore.elements.budgets import EMISSION_CAP
from oefcore.errors import listing
from oefcore.tables.system import System

NEAR = 1e-5  # scaled; closer than this to a limit is on it
SOME = 1e-7  # scaled; less than this is no shortfall


def list_amounts(element: str, ids: np.ndarray, amounts: Floats, unit: str, least: Floats | float) -> str:
    order = np.argsort(-amounts, kind="stable")
    order = order[(amounts > least)[order]]
    total = f", {amounts[order].sum():.6g} {unit} in all" if len(order) > 1 else ""
    return listing([f"{element} {ids[k]} ({amounts[k]:.6g} {unit})" for k in order], 5) + total


def at_limit(system: System, table: str, field: str, rows: Indices) -> list[str]:
    if not len(rows):
        return []
    if (table, field) == EMISSION_CAP:
        return [f"emission_cap {system.emission_cap:g} t"]
    layout, names, values = system.layouts[table], system.names(table), system.tables[table][field]
    column = layout.column(field)
    unit = f" {column.unit}".replace("gas", system.gas_unit).replace("pressure", system.pressure_unit) if column else ""
    unit = unit.replace(" degrees", "°").rstrip()
    return [listing([f"{layout.element} {names[row]} at {field} {values[row]:g}{unit}" for row in rows], 5)]


def binding_limits(limits: list[str]) -> str:
    return (
        f"Binding limits: {'; '.join(limits)}"
        if limits
        else "No limit binds: nothing leads there in the allowed directions"
    )
