"""How a diagnosis lists amounts and limits."""

import numpy as np

from oefcore.arrays import Floats, Indices
from oefcore.case.case import Case
from oefcore.case.schema import LAYOUTS
from oefcore.errors import listing

NEAR = 1e-5  # scaled; closer than this to a limit is on it
SOME = 1e-7  # scaled; less than this is no shortfall


def list_amounts(element: str, ids: np.ndarray, amounts: Floats, unit: str, least: Floats | float) -> str:
    order = np.argsort(-amounts, kind="stable")
    order = order[(amounts > least)[order]]
    total = f", {amounts[order].sum():.6g} {unit} in all" if len(order) > 1 else ""
    return listing([f"{element} {ids[k]} ({amounts[k]:.6g} {unit})" for k in order], 5) + total


def at_limit(case: Case, table: str, field: str, rows: Indices, unit: str) -> list[str]:
    data, element = getattr(case, table), LAYOUTS[table].element
    return (
        [listing([f"{element} {data.id[row]} at {field} {data[field][row]:g}{unit}" for row in rows], 5)]
        if len(rows)
        else []
    )


def binding_limits(limits: list[str]) -> str:
    return (
        f"Binding limits: {'; '.join(limits)}"
        if limits
        else "No limit binds: nothing leads there in the allowed directions"
    )
