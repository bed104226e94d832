"""The rules of commitment and reserve, for `check`."""

from collections.abc import Iterator

import numpy as np

from oefcore.arrays import Floats, sum_at
from oefcore.elements.commitment.schedule import breaches, with_columns, with_schedule
from oefcore.elements.commitment.state import ceilings, ramps_from_initial, state_of
from oefcore.elements.gas_units import idle_burn
from oefcore.elements.reserves import pool_of
from oefcore.results.residuals import Tables
from oefcore.tables.system import Rows, System

Rule = tuple[str, str, Floats, str, float]  # table, name, the excess by row, its unit, and what is allowed
_WHOLE = 1e-6


def as_scheduled(system: System, tables: Tables) -> System:
    """The system at the result's schedule, without the limits and ramps that do not apply to a unit that is off."""
    if not system.generators.committable.any():
        return system
    system = with_schedule(system, _column(system, tables, "on", 1.0) > 0.5)
    table = system.generators
    running = system.on("generators")
    chain = running.chain()
    ramps = np.zeros(len(table), bool)
    was_on = np.where(running.starts, ramps_from_initial(running), running.on[chain.previous])
    ramps[running.index] = running.on & was_on
    limits = {name: np.where(ramps, table[name], np.inf) for name in ("ramp_up", "ramp_down")}
    for stem in "pq":
        limits[f"{stem}_min"] = np.where(table.on, table[f"{stem}_min"], -np.inf)
        limits[f"{stem}_max"] = np.where(table.on, table[f"{stem}_max"], np.inf)
    return with_columns(system, "generators", **limits)


def burn_at_no_output(system: System) -> Floats:
    """By row of gas_units, in a system that is `as_scheduled`."""
    units = Rows(system, "gas_units", np.arange(len(system.gas_units)))
    state = state_of(units.via("generator"))
    return idle_burn(units, state.on, state.start)


def commitment_rules(system: System, tables: Tables, mw: float) -> Iterator[Rule]:
    """For a system that is `as_scheduled`."""
    if system.generators.committable.any():
        yield from _schedule_rules(system, tables, mw)
    if system.generators.committable.any() or len(system.reserves):
        yield from _room_rules(system, tables, mw)
    if len(system.reserves):
        yield from _pool_rules(system, tables, mw)


def _column(system: System, tables: Tables, name: str, missing: float) -> Floats:
    own = tables["generators"]
    return own[name] if name in own.columns else np.where(system.active["generators"], missing, 0.0)


def _schedule_rules(system: System, tables: Tables, mw: float) -> Iterator[Rule]:
    own, fixed = tables["generators"], system.generators
    yield "generators", "on or off", np.abs(_column(system, tables, "on", 1.0) - fixed.on), "", _WHOLE
    yield "generators", "start", np.abs(_column(system, tables, "start", 0.0) - fixed.start), "", _WHOLE
    made = np.hypot(own["p"], own["q"]) + np.abs(_column(system, tables, "reserve", 0.0))
    yield "generators", "output while off", np.where(fixed.on, 0.0, made), "MW", mw
    for rule, amounts, unit in breaches(system, fixed.on):
        yield "generators", rule, amounts, unit, 0.0


def _room_rules(system: System, tables: Tables, mw: float) -> Iterator[Rule]:
    """The limits on output and reserve together. Without reserve, p_max and the ramp are the general rules'."""
    generators = Rows(system, "generators", np.arange(len(system.generators)))
    p = tables["generators"]["p"]
    reserve = _column(system, tables, "reserve", 0.0)
    for column, applies in ceilings(generators).items():
        excess = p + reserve - getattr(generators, column)
        if column == "p_max":
            yield "generators", "p_max with reserve", np.where(applies & (reserve != 0), excess, 0.0), "MW", mw
        else:
            yield "generators", column, np.where(applies, excess, 0.0), "MW", mw
    running = system.on("generators")
    chain = running.chain()
    before = np.where(generators.starts, generators.p_initial, np.nan)
    before[running.index[chain.follows]] = p[running.index[chain.previous[chain.follows]]]
    excess = p + reserve - before - generators.ramp_up * generators.hours
    yield "generators", "ramp_up with reserve", np.where(np.isnan(before) | (reserve == 0), 0.0, excess), "MW", mw


def _pool_rules(system: System, tables: Tables, mw: float) -> Iterator[Rule]:
    generators = Rows(system, "generators", np.arange(len(system.generators)))
    reserve = _column(system, tables, "reserve", 0.0)
    pool = pool_of(generators)
    yield "generators", "negative reserve", -reserve, "MW", mw
    yield "generators", "reserve_max", reserve - np.where(pool >= 0, generators.reserve_max, 0.0), "MW", mw
    yield "generators", "out of service", np.abs(reserve), "MW", mw
    holds = (pool >= 0) & system.active["generators"]
    held = sum_at(pool[holds], reserve[holds], len(system.reserves))
    own, pools = tables["reserves"], system.reserves
    yield "reserves", "held", np.abs(own["held"] - held), "MW", mw
    yield "reserves", "negative shortage", -own["shortage"], "MW", mw
    excused = np.where(np.isnan(pools.shortage_price), 0.0, own["shortage"])
    yield "reserves", "requirement", pools.requirement - held - excused, "MW", mw
