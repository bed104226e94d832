"""A given schedule: its starts and stops, what they cost, and the rules that it breaks."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from oefcore.arrays import Flags, Floats
from oefcore.elements.commitment.fleet import Fleet, is_less
from oefcore.elements.commitment.state import RELAXED
from oefcore.elements.kind import Past
from oefcore.tables.system import System
from oefcore.tables.table import Table

_WHOLE = 1e-6


class Course(NamedTuple):
    """What follows from a schedule, as periods by committable units."""

    on: Flags
    start: Flags
    stop: Flags  # in its first period off; a trip is no stop
    age: Floats  # hours in the state before, as the period begins; infinite if not known


def course_of(fleet: Fleet, on: Flags) -> Course:
    """`on` is by row of the generators' table."""
    on = on[fleet.rows] & fleet.in_service
    was_on = np.where(fleet.has_initial_state, fleet.was_on, on)
    changes = on != fleet.earlier(on, 1, was_on)
    period = np.arange(len(on))[:, None]
    last_change = fleet.earlier(np.maximum.accumulate(np.where(changes, period, -1), axis=0), 1, -1)
    has_changed = last_change >= period - fleet.depth
    initial_age = np.where(fleet.has_initial_state, np.abs(fleet.hours_initial), np.inf)
    age = fleet.elapsed + np.where(has_changed, -fleet.elapsed[last_change, 0], initial_age)
    return Course(on, changes & on, changes & ~on & fleet.in_service, age)


def with_schedule(system: System, on: Flags) -> System:
    """The system with its commitment fixed. `on` is by row of generators, and counts for the committable ones."""
    fleet = Fleet(system)
    course = course_of(fleet, on)
    start_cost = np.where(course.start, fleet.start_cost_after(course.age), 0.0)
    count = len(system.generators)
    columns = {
        "on": (system.active["generators"].copy(), course.on),
        "start": (np.zeros(count, bool), course.start),
        "before_stop": (np.zeros(count, bool), fleet.later(course.stop, 1, False)),
        "switch_cost": (np.zeros(count), start_cost + np.where(course.stop, fleet.stop_cost, 0.0)),
    }
    for whole, committable in columns.values():
        whole[fleet.rows] = committable
    return with_columns(system, "generators", **{name: whole for name, (whole, _) in columns.items()})


def hours_in_last_state(past: Past) -> Floats:
    """By generator: the `hours_initial` that follows these periods. A unit that is partly on starts free."""
    initial = past.table["hours_initial"]
    states = past.outputs["on"] > 0.5
    on = np.where(np.isnan(initial), states[0], initial >= 0)
    age = np.where(np.isnan(initial), np.inf, np.abs(initial))
    for state, hours in zip(states, past.hours, strict=True):
        age = np.where(state == on, age, 0.0) + hours
        on = state
    is_whole = np.abs(past.outputs["on"][-1] - on) < _WHOLE
    return np.where(is_whole, np.where(on, age, -age), np.nan)


def with_relaxed_commitment(system: System) -> System:
    return replace(system, settings={**system.settings, RELAXED: True})


def with_columns(system: System, table: str, **columns: np.ndarray) -> System:
    own = system.tables[table]
    return replace(system, tables={**system.tables, table: Table({**{name: own[name] for name in own}, **columns})})


class Breach(NamedTuple):
    """How far a schedule breaks one rule."""

    rule: str
    amounts: Floats  # by row of generators; 0 where it is kept
    unit: str


def breaches(system: System, on: Flags) -> list[Breach]:
    """Of the rules that a schedule can break whatever the dispatch. `on` is by row of generators."""
    fleet = Fleet(system)
    course = course_of(fleet, on)
    early_stop = course.stop & is_less(course.age, fleet.min_up)
    early_start = course.start & is_less(course.age, fleet.min_down)
    found = []
    for rule, broken, amount, unit in (
        ("min_up", early_stop, fleet.min_up - course.age, "h"),
        ("min_down", early_start, fleet.min_down - course.age, "h"),
        ("must_run", fleet.must_run & fleet.in_service & ~course.on, fleet.hours, "h"),
        ("stop_limit", course.stop & fleet.too_high_to_stop, fleet.output_before - fleet.stop_limit, "MW"),
    ):
        amounts = np.zeros(len(system.generators))
        amounts[fleet.rows] = np.where(broken, amount, 0.0)
        found.append(Breach(rule, amounts, unit))
    return found
