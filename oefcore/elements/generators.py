"""Generators, with their costs, ramps and reserve."""

from math import inf, nan

import numpy as np

from oefcore.arrays import Flags, Floats, Indices
from oefcore.elements.budgets import add_budgets
from oefcore.elements.commitment import columns as commitment
from oefcore.elements.commitment.schedule import hours_in_last_state
from oefcore.elements.commitment.state import ceilings, either_state, output_range, ramps_from_initial, state_of
from oefcore.elements.commitment.tight import NONE, add_open_units
from oefcore.elements.handover import limit_handover
from oefcore.elements.kind import Kind, Output, Past
from oefcore.elements.offer import Offer, Term
from oefcore.elements.reserves import pool_of
from oefcore.tables.columns import ID, IN_SERVICE, Column, Layout, label, reference
from oefcore.tables.system import Rows
from oefcore.tables.table import Table

COLUMNS = (
    ID,
    reference("bus", "buses", "where it feeds in"),
    Column("p_min", "MW", "least output; below 0 it may consume", -inf, absent=0),
    Column("p_max", "MW", "greatest output", inf),
    Column("q_min", "MVAr", "least reactive output", -inf),
    Column("q_max", "MVAr", "greatest reactive output", inf),
    Column("cost_quadratic", "money/h per MW²", "cost of p²", 0, rule="not negative"),
    Column("cost_linear", "money/MWh", "cost of p", 0),
    Column("cost_fixed", "money/h", "cost of being on", 0),
    Column("q_cost_quadratic", "money/h per MVAr²", "cost of q²", 0, optional=True, rule="not negative"),
    Column("q_cost_linear", "money/MVArh", "cost of q", 0, optional=True),
    IN_SERVICE,
    Column("ramp_up", "MW/h", "fastest rise", inf, optional=True, rule="not negative", format=2),
    Column("ramp_down", "MW/h", "fastest fall", inf, optional=True, rule="not negative", format=2),
    Column("p_initial", "MW", "output before the first period; empty: free", nan, optional=True, fixed=True, format=2),
    label("carrier", "its technology or fuel, such as wind or coal", format=3),
    Column("emission", "t/MWh", "emitted for each MWh of output", 0, optional=True, format=3),
    Column(
        "energy_max",
        "MWh",
        "greatest output over the horizon",
        inf,
        optional=True,
        rule="not negative",
        fixed=True,
        format=3,
    ),
    *commitment.COLUMNS,
)
OUTPUTS = (
    Output("p", "MW", "active output"),
    Output("q", "MVAr", "reactive output"),
    *commitment.OUTPUTS,
    Output("carrier", "", "the case's, if it names any", format=3),
    Output("emissions", "t/h", "emission times output, if the case has any", format=3),
)


def is_gas_fired(generators: Rows) -> Flags:
    """A gas-fired unit pays for its gas in place of its own cost curve."""
    return np.isin(generators.index, generators.system.on("gas_units").via("generator").index, kind="table")


def dispatch(generators: Rows, offer: Offer) -> None:
    state = state_of(generators)
    own = ~is_gas_fired(generators)
    lower, upper = output_range(generators)
    p = offer.variables("p", generators, np.maximum(lower, np.where(own, -inf, 0.0)), upper)
    q = offer.variables("q", generators, *either_state(state, generators.q_min, generators.q_max))
    for column, holds in ceilings(generators).items():
        offer.price_bound(generators[holds], column, p[holds], upper=True)
    for column, variables, is_upper in (("q_min", q, False), ("q_max", q, True), ("p_min", p, False)):
        offer.price_bound(generators[state.on], column, variables[state.on], is_upper)
    offer.cost(p, generators.cost_linear * own, 2 * generators.cost_quadratic * own)
    if offer.prices_reactive:
        offer.cost(q, generators.q_cost_linear * own, 2 * generators.q_cost_quadratic * own)
    offer.fixed_cost(generators, fixed_costs(generators))
    offer.feed("active", generators.at("bus"), p)
    offer.feed("reactive", generators.at("bus"), q)
    add_budgets(generators, offer, p)
    limit_handover(offer, generators, p)
    reserve = reserves(generators, offer, p)
    if has_ramps(generators.system.generators)[generators.index].any():
        ramps(generators, offer, p, reserve)
    if state.is_open.any():
        add_open_units(generators.system, offer, generators.index[own])


def fixed_costs(generators: Rows) -> Floats:
    """Per hour, for units whose state is known."""
    state = state_of(generators)
    running = np.where(state.on & ~is_gas_fired(generators), generators.cost_fixed, 0.0)
    return running + state.switch_cost / generators.hours


def reserves(generators: Rows, offer: Offer, p: Indices) -> Indices:
    """Reserve is room above the output. Returns its variables, with NONE for a unit that holds none."""
    reserve = np.full(len(generators), NONE)
    if not len(generators.system.reserves):
        return reserve
    state = state_of(generators)
    holds = (pool_of(generators) >= 0) & (state.on | state.is_open)
    holders = generators[holds]
    reserve[holds] = offer.variables("reserve", holders, 0.0, "reserve_max")
    offer.cost(reserve[holds], holders.reserve_cost)
    for column, applies in ceilings(generators).items():
        limit = getattr(generators, column)
        k = np.flatnonzero(holds & applies & np.isfinite(limit))
        offer.limit(column, generators[k], [(p[k], -1.0), (reserve[k], -1.0)], limit[k])
    return reserve


def has_ramps(table: Table) -> Flags:
    return np.isfinite(table.ramp_up) | np.isfinite(table.ramp_down)


def ramps(generators: Rows, offer: Offer, p: Indices, reserve: Indices) -> None:
    """p + reserve - (p before) ≤ ramp_up·h, and (p before) - p ≤ ramp_down·h, between two periods on.

    A trip, and the return from one, are not ramps.
    """
    on = state_of(generators).on
    previous, _, _, follows = generators.chain()
    follows = follows & on[previous]
    hours = generators.hours
    given = generators.starts & ramps_from_initial(generators)
    initial = np.where(given, generators.p_initial, 0.0)
    for column, sign in (("ramp_up", -1.0), ("ramp_down", 1.0)):
        limit = getattr(generators, column)
        k = np.flatnonzero(on & np.isfinite(limit) & (follows | given))
        terms: list[Term] = [(p[k], sign), (p[previous[k]], np.where(follows[k], -sign, 0.0))]
        if column == "ramp_up":
            holding = np.flatnonzero(reserve[k] != NONE)
            terms.append((holding, reserve[k[holding]], -1.0))
        offer.limit(column, generators[k], terms, (limit * hours - sign * initial)[k], hours[k])


def ties_periods(table: Table) -> Flags:
    """By its ramps, or by a commitment that is still open."""
    return has_ramps(table) | (table.committable & ("on" not in table.columns))


def carry(past: Past) -> dict[str, Floats]:
    """A generator that is out has no output to ramp from."""
    p_initial = np.where(past.active[-1], past.outputs["p"][-1], nan)
    if "on" not in past.outputs:
        return {"p_initial": p_initial}
    hours_initial = hours_in_last_state(past)
    is_unknown = past.table["committable"] & np.isnan(hours_initial)
    return {
        "p_initial": np.where(is_unknown, nan, p_initial),
        "hours_initial": hours_initial,
        "reserve_initial": past.outputs["reserve"][-1],
    }


KIND = Kind(
    "generators",
    Layout("generator", COLUMNS),
    "power",
    OUTPUTS,
    usual=True,
    check=commitment.check,
    dispatch=dispatch,
    is_source=lambda table: table.p_max != 0,
    stores=ties_periods,
    carry=carry,
)
