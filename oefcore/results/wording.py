"""Numbers, units and places as reports write them."""

import math
import re

import numpy as np

from oefcore.arrays import Array, Flags
from oefcore.errors import listing
from oefcore.tables.system import System

_MOST_PLACES = 6
COST_LABELS = {
    "objective": "objective",
    "generation_cost": "generation cost",
    "start_cost": "cost of starts and stops",
    "gas_payment": "gas payment",
    "non_fuel_cost": "non-fuel cost",
    "unserved_cost": "cost of unserved demand",
    "overload_cost": "cost of overloads",
    "well_cost": "well cost",
    "extra_well_cost": "extra well cost of the exact flow",
}
_TOTAL_LABELS = {
    "buses.unserved": "unserved power",
    "gas_nodes.unserved": "unserved gas",
    "generators.p": "output",
    "generators.emissions": "emissions",
    "pipes.packing": "gain in line pack",
    "gas_units.p": "gas units: output",
    "electrolysers.p": "electrolysers: power drawn",
    "electrolysers.gas": "electrolysers: gas made",
}


def number(value: float, digits: int = 4) -> str:
    """With at least `digits` significant digits, and with separators in place of an exponent where it is large."""
    if math.isnan(value):
        return ""
    return f"{value:,.0f}" if abs(value) >= 10 ** (digits - 1) else f"{value:z,.{digits}g}"


def number_range(low: float, high: float, digits: int = 4) -> str:
    """One number where both ends read the same."""
    ends = dict.fromkeys([number(low, digits), number(high, digits)])
    return " to ".join(ends)


def in_case_units(unit: str, gas_unit: str, pressure_unit: str) -> str:
    """A column's unit, with the case's own names in place of gas and pressure."""
    names = {"gas": gas_unit, "pressure": pressure_unit}
    return re.sub(r"\b(gas|pressure)\b", lambda match: names[match[0]], unit)


def after_number(unit: str) -> str:
    """A unit such as 1000 m3 would run into the number before it."""
    return f"x {unit}" if unit[:1].isdigit() else unit


def total_label(quantity: str) -> str:
    """A row of `Result.totals` in plain words: "output, wind" for generators.p[wind]."""
    name, _, carrier = quantity.partition("[")
    label = (COST_LABELS | _TOTAL_LABELS).get(name) or name.replace("_", " ").replace(".", ": ")
    return f"{label}, {carrier[:-1]}" if carrier else label


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def places(system: System, table: str, chosen: Flags) -> str:
    """The elements of the chosen rows, each once: "bus 5 (periods 3 to 9), 7 (in 4 of 24 periods)"."""
    layout = system.layouts[table]
    by_period = chosen.reshape(len(system.hours), -1)
    ids = system.tables[table][layout.key]
    elements = np.flatnonzero(by_period.any(axis=0))
    names = [f"{ids[k]}{during(system.period_ids, by_period[:, k])}" for k in elements]
    return f"{layout.element} {listing(names, _MOST_PLACES)}"


def during(period_ids: Array | None, chosen: Flags) -> str:
    """The chosen periods in brackets, to follow an element's name. Without periods it is empty."""
    if period_ids is None:
        return ""
    rows = np.flatnonzero(chosen)
    if len(rows) == 1:
        return f" (period {period_ids[rows[0]]})"
    if len(rows) == len(chosen):
        return " (in every period)"
    if rows[-1] - rows[0] + 1 == len(rows):
        return f" (periods {period_ids[rows[0]]} to {period_ids[rows[-1]]})"
    return f" (in {len(rows)} of {len(chosen)} periods)"
