"""The rows of units whose commitment is open, with u, v and w for on, start and stop.

This is the formulation that Knueven, Ostrowski and Watson call tight (INFORMS J. Computing, 2020): Rajan and Takriti's
least times, Gentile's output limits, Damci-Kurt's ramps, and Knueven's cost segments and matching of stops to starts.
Each is written here for periods of any length, for limits that vary, and for outages.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import count, takewhile

import numpy as np

from oefcore.arrays import Flags, Floats, Indices, joined
from oefcore.elements.commitment.fleet import Fleet
from oefcore.elements.commitment.state import is_relaxed, ramps_from_initial
from oefcore.elements.offer import Amounts, Offer
from oefcore.tables.system import System

NONE = -1  # in place of a variable
REACTIVE_ROWS = ("q_min while on", "q_max while on")
_LONGEST_RAMP = 8  # periods after a start or before a stop, over which the ramp tightens the output's limit
_OPEN_REACTIVE_LIMIT = 10.0  # times a period's demand, in place of an empty limit, which u cannot multiply

Terms = list[tuple[Indices, Amounts]]  # variables and weights, as periods by units


class OpenUnits:
    """The variables of the committable units in an offer, as periods by units."""

    def __init__(self, system: System, offer: Offer) -> None:
        self.fleet = Fleet(system)
        self.offer = offer
        self.p, self.q, self.reserve, self.on, self.start, self.stop = map(
            self._made, ("p", "q", "reserve", "on", "start", "stop")
        )

    def _made(self, name: str) -> Indices:
        owners, variables = self.offer.made(name, self.fleet.system.on("generators"))
        return self.fleet.spread(variables, owners.index, NONE)

    def rows(self, name: str, where: Flags, terms: Terms, offset: Amounts = 0.0, equal: bool = False) -> None:
        """Σ weight·variable + offset is not negative, or zero: one row for each unit in service that `where` flags."""
        where = where & self.fleet.in_service
        entries = []
        for variables, weight in terms:
            columns, weights = variables[where], np.broadcast_to(weight, where.shape)[where]
            rows = np.flatnonzero((columns != NONE) & (weights != 0))
            entries.append((rows, columns[rows], weights[rows]))
        add = self.offer.equal if equal else self.offer.rule
        add(name, self.fleet.at(where), entries, np.broadcast_to(offset, where.shape)[where].astype(float))

    def cost(self, variables: Indices, per_hour: Floats) -> None:
        exists = variables != NONE
        self.offer.cost(variables[exists], per_hour[exists])


def add_open_units(system: System, offer: Offer, own_cost: Indices) -> None:
    """After the generators' output and reserve. `own_cost` are the rows of generators that do not buy gas."""
    _add_switches(Fleet(system), offer)
    units = OpenUnits(system, offer)
    fleet = units.fleet
    units.cost(units.on, np.where(np.isin(fleet.rows, own_cost), fleet.cost_fixed, 0.0))
    units.cost(units.stop, fleet.stop_cost / fleet.hours)
    logic(units)
    least_times(units)
    output_limits(units)
    reactive_limits(units)
    ramps(units)
    start_costs(units)


def _add_switches(fleet: Fleet, offer: Offer) -> None:
    serving = fleet.in_service
    units = fleet.at(serving)
    integer = not is_relaxed(fleet.system)
    may_change = (~fleet.first | fleet.has_initial_state)[serving].astype(float)
    offer.shares("on", units, units.must_run.astype(float), 1.0, integer)
    offer.shares("start", units, 0.0, may_change, integer)
    offer.shares("stop", units, 0.0, may_change, integer)


def logic(units: OpenUnits) -> None:
    """u - (u before) = v - w."""
    fleet = units.fleet
    terms: Terms = [(units.on, 1.0), (fleet.earlier(units.on, 1, NONE), -1.0), (units.start, -1.0), (units.stop, 1.0)]
    initially_on = np.where(fleet.first & fleet.was_on, -1.0, 0.0)
    units.rows("state", ~fleet.first | fleet.has_initial_state, terms, initially_on, equal=True)


