"""A generator's state in a system: always on, fixed by a schedule, or open.

A system with a schedule has four more columns of generators: `on`, `start`, `before_stop` and `switch_cost`.
"""

from typing import NamedTuple

import numpy as np

from oefcore.arrays import Flags, Floats
from oefcore.elements.commitment.fleet import Fleet
from oefcore.tables.system import Rows, System

RELAXED = "relaxes_commitment"  # a system with this setting lets open states lie between 0 and 1


class State(NamedTuple):
    """By generator. One that is open is not `on`."""

    is_open: Flags
    on: Flags
    start: Flags
    before_stop: Flags
    switch_cost: Floats  # money, of a start or a stop in its period


def has_schedule(system: System) -> bool:
    return "on" in system.generators.columns


def has_open_commitment(system: System) -> bool:
    return not has_schedule(system) and bool(system.on("generators").committable.any())


def is_relaxed(system: System) -> bool:
    return RELAXED in system.settings


def state_of(generators: Rows) -> State:
    never = np.zeros(len(generators), bool)
    if has_schedule(generators.system):
        return State(never, generators.on, generators.start, generators.before_stop, generators.switch_cost)
    return State(generators.committable, ~generators.committable, never, never, np.zeros(len(generators)))


def ceilings(generators: Rows) -> dict[str, Flags]:
    """For units that are on: which column is the limit of each one's output and reserve."""
    state = state_of(generators)
    limits = {
        "p_max": generators.p_max,
        "start_limit": np.where(state.start, generators.start_limit, np.inf),
        "stop_limit": np.where(state.before_stop, generators.stop_limit, np.inf),
    }
    lowest = np.argmin(list(limits.values()), axis=0)
    return {column: state.on & (lowest == number) for number, column in enumerate(limits)}


def output_range(generators: Rows) -> tuple[Floats, Floats]:
    state = state_of(generators)
    lower, upper = either_state(state, generators.p_min, generators.p_max)
    upper = np.where(state.start, np.minimum(upper, generators.start_limit), upper)
    return lower, np.where(state.before_stop, np.minimum(upper, generators.stop_limit), upper)


def either_state(state: State, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """A range while on, as the range in this state: nothing while off, and with nothing included while open."""
    return (
        np.where(state.on, lower, np.where(state.is_open, np.minimum(lower, 0.0), 0.0)),
        np.where(state.on, upper, np.where(state.is_open, np.maximum(upper, 0.0), 0.0)),
    )


def ramps_from_initial(units: Rows | Fleet) -> Flags:
    """Whether `p_initial` is the output of a unit that was on."""
    was_on = np.where(np.isnan(units.hours_initial), units.p_initial != 0, units.hours_initial >= 0)
    return ~np.isnan(units.p_initial) & (was_on | ~units.committable)
