"""The committable units against time, as arrays of periods by units."""

from typing import Any

import numpy as np

from oefcore.arrays import Array, Flags, Floats, Indices
from oefcore.tables.system import Rows, System

_ROUNDING = 1e-9  # hours; six periods of ten minutes make one hour
_MW_ROUNDING = 1e-3  # of an output that a solver found


class Fleet:
    """The generators' columns are attributes. Nothing looks back past a period that has no predecessor."""

    def __init__(self, system: System) -> None:
        periods = len(system.hours)
        count = system.count("generators")
        self.system = system
        self.units = np.flatnonzero(system.generators.committable[:count])
        self.rows = self.units + count * np.arange(periods)[:, None]  # of the generators' table
        self.in_service = system.active["generators"][self.rows]
        self.hours = system.hours[:, None]

        period = np.arange(periods)
        opening = np.maximum.accumulate(np.where(system.timeline.starts, period, 0))
        begins = np.cumsum(system.hours) - system.hours
        self.depth = (period - opening)[:, None]  # periods since the first of its sequence
        self.elapsed = (begins - begins[opening])[:, None]  # and hours
        last_outage = np.maximum.accumulate(np.where(self.in_service, -1, period[:, None]), axis=0)
        self.served = np.minimum(period[:, None] - last_outage - 1, self.depth)  # periods in service just before
        self.first = self.depth == 0

        self.was_on = self.hours_initial >= 0
        self.has_initial_state = ~np.isnan(self.hours_initial)
        trips_at_once = self.was_on & ~self.in_service[opening]
        hours_off = np.where(self.hours_initial < 0, -self.hours_initial, np.where(trips_at_once, 0.0, np.inf))
        self.off_initially_for = hours_off + self.elapsed  # hours, if it has not run yet; infinite if not known

    def __getattr__(self, column: str) -> Array:
        return self.system.generators.__getattr__(column)[self.rows]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.rows.shape

    def at(self, chosen: Flags) -> Rows:
        return Rows(self.system, "generators", self.rows[chosen])

    def earlier(self, values: Array, periods: int, missing: Any) -> Array:
        """The values so many periods before."""
        return np.where(self.depth >= periods, np.roll(values, periods, axis=0), missing)

    def later(self, values: Array, periods: int, missing: Any) -> Array:
        """The values so many periods after."""
        exists = np.roll(self.depth, -periods, axis=0) >= periods
        return np.where(exists, np.roll(values, -periods, axis=0), missing)

    def hours_since(self, periods: int) -> Floats:
        """From the beginning of the period so many before. Infinite where there is none."""
        return self.elapsed - self.earlier(self.elapsed, periods, -np.inf)

    def held_on_by_start(self, periods: int) -> Flags:
        """Whether a start so many periods before keeps the unit on. An outage in between frees it."""
        if not periods:
            return self.in_service
        return (self.served >= periods) & is_less(self.hours_since(periods), self.min_up)

    def held_off_by_stop(self, periods: int) -> Flags:
        """Whether a stop or trip so many periods before keeps the unit off."""
        if not periods:
            return np.ones(self.shape, bool)
        return is_less(self.hours_since(periods), self.min_down)

    @property
    def held_on_initially(self) -> Flags:
        never_out = self.served == self.depth
        return self.was_on & never_out & is_less(self.hours_initial + self.elapsed, self.min_up)

    @property
    def held_off_initially(self) -> Flags:
        return is_less(self.off_initially_for, self.min_down)

    @property
    def output_before(self) -> Floats:
        """Before the first period. A window of a rolled horizon also knows the reserve held then."""
        return self.p_initial + (self.reserve_initial if "reserve_initial" in self.system.generators.columns else 0.0)

    @property
    def too_high_to_stop(self) -> Flags:
        """In a first period: whether the output before it was above `stop_limit`."""
        return self.first & self.was_on & self.in_service & (self.output_before > self.stop_limit + _MW_ROUNDING)

    def start_cost_after(self, hours_off: Floats) -> Floats:
        """What a start costs in each period, after so long off."""
        steps = self.system.start_costs
        count = self.system.count("start_costs")
        generator = self.system.rows["start_costs", "generator"][:count]
        own = np.flatnonzero(np.isin(generator, self.units))
        own = own[np.lexsort((steps.hours_off[own], generator[own]))]
        unit = np.searchsorted(self.units, generator[own])
        rank = np.arange(len(own)) - np.searchsorted(unit, unit)
        hours_off = np.broadcast_to(hours_off, self.shape)
        cost = self.start_cost
        for step in range(rank.max(initial=-1) + 1):
            rows, of = own[rank == step], unit[rank == step]
            cost[:, of] = np.where(is_less(hours_off[:, of], steps.hours_off[rows]), cost[:, of], steps.cost[rows])
        return cost

    def spread(self, values: Array, rows: Indices, missing: Any) -> Array:
        """Values by some rows of the generators' table, as periods by units."""
        whole = np.full(len(self.system.generators), missing, np.asarray(values).dtype)
        whole[rows] = values
        return whole[self.rows]


def is_less(hours: Floats, least: Floats) -> Flags:
    return hours < least - _ROUNDING