def least_times(units: OpenUnits) -> None:
    """The recent starts sum to at most u, and the recent stops to at most 1 - u."""
    fleet = units.fleet
    recent_starts = [
        (fleet.earlier(units.start, lag, NONE), np.where(holds, -1.0, 0.0))
        for lag, holds in _lags(fleet.held_on_by_start)
    ]
    held_on = np.where(fleet.held_on_initially, -1.0, 0.0)
    units.rows("min_up", fleet.in_service, [(units.on, 1.0), *recent_starts], held_on)
    units.rows("stop_limit after p_initial", fleet.too_high_to_stop, [(units.on, 1.0)], -1.0)

    stops = _stops_and_trips(units)
    recent_stops = [
        (fleet.earlier(stops, lag, NONE), np.where(holds, -1.0, 0.0)) for lag, holds in _lags(fleet.held_off_by_stop)
    ]
    may_run = np.where(fleet.held_off_initially, 0.0, 1.0)
    units.rows("min_down", fleet.in_service, [(units.on, -1.0), *recent_stops], may_run)


def _lags(holds: Callable[[int], Flags]) -> Iterator[tuple[int, Flags]]:
    """Each number of periods back, for as long as something that happened then holds any unit."""
    return takewhile(lambda item: item[1].any(), ((lag, holds(lag)) for lag in count()))


def _stops_and_trips(units: OpenUnits) -> Indices:
    """A unit that goes out of service stops exactly if it was on."""
    return np.where(units.fleet.in_service, units.stop, units.fleet.earlier(units.on, 1, NONE))


def _after_start(fleet: Fleet, longest: int) -> list[Floats]:
    """By periods since a start: the most that a unit which is still held on can have reached."""
    reach = np.minimum(fleet.start_limit, fleet.p_max)
    levels = [reach]
    for lag in range(1, longest):
        reach = np.minimum(fleet.earlier(reach, 1, np.inf) + fleet.ramp_up * fleet.hours, fleet.p_max)
        level = np.where(fleet.held_on_by_start(lag), reach, fleet.p_max)
        if (level == fleet.p_max).all():
            break
        levels.append(level)
    return levels


def _before_stop(fleet: Fleet, longest: int) -> list[Floats]:
    """By periods that remain after this one until a stop: the most from which a unit can come down in time."""
    reach = np.minimum(fleet.stop_limit, fleet.p_max)
    levels = []
    for lead in range(longest):
        is_on_now = fleet.later(fleet.held_on_by_start(lead), lead + 1, False)  # a later start would hold it on
        level = np.where(is_on_now, reach, fleet.p_max)
        if lead and (level == fleet.p_max).all():
            break
        levels.append(level)
        reach = np.minimum(fleet.later(reach + fleet.ramp_down * fleet.hours, 1, np.inf), fleet.p_max)
    return levels


def _ceiling(
    units: OpenUnits,
    name: str,
    where: Flags,
    used: Terms,
    part: Callable[[Floats], Floats],
    after_start: Sequence[Floats],
) -> None:
    """What is `used` stays within that `part` of the output which a recent start or the next stop leaves open.

    A unit that may stop straight after such a start needs two rows, so as not to be cut twice.
    """
    fleet = units.fleet
    top = part(fleet.p_max)
    last = part(_before_stop(fleet, 1)[0])
    next_stop = fleet.later(units.stop, 1, NONE)
    whole: Terms = [(units.on, top), *((variables, -weight) for variables, weight in used)]
    stop_first: Terms = [(next_stop, last - top)]
    start_first: Terms = []
    lowest = top  # after any start that the next stop may follow
    for lag, level in enumerate(map(part, after_start)):
        start = fleet.earlier(units.start, lag, NONE)
        excludes_stop = fleet.later(fleet.held_on_by_start(lag + 1), 1, True)
        stop_first.append((start, np.where(excludes_stop, level - top, np.minimum(level - last, 0.0))))
        start_first.append((start, level - top))
        lowest = np.where(excludes_stop, lowest, np.minimum(lowest, level))
    units.rows(name, where, [*whole, *stop_first])
    start_first.append((next_stop, np.minimum(last - lowest, 0.0)))
    units.rows(f"{name} after a start", where & (lowest < top) & (last < top), [*whole, *start_first])


