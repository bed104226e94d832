"""Generators, with their costs and ramps."""

from math import inf, nan

import numpy as np

from oefcore.arrays import Flags, Indices
from oefcore.elements.kind import Kind, Output
from oefcore.elements.offer import Offer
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
    Column("cost_fixed", "money/h", "cost of being in service", 0),
    Column("q_cost_quadratic", "money/h per MVAr²", "cost of q²", 0, optional=True, rule="not negative"),
    Column("q_cost_linear", "money/MVArh", "cost of q", 0, optional=True),
    IN_SERVICE,
    Column("ramp_up", "MW/h", "fastest rise", inf, optional=True, rule="not negative", format=2),
    Column("ramp_down", "MW/h", "fastest fall", inf, optional=True, rule="not negative", format=2),
    Column("p_initial", "MW", "output before the first period; empty: free", nan, optional=True, fixed=True, format=2),
    label("carrier", "its technology or fuel, such as wind or coal", format=3),
    Column("emission", "t/MWh", "emitted for each MWh of output", 0, optional=True, format=3),
)
OUTPUTS = Output("p", "MW", "active output"), Output("q", "MVAr", "reactive output")


def is_gas_fired(generators: Rows) -> Flags:
    """A gas-fired unit pays for its gas in place of its own cost curve."""
    return np.isin(generators.index, generators.system.on("gas_units").via("generator").index, kind="table")


def dispatch(generators: Rows, offer: Offer) -> None:
    own = ~is_gas_fired(generators)
    p = offer.variables("p", generators, np.maximum(generators.p_min, np.where(own, -inf, 0.0)), "p_max")
    q = offer.variables("q", generators, "q_min", "q_max")
    offer.price_bound(generators, "p_min", p, upper=False)
    offer.cost(p, generators.cost_linear * own, 2 * generators.cost_quadratic * own)
    offer.cost(q, generators.q_cost_linear * own, 2 * generators.q_cost_quadratic * own)
    offer.fixed_cost(generators, generators.cost_fixed * own)
    offer.feed("active", generators.at("bus"), p)
    offer.feed("reactive", generators.at("bus"), q)
    if (ramped := has_ramps(generators.system.generators)[generators.index]).any():
        ramps(generators, offer, p, ramped)


def has_ramps(table: Table) -> Flags:
    return np.isfinite(table.ramp_up) | np.isfinite(table.ramp_down)


def ramps(generators: Rows, offer: Offer, p: Indices, ramped: Flags) -> None:
    """-ramp_down·h ≤ p - (p before) ≤ ramp_up·h. A trip, and the return from one, are not ramps."""
    previous, _, _, follows = generators.chain()
    hours = generators.hours
    given = generators.starts & ~np.isnan(generators.p_initial)
    initial = np.where(given, generators.p_initial, 0.0)
    for column, sign in (("ramp_up", -1.0), ("ramp_down", 1.0)):
        limit = getattr(generators, column)
        k = np.flatnonzero(ramped & np.isfinite(limit) & (follows | given))
        terms = [(p[k], np.full(len(k), sign)), (p[previous[k]], np.where(follows[k], -sign, 0.0))]
        offer.limit(column, generators[k], terms, (limit * hours - sign * initial)[k], hours[k])


KIND = Kind(
    "generators",
    Layout("generator", COLUMNS),
    "power",
    OUTPUTS,
    usual=True,
    dispatch=dispatch,
    is_source=lambda table: table.p_max != 0,
    stores=has_ramps,
    carried=("p", "p_initial", ""),
)
