"""Batteries, and other stores of energy such as reservoirs."""

from math import inf, nan

import numpy as np

from oefcore.arrays import Flags, Floats
from oefcore.elements.kind import Inspector, Kind, Movement, Output, Past, Store, Values
from oefcore.elements.offer import Offer
from oefcore.elements.storage import balance_levels, check_levels, level_variables
from oefcore.tables.columns import ID, IN_SERVICE, Column, Layout, reference
from oefcore.tables.system import Rows

COLUMNS = (
    ID,
    reference("bus", "buses", "where it is connected"),
    Column("energy_max", "MWh", "greatest level", rule="not negative"),
    Column("charge_max", "MW", "fastest charge, at the bus", inf, rule="not negative"),
    Column("discharge_max", "MW", "fastest discharge, at the bus", inf, rule="not negative"),
    Column("charge_efficiency", "", "share of a charge that is stored", 1, optional=True, rule="positive"),
    Column(
        "discharge_efficiency", "", "share of what is drawn that reaches the bus", 1, optional=True, rule="positive"
    ),
    Column("standing_loss", "1/h", "share of the level lost each hour", 0, optional=True, rule="not negative"),
    Column(
        "energy_initial",
        "MWh",
        "level before the first period; empty: cyclic",
        nan,
        optional=True,
        rule="not negative",
        fixed=True,
    ),
    Column("cost", "money/MWh", "of discharging", 0, optional=True),
    Column(
        "energy_final", "MWh", "least level after the last period", nan, optional=True, rule="not negative", fixed=True
    ),
    Column("inflow", "MW", "flows into the store, and may be spilled", 0, optional=True, rule="not negative"),
    IN_SERVICE,
    Column("energy_min", "MWh", "least level at a period's end", 0, optional=True, rule="not negative", format=3),
    Column(
        "energy_value",
        "money/MWh",
        "credit for the level after the last period",
        0,
        optional=True,
        rule="not negative",
        fixed=True,
        format=3,
    ),
)
OUTPUTS = (
    Output("charge", "MW", "drawn from the bus"),
    Output("discharge", "MW", "fed into the bus"),
    Output("energy", "MWh", "level at the period's end", nan),
    Output("spill", "MW", "inflow not taken"),
)


def movement(batteries: Rows) -> Movement:
    hours = batteries.hours
    return Movement(
        kept=(1 - batteries.standing_loss) ** hours,
        inflow=hours * batteries.inflow,
        fill=hours * batteries.charge_max * batteries.charge_efficiency,
        drain=hours * batteries.discharge_max / batteries.discharge_efficiency,
    )


STORE = Store("energy", "energy_min", "energy_max", "energy_initial", "energy_final", "energy_value", movement)


def check(batteries: Inspector) -> None:
    table = batteries.table
    for field in ("charge_efficiency", "discharge_efficiency"):
        batteries.flag(field, table[field] > 1, f"must be a share of at most 1, not {{{field}:g}}")
    batteries.flag("standing_loss", table.standing_loss >= 1, "must be below 1, not {standing_loss:g}")
    check_levels(batteries, STORE)


def dispatch(batteries: Rows, offer: Offer) -> None:
    hours, bus = batteries.hours, batteries.at("bus")
    charge = offer.variables("charge", batteries, 0.0, "charge_max")
    discharge = offer.variables("discharge", batteries, 0.0, "discharge_max")
    energy = level_variables(offer, batteries, STORE)
    taken = offer.variables("taken", batteries, 0.0, batteries.inflow)
    offer.cost(discharge, batteries.cost)
    offer.feed("active", bus, charge, -1.0)
    offer.feed("active", bus, discharge)
    lossy = _is_lossy(batteries)
    offer.exclusive(batteries[lossy], charge[lossy], discharge[lossy], _reach(batteries[lossy]))
    gains = [
        (charge, hours * batteries.charge_efficiency),
        (discharge, -hours / batteries.discharge_efficiency),
        (taken, hours),
    ]
    balance_levels(offer, batteries, STORE, energy, movement(batteries).kept, gains)


def _reach(batteries: Rows) -> tuple[Floats, Floats]:
    """The fastest charge and discharge, which the most that it ever holds limits too."""
    largest = batteries.system.batteries.energy_max.reshape(len(batteries.system.hours), -1).max(axis=0)
    filling = batteries.energy_max / batteries.hours
    emptying = np.fmax(largest[batteries.element], batteries.energy_initial) / batteries.hours + batteries.inflow
    return (
        np.minimum(batteries.charge_max, filling / batteries.charge_efficiency),
        np.minimum(batteries.discharge_max, emptying * batteries.discharge_efficiency),
    )


def _is_lossy(batteries: Rows) -> Flags:
    return (batteries.charge_efficiency * batteries.discharge_efficiency < 1) | (batteries.cost != 0)


def report(batteries: Rows, value: Values) -> dict[str, Floats]:
    """One without losses or cost may charge and discharge at once for nothing; only the difference means anything."""
    both = np.minimum(value("charge"), value("discharge")) * ~_is_lossy(batteries)
    return {
        "charge": value("charge") - both,
        "discharge": value("discharge") - both,
        "spill": batteries.inflow - value("taken"),
    }


def carry(past: Past) -> dict[str, Floats]:
    return {"energy_initial": past.latest("energy", past.table["energy_initial"])}


KIND = Kind(
    "batteries",
    Layout("battery", COLUMNS),
    "power",
    OUTPUTS,
    format=2,
    check=check,
    dispatch=dispatch,
    report=report,
    is_source=lambda table: table.discharge_max > 0,
    stores=lambda table: np.ones(len(table), bool),
    store=STORE,
    carry=carry,
)
