"""A result's commitment and reserves: each unit's state and profit, the pools, and who loses money."""

from collections.abc import Iterator

import numpy as np

from oefcore.arrays import Array, Floats, sum_at
from oefcore.elements.commitment.state import state_of
from oefcore.elements.gas_units import idle_burn
from oefcore.elements.generators import fixed_costs
from oefcore.elements.reserves import pool_of
from oefcore.errors import listing
from oefcore.results.outcome import GridOutcome
from oefcore.results.wording import places
from oefcore.subproblems.prices import reserve_prices
from oefcore.tables.system import System

Columns = dict[str, dict[str, Array]]

_SWITCH_COSTS = ("start", "stop", "warm start")  # the variables that bear them while the commitment is open
_LEAST_LOSS = 1e-6  # of a unit's hourly profits and losses; less is the solver's rounding
_MW = 0.01  # as `check` allows


def fill_commitment(tables: Columns, system: System, power: GridOutcome) -> None:
    """Add the columns of a case with committable units or reserves to tables that have all others."""
    if system.generators.committable.any():
        _fill_states(tables, system, power)
    elif not len(system.reserves):
        return
    _fill_reserves(tables, system, power)
    tables["generators"]["profit"] = _sales(tables, system) - _costs(tables, system, power) + 0.0


def _variable(system: System, power: GridOutcome, name: str) -> Floats:
    return power.grid.injections.read("generators", name, power.dispatch.injections, len(system.generators))


def _fill_states(tables: Columns, system: System, power: GridOutcome) -> None:
    generators = system.on("generators")
    state = state_of(generators)
    for name, fixed in (("on", state.on), ("start", state.start)):
        values = _variable(system, power, name)
        values[generators.index[fixed]] = 1.0
        tables["generators"][name] = values
    if state.is_open.any() and len(units := system.on("gas_units")):
        own = units.via("generator").index
        idle = idle_burn(units, tables["generators"]["on"][own], tables["generators"]["start"][own])
        tables["gas_units"]["p"][units.index] = (tables["gas_units"]["burn"][units.index] - idle) / units.heat_rate


def _fill_reserves(tables: Columns, system: System, power: GridOutcome) -> None:
    """Reserve beyond the requirement is free and serves nothing, so it is scaled away."""
    reserve = tables["generators"]["reserve"] = np.maximum(_variable(system, power, "reserve"), 0.0)
    if not len(system.reserves):
        return
    generators = system.on("generators")
    holders = generators[pool_of(generators) >= 0]
    pool = pool_of(holders)
    requirement = system.reserves.requirement
    offered = sum_at(pool, reserve[holders.index], len(requirement))
    held = np.minimum(offered, requirement)
    reserve[holders.index] *= np.divide(held, offered, out=np.zeros(len(held)), where=offered > 0)[pool]
    tables["reserves"].update(held=held, price=reserve_prices(power.face, power.grid, power.dispatch.power))


def _sales(tables: Columns, system: System) -> Floats:
    """By generator and hour. Where no more can be served there is no price, and what is sold has none either."""
    own = tables["generators"]
    prices = tables["buses"]["price"][system.rows["generators", "bus"]]
    sales = np.where(own["p"] == 0, 0.0, own["p"] * prices)
    generators = system.on("generators")
    holders = generators[(pool_of(generators) >= 0) & (own["reserve"][generators.index] > 0)]
    sales[holders.index] += own["reserve"][holders.index] * tables["reserves"]["price"][pool_of(holders)]
    return sales


def _costs(tables: Columns, system: System, power: GridOutcome) -> Floats:
    """By generator and hour, with its gas at the cleared price."""
    names = [name for table, name in power.grid.injections.groups if table == "generators"]
    costs = _costs_of(system, power, names)
    generators = system.on("generators")
    costs[generators.index] += fixed_costs(generators)
    costs[system.rows["gas_units", "generator"]] += tables["gas_units"]["payment"]
    return costs


def _costs_of(system: System, power: GridOutcome, names: list[str] | tuple[str, ...]) -> Floats:
    """What these variables of each generator cost per hour."""
    offer = power.grid.injections
    by_variable = offer.variable_costs(power.dispatch.injections)
    costs = np.zeros(len(system.generators))
    for name in names:
        if group := offer.groups.get(("generators", name)):
            costs += sum_at(group.rows, by_variable[group.columns], len(costs))
    return costs / system.timeline.weighted_hours[system.period_of("generators")]


def start_costs(system: System, power: GridOutcome | None) -> dict[str, Floats]:
    """The cost of starts and stops by period, per hour, under its name. A case without commitment has none."""
    if not (power and system.generators.committable.any()):
        return {}
    generators = system.on("generators")
    costs = _costs_of(system, power, _SWITCH_COSTS)
    costs[generators.index] += state_of(generators).switch_cost / generators.hours
    return {"start_cost": sum_at(system.period_of("generators"), costs, len(system.hours))}


def commitment_remarks(system: System, tables: Columns) -> Iterator[str]:
    if "on" in tables.get("generators", ()):
        yield from _losses(system, tables["generators"])
    if "reserves" in tables and (short := tables["reserves"]["shortage"] > _MW).any():
        most = tables["reserves"]["shortage"].max()
        yield f"reserve is short by up to {most:.6g} MW, in {places(system, 'reserves', short)}"


def _losses(system: System, generators: dict[str, Array]) -> Iterator[str]:
    hours = system.timeline.weighted_hours
    profit = generators["profit"].reshape(len(hours), -1)
    loss = -hours @ profit
    count = len(loss)
    rounding = 0.005 + _LEAST_LOSS * hours @ np.abs(profit)
    losers = np.flatnonzero(system.generators.committable[:count] & (loss > rounding))
    if len(unknown := np.flatnonzero(np.isnan(loss))):
        names = listing(generators["id"][unknown])
        yield f"the profit of generator {names} is not known in full, as it sells where no more can be had at any price"
    if len(losers):
        named = [f"{generators['id'][k]} ({loss[k]:,.2f})" for k in losers[np.argsort(-loss[losers], kind="stable")]]
        yield f"at these prices committed units lose {loss[losers].sum():,.2f}: generator {listing(named)}"