def output_limits(units: OpenUnits) -> None:
    """p_min·u ≤ p, and p + r ≤ p_max·u, less what starts and stops take from that."""
    fleet = units.fleet
    serving = fleet.in_service
    after_start = _after_start(fleet, _LONGEST_RAMP)
    units.rows("p_min while on", serving, [(units.p, 1.0), (units.on, -fleet.p_min)])
    _ceiling(units, "p_max while on", serving, [(units.p, 1.0), (units.reserve, 1.0)], lambda p: p, after_start)
    _ramp_to_a_stop(units, after_start)
    is_capped = (units.reserve != NONE) & (fleet.reserve_max < fleet.p_max - fleet.p_min)
    units.rows("reserve_max while on", is_capped, [(units.on, fleet.reserve_max), (units.reserve, -1.0)])


def _ramp_to_a_stop(units: OpenUnits, after_start: Sequence[Floats]) -> None:
    """The same for the periods before a stop. It leaves the reserve alone, as the ramp down does."""
    fleet = units.fleet
    top = fleet.p_max
    before_stop = _before_stop(fleet, _LONGEST_RAMP)
    terms: Terms = [(units.on, top), (units.p, -1.0)]
    terms += [(fleet.later(units.stop, lead + 1, NONE), level - top) for lead, level in enumerate(before_stop)]
    for lag, level in enumerate(after_start):
        excludes_stops = np.ones(fleet.shape, bool)
        for lead, last in enumerate(before_stop):
            excludes_stops &= (last == top) | fleet.later(fleet.held_on_by_start(lag + lead + 1), lead + 1, True)
        terms.append((fleet.earlier(units.start, lag, NONE), np.where(excludes_stops, level - top, 0.0)))
    is_slow = np.any([level < top for level in before_stop[1:]], axis=0)
    units.rows("ramp_down to a stop", is_slow, terms)


def reactive_limits(units: OpenUnits) -> None:
    """q_min·u ≤ q ≤ q_max·u."""
    fleet = units.fleet
    buses = fleet.system.buses
    demand = np.abs([buses.p_demand, buses.q_demand, buses.b_shunt]).sum(axis=0).reshape(fleet.shape[0], -1)
    widest = _OPEN_REACTIVE_LIMIT * np.maximum(demand.sum(axis=1, keepdims=True), np.abs(fleet.p_max))
    for name, limit, sign in zip(REACTIVE_ROWS, (fleet.q_min, fleet.q_max), (-1.0, 1.0), strict=True):
        limit = np.where(np.isinf(limit), sign * widest, limit)
        units.rows(name, limit != 0, [(units.on, sign * limit), (units.q, -sign)])


def ramps(units: OpenUnits) -> None:
    """Between two periods on. In a start or a stop the same row states that limit instead.

    The period before a stop leaves less room to rise, and the one after a start less room to fall (Pan and Guan).
    """
    fleet = units.fleet
    p_min, p_max = fleet.p_min, fleet.p_max
    p_before = fleet.earlier(units.p, 1, NONE)
    least_before = fleet.earlier(p_min, 1, 0.0)
    most_before = fleet.earlier(p_max, 1, 0.0)
    follows = fleet.served >= 1
    last_level = np.minimum(fleet.stop_limit, p_max)

    rise = np.minimum(fleet.ramp_up * fleet.hours, p_max - least_before)
    first = np.minimum(fleet.start_limit, p_max)
    allowed: Terms = [(units.on, rise), (units.start, first - rise), (units.stop, -least_before)]
    is_held = fleet.held_on_by_start(1)
    before_stop = np.minimum(last_level - least_before - rise, 0.0)
    allowed.append((fleet.later(units.stop, 1, NONE), np.where(fleet.later(is_held, 1, False), before_stop, 0.0)))
    moved: Terms = [(units.p, -1.0), (units.reserve, -1.0)]
    units.rows("ramp_up while on", follows & (rise < p_max - least_before), [*allowed, *moved, (p_before, 1.0)])

    fall = np.minimum(fleet.ramp_down * fleet.hours, most_before - p_min)
    last = fleet.earlier(last_level, 1, 0.0)
    allowed = [(units.on, fall), (units.start, -p_min - fall), (units.stop, last)]
    after_start = np.minimum(fleet.earlier(first, 1, 0.0) - p_min - fall, 0.0)
    allowed.append((fleet.earlier(units.start, 1, NONE), np.where(is_held, after_start, 0.0)))
    units.rows(
        "ramp_down while on", follows & (fall < most_before - p_min), [*allowed, (units.p, 1.0), (p_before, -1.0)]
    )

    given = fleet.first & ramps_from_initial(fleet)
    highest = fleet.p_initial + fleet.ramp_up * fleet.hours
    lowest = fleet.p_initial - fleet.ramp_down * fleet.hours
    units.rows("ramp_up from p_initial", given & (highest < p_max), [(units.on, highest), *moved])
    units.rows("ramp_down from p_initial", given & (lowest > p_min), [(units.p, 1.0), (units.on, -lowest)])


