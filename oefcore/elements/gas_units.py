"""Generators that buy their fuel at a gas node."""

from math import nan

import numpy as np

from oefcore.arrays import Flags, Floats
from oefcore.elements.commitment.state import output_range, state_of
from oefcore.elements.kind import Inspector, Kind, Output, Trade, Values
from oefcore.elements.offer import Offer, Term
from oefcore.tables.columns import IN_SERVICE, Column, Layout, reference
from oefcore.tables.system import Rows

COLUMNS = (
    reference("generator", "generators", "the generator that burns gas"),
    reference("node", "gas_nodes", "where it buys"),
    Column("heat_rate", "gas/MWh", "burn for each MWh", rule="positive"),
    Column("non_fuel_cost", "money/MWh", "paid in place of the generator's own costs", 0, optional=True),
    IN_SERVICE,
    Column("no_load_burn", "gas/h", "burnt while it is on", 0, optional=True, rule="not negative", format=3),
    Column("start_burn", "gas", "of a start, over its period", 0, optional=True, rule="not negative", format=3),
)
OUTPUTS = (
    Output("p", "MW", "output"),
    Output("burn", "gas/h", "bought"),
    Output("price", "money/gas", "paid", nan),
    Output("payment", "money/h", "burn times price"),
)


def check(units: Inspector) -> None:
    p_min = units.target("generator", "p_min")
    units.flag("generator", (p_min < 0) & np.isfinite(p_min), "a gas-fired unit's p_min must not be negative")


def dispatch(units: Rows, offer: Offer) -> None:
    generators = units.via("generator")
    p = offer.find("p", generators)
    offer.cost(p, units.non_fuel_cost)
    if _burns_for_open_states(units):
        is_open = np.flatnonzero(state_of(generators).is_open)
        switched = units[is_open]
        fuel = offer.variables("p", units, *_fuel_range(units))
        terms: list[Term] = [
            (p, units.heat_rate),
            (is_open, offer.find("on", generators[is_open]), switched.no_load_burn),
            (is_open, offer.find("start", generators[is_open]), switched.start_burn / switched.hours),
            (fuel, -units.heat_rate),
        ]
        offer.equal("burn", units, terms, 0.0)


def _burns_for_open_states(units: Rows) -> bool:
    """If so, each unit's trade follows a variable of its own: the output that would burn as much."""
    return bool((state_of(units.via("generator")).is_open & (units.no_load_burn + units.start_burn > 0)).any())


def _fuel_range(units: Rows) -> tuple[Floats, Floats]:
    generators = units.via("generator")
    lower, upper = output_range(generators)
    idle = np.where(state_of(generators).is_open, idle_burn(units, 1.0, 1.0), 0.0)
    return np.maximum(lower, 0.0), upper + idle / units.heat_rate


def idle_burn(units: Rows, on: Floats | Flags | float, start: Floats | Flags | float) -> Floats:
    """What is burnt whatever the output, per hour."""
    return units.no_load_burn * on + units.start_burn * start / units.hours


def trade(units: Rows) -> Trade:
    generators = units.via("generator")
    state = state_of(generators)
    owner = units if _burns_for_open_states(units) else generators
    return Trade(units.at("node"), units.heat_rate, owner, *_fuel_range(units), idle_burn(units, state.on, state.start))


def report(units: Rows, value: Values) -> dict[str, Floats]:
    """Where the state is not known, as for a market alone, `p` is that of a unit which is on."""
    burn = value("bought")
    state = state_of(units.via("generator"))
    idle = np.minimum(idle_burn(units, state.on | state.is_open, state.start), np.maximum(burn, 0.0))
    return {"p": (burn - idle) / units.heat_rate, "burn": burn, "price": value("price"), "payment": value("paid")}


KIND = Kind(
    "gas_units",
    Layout("gas unit", COLUMNS),
    "gas",
    OUTPUTS,
    usual=True,
    check=check,
    dispatch=dispatch,
    trade=trade,
    report=report,
)
