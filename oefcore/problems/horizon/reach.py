"""What each window must leave, so that the end of the horizon can be reached from it.

The range of a level or an output is found backwards from the last period, by the element's own limits: the backward
reachable set of a system with one state. It knows nothing of the network, so a store may be told to count on only a
share of its rates.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from oefcore.arrays import Array, Flags, Floats
from oefcore.elements.generators import has_ramps
from oefcore.elements.handover import LEAST, MOST
from oefcore.elements.kind import Store
from oefcore.elements.pipes import initial_line_pack
from oefcore.problems.horizon.state import Changes, by_period, first_rows, stores_of
from oefcore.tables.system import Rows, System

FULL_RATE = 1 - 1e-5  # the rest is room for the solver's rounding of the level that a window starts from
_SHARES = (0.0, 1 / 64, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 3 / 4, FULL_RATE, 1.0)
_SAME_LEVEL = 1e-9  # relative


class Range(NamedTuple):
    least: Floats
    most: Floats


class StoreLimits:
    """One table of stores over a horizon. Arrays are by period and element."""

    def __init__(self, horizon: System, table: str, store: Store) -> None:
        columns = horizon.tables[table]
        self.active = by_period(horizon, horizon.active[table])
        self.own = Range(by_period(horizon, columns[store.least]), by_period(horizon, columns[store.capacity]))
        self.initial = getattr(first_rows(horizon, table), store.initial)
        self.final = getattr(first_rows(horizon, table), store.final)
        self.cyclic = np.isnan(self.initial)
        movement = store.movement(Rows(horizon, table, np.arange(len(columns))))
        self._kept = by_period(horizon, movement.kept)
        self._inflow = by_period(horizon, movement.inflow)
        # No rate moves more than the store ever holds, and a share of an open one would mean nothing.
        largest = np.fmax(self.own.most.max(axis=0), self.initial)
        self._fill = np.minimum(by_period(horizon, movement.fill), largest)
        self._drain = np.minimum(by_period(horizon, movement.drain), largest)

    def start(self, closing: Floats, resting: bool) -> Floats:
        """The level before the first period. A cyclic store takes its `closing` level, if it can return to that.

        Otherwise, and always when `resting`, it takes the nearest level at which it could stand idle throughout.
        """
        floor = np.fmax(np.where(self.active, self.own.least, 0.0).max(axis=0), self.final)
        ceiling = np.where(self.active, self.own.most, np.inf).min(axis=0)
        leaks = (self.active & (self._kept < 1)).any(axis=0)
        idle = np.where(leaks, floor, np.fmax(np.minimum(closing, ceiling), floor))
        known = np.where(np.isnan(closing), idle, np.maximum(closing, 0.0))
        _, returns = self._backwards(known, 1.0)
        must_rest = (floor <= ceiling) & (resting | ~returns)
        return np.where(self.cyclic, np.where(must_rest, idle, known), self.initial)

    def needed(self, start: Floats, share: float) -> Range:
        """The range after each period that the later ones ask for, at this share of the rates.

        A store that cannot reach its end from `start` at that share gets the least share at which it can.
        """
        needed, reaches = self._backwards(start, share)
        for larger in _SHARES:
            if larger > share and not reaches.all():
                wider, now_reaches = self._backwards(start, larger)
                needed = Range(np.where(reaches, needed.least, wider.least), np.where(reaches, needed.most, wider.most))
                reaches |= now_reaches
        return needed

    def _backwards(self, start: Floats, share: float) -> tuple[Range, Flags]:
        """The ranges, and by element whether the end can be reached from `start`."""
        needed = Range(np.empty(self.active.shape), np.empty(self.active.shape))
        least = np.where(self.cyclic, start, np.nan_to_num(self.final))
        most = np.where(self.cyclic, start, np.inf)
        rounding = _SAME_LEVEL * np.maximum(start, 1.0)
        reaches = np.ones(len(start), bool)
        for period in reversed(range(len(self.active))):
            needed.least[period] = least
            needed.most[period] = most
            active = self.active[period]
            low = np.maximum(least, self.own.least[period])
            high = np.minimum(most, self.own.most[period])
            reaches &= ~active | (low <= high + rounding)
            gain = self._inflow[period] + share * self._fill[period]
            least = np.where(active, (low - gain) / self._kept[period], least)
            most = np.where(active, (high + share * self._drain[period]) / self._kept[period], most)
        return needed, reaches & (least <= start + rounding) & (start <= most + rounding)


class Reach:
    """The start of one sequence of periods, and the limits on what each of its windows leaves."""

    def __init__(self, horizon: System, levels: Mapping[str, Floats], line_pack: Floats, share: float) -> None:
        """`levels` and `line_pack` end a cycle of the last periods. Stores count on `share` of their rates."""
        self._horizon = horizon
        self.start: Changes = {}
        self._stores: dict[str, tuple[Store, StoreLimits, Range]] = {}
        for name, store in stores_of(horizon).items():
            limits = StoreLimits(horizon, name, store)
            start = limits.start(levels.get(name, np.full(horizon.count(name), np.nan)), resting=share == 0)
            self.start[name] = {store.initial: start}
            self._stores[name] = store, limits, limits.needed(start, share)
        if horizon.pipes.line_pack.any():
            given = initial_line_pack(first_rows(horizon, "pipes"))
            self._cyclic_pipes = np.isnan(given)
            self.start["pipes"] = {"line_pack_initial": np.where(self._cyclic_pipes, line_pack, given)}
        self._outputs = _needed_outputs(horizon) if has_ramps(horizon.generators).any() else None

    def limits(self, end: int) -> Changes:
        """For a window that ends before the period `end`."""
        changes = {}
        for name, (store, limits, needed) in self._stores.items():
            serves_later = limits.active[end:].any(axis=0)
            last_served = _last_in_service(limits.active[:end])
            own = Range(*(limit[last_served, np.arange(len(last_served))] for limit in limits.own))
            final = np.where(serves_later, np.nan, limits.final)
            stated = Range(np.fmax(own.least, final), own.most)
            changes[name] = {store.final: final, **_handover(needed, end - 1, stated)}
        if self._outputs is not None:
            generators = self._horizon.generators
            own = Range(*(by_period(self._horizon, limit)[end - 1] for limit in (generators.p_min, generators.p_max)))
            changes["generators"] = _handover(self._outputs, end - 1, own)
        if "pipes" in self.start:
            changes["pipes"] = self._line_pack_limits(end)
        return changes

    def _line_pack_limits(self, end: int) -> dict[str, Array]:
        """Pipes end every window with at least the gas that they began the horizon with, taken together.

        To meet a cyclic start pipe by pipe would fix all pressures, which seldom leaves a flow. A pipe answers for
        itself where the case gives its start and the horizon ends, and where it goes out of service for good.
        """
        active = by_period(self._horizon, self._horizon.active["pipes"])
        pooled = active[end:].any(axis=0) if end < len(active) else self._cyclic_pipes
        return {"line_pack_final": self.start["pipes"]["line_pack_initial"], "pooled": np.asarray(pooled)}


def _last_in_service(active: Flags) -> Array:
    """By element, its last period in service."""
    return len(active) - 1 - active[::-1].argmax(axis=0)


def _handover(needed: Range, period: int, stated: Range) -> dict[str, Array]:
    """Without the limits that the case's own imply, which would share their prices."""
    least = needed.least[period]
    most = needed.most[period]
    fixed = np.isclose(least, most, rtol=_SAME_LEVEL, atol=_SAME_LEVEL)
    return {
        LEAST: np.where(fixed | (least > stated.least), least, np.nan),
        MOST: np.where(fixed, least, np.where(most < stated.most, most, np.nan)),
    }


def _needed_outputs(horizon: System) -> Range:
    """The range of each output after each period, from which its ramps reach all its later limits."""
    generators = horizon.generators
    hours = horizon.hours[horizon.period_of("generators")]
    p_min = by_period(horizon, generators.p_min)
    p_max = by_period(horizon, generators.p_max)
    rise = by_period(horizon, generators.ramp_up * hours)
    fall = by_period(horizon, generators.ramp_down * hours)
    # A unit that may stop need not follow its limits.
    running = by_period(horizon, horizon.active["generators"] & ~generators.committable)
    needed = Range(np.full(running.shape, -np.inf), np.full(running.shape, np.inf))
    for period in reversed(range(1, len(running))):
        ramps = running[period] & running[period - 1]
        least = np.maximum(needed.least[period], p_min[period]) - rise[period]
        most = np.minimum(needed.most[period], p_max[period]) + fall[period]
        needed.least[period - 1, ramps] = least[ramps]
        needed.most[period - 1, ramps] = most[ramps]
    return needed