def start_costs(units: OpenUnits) -> None:
    """Every start costs the most, and saves the difference if it is matched to a recent stop. Each is matched once."""
    fleet, offer = units.fleet, units.offer
    cold = fleet.start_cost_after(np.full(fleet.shape, np.inf))
    units.cost(units.start, cold / fleet.hours)
    if not len(fleet.system.start_costs):
        return
    stops = _stops_and_trips(units)
    cell = np.arange(cold.size).reshape(cold.shape)
    initial_stop = cold.size + cell - fleet.depth * cold.shape[1]  # numbered after the stops, by its first period
    candidates = [(fleet.off_initially_for, fleet.held_off_initially, initial_stop)]
    for lag in range(1, len(cold)):
        if (fleet.start_cost_after(fleet.hours_since(lag)) == cold).all():
            break
        stop = np.where(fleet.earlier(stops, lag, NONE) == NONE, NONE, fleet.earlier(cell, lag, NONE))
        candidates.append((fleet.hours_since(lag), fleet.held_off_by_stop(lag), stop))

    starts, matched, savings = [], [], []
    for hours_off, too_soon, stop in candidates:
        saving = cold - fleet.start_cost_after(hours_off)
        pairs = fleet.in_service & ~too_soon & (stop != NONE) & (saving > 0)
        starts.append(cell[pairs])
        matched.append(stop[pairs])
        savings.append((saving / fleet.hours)[pairs])
    start_cells, stop_cells = joined(starts, int), joined(matched, int)
    every = fleet.at(np.ones(fleet.shape, bool))
    warm = offer.shares("warm start", every[start_cells], 0.0, 1.0)
    offer.cost(warm, -joined(savings))

    cells, row = np.unique(start_cells, return_inverse=True)
    offer.rule("matched starts", every[cells], [(units.start.ravel()[cells], 1.0), (row, warm, -1.0)], 0.0)
    cells, row = np.unique(stop_cells, return_inverse=True)
    later = np.flatnonzero(cells < cold.size)
    terms = [(later, stops.ravel()[cells[later]], 1.0), (row, warm, -1.0)]
    offer.rule("matched stops", every[cells % cold.size], terms, np.where(cells < cold.size, 0.0, 1.0))


def add_cost_segments(units: OpenUnits, rows: Indices, ends: Floats, slope: Floats, intercept: Floats) -> None:
    """A piecewise cost of p, as what it costs at p_min and a variable for each segment above that.

    The arrays are by segment, in each curve's order: its generator's row, the output at which it ends, and its line.
    """
    fleet, offer = units.fleet, units.offer
    rank = np.arange(len(rows)) - np.searchsorted(rows, rows)
    has_curve = fleet.spread(np.ones(len(rows), bool), rows, False)
    after_start = _after_start(fleet, 1)
    at_p_min = np.full(fleet.shape, -np.inf)
    low = fleet.p_min
    parts: Terms = []
    for number in range(rank.max(initial=-1) + 1):
        own = rank == number
        steepness, height, end = (fleet.spread(values[own], rows[own], np.nan) for values in (slope, intercept, ends))
        at_p_min = np.fmax(at_p_min, steepness * fleet.p_min + height)
        width = np.nan_to_num(np.clip(end, low, fleet.p_max) - low)
        exists = width > 0
        name = f"segment {number + 1}"
        segment = np.full(fleet.shape, NONE)
        segment[exists] = offer.variables(name, fleet.at(exists), 0.0, width[exists])
        units.cost(segment, steepness)
        _ceiling(units, name, exists, [(segment, 1.0)], _within(low, width), after_start)
        parts.append((segment, 1.0))
        low = low + width
    units.cost(np.where(has_curve, units.on, NONE), at_p_min)
    units.rows("cost segments", has_curve, [(units.on, fleet.p_min), *parts, (units.p, -1.0)], equal=True)


def _within(low: Floats, width: Floats) -> Callable[[Floats], Floats]:
    return lambda output: np.clip(output - low, 0.0, width)
