"""What a map shows, apart from how it is drawn. The figures and the HTML report both draw from it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from oefcore.arrays import Array, Flags, Floats, Indices
from oefcore.case.case import Case, system_of
from oefcore.drawing.figures import require_answer
from oefcore.drawing.layout import places_of
from oefcore.errors import CaseError, listing
from oefcore.results.columns import ELEMENT_TABLES
from oefcore.results.result import Result
from oefcore.results.wording import number
from oefcore.search.security.outages import outages_of
from oefcore.tables.ids import positions

LIMIT_COLOUR = "#d62728"
OUTAGE_COLOUR = "#0066ff"
SHED_COLOUR = "#e7298a"
SCARCE_COLOUR = "#fbb4d9"
_LEAST_SHED = 1e-6  # of the total demand; less is the solver's rounding
_MOST_UNTRIMMED = 130  # vertices; among more, a few extreme prices are left off the ends of the scale
_TRIMMED_SHARE = 0.01
_MOST_NOTED = 5
_ARCS_OF = {"buses": ("branches", "dc_lines"), "gas_nodes": ("pipes", "compressors", "valves", "regulators", "wells")}


class Look(NamedTuple):
    """How some arcs are drawn."""

    label: str
    colour: str
    width: float
    dash: str = "solid"  # or dashed or dotted


class Mark(NamedTuple):
    """A symbol at some vertices."""

    label: str
    shape: str  # square, diamond, hexagon, triangle-up, triangle-down or ring
    colour: str
    side: tuple[float, float]  # of the vertex, eastwards and northwards
    shown: Flags  # by period and vertex


class PriceScale(NamedTuple):
    low: float
    high: float
    scarce_above: float  # dearer prices stem from shedding, and have a colour of their own
    is_uniform: bool = False  # all prices on the scale are the one in its middle


@dataclass(frozen=True)
class Scene:
    """A network in some periods. An array of values has a row for each of those periods."""

    noun: str  # for a vertex
    ids: Array
    places: Floats
    prices: Floats
    price_unit: str
    shedding_price: float | None
    unserved: Floats  # 0 where it is only rounding
    flow_unit: str
    details: dict[str, Floats]  # of the vertices, by their label and unit
    marks: list[Mark]
    arc_names: list[str]
    ends: Indices  # a row of starts and one of ends
    flows: Floats
    arc_details: dict[str, Floats]
    looks: list[Look]
    look: Indices  # by period and arc
    is_out: Flags  # by period and arc

    def price_scale(self, row: int) -> PriceScale:
        """A scale that neither magnifies the solver's rounding, nor is flattened by the price of shedding."""
        known = self.prices[row][np.isfinite(self.prices[row])]
        if not len(known):
            return PriceScale(0.0, 1.0, np.inf)
        scarce_above = _scarcity_threshold(known, self.shedding_price)
        trimmed = _TRIMMED_SHARE if len(known) > _MOST_UNTRIMMED else 0.0
        low, high = np.quantile(known[known <= scarce_above], [trimmed, 1 - trimmed])
        is_uniform = bool(high - low < 1e-3 * abs(high) + 1e-4)
        margin = 0.01 * abs(high) + 0.01 if is_uniform else 0.0
        return PriceScale(float(low - margin), float(high + margin), scarce_above, is_uniform)

    def notes(self, row: int) -> list[str]:
        """Sentences on what is out of service, and on where demand is shed, the most first."""
        notes = []
        if out := [self.arc_names[arc] for arc in np.flatnonzero(self.is_out[row])]:
            notes.append(f"Out of service: {listing(out, _MOST_NOTED)}.")
        unserved = self.unserved[row]
        if len(short := np.argsort(-unserved, kind="stable")[: np.count_nonzero(unserved)]):
            amounts = [f"{number(unserved[k], 3)} at {self.noun} {self.ids[k]}" for k in short]
            notes.append(f"Shed, in {self.flow_unit}: {listing(amounts, _MOST_NOTED)}.")
        return notes


def _scarcity_threshold(prices: Floats, shedding_price: float | None) -> float:
    """Shedding lifts the prices around it too, so the line is drawn at several times the ordinary price."""
    if not shedding_price:
        return np.inf
    ordinary = prices[prices < shedding_price / 2]
    if len(ordinary) in (0, len(prices)):
        return np.inf
    return max(4 * float(np.median(ordinary)), shedding_price / 50)


class Readings:
    """The values of a case and of its result in some periods, as arrays by period and element."""

    def __init__(self, case: Case, result: Result, table: str, periods: Indices) -> None:
        require_same_elements(case, result, table)
        self.case = case
        self.system = system_of(case)
        self.result = result
        self.periods = periods

    def _chosen(self, values: Array) -> Array:
        count = len(self.system.hours)
        return values.reshape(count, len(values) // count)[self.periods]

    def stated(self, table: str, column: str) -> Array:
        return self._chosen(self.system.tables[table][column])

    def found(self, table: str, column: str) -> Array:
        return self._chosen(getattr(self.result, table)[column])

    def in_service(self, table: str) -> Flags:
        return self._chosen(self.system.active[table])

    def vertex_of(self, table: str, column: str) -> Indices:
        """By element: the bus or node that a column names."""
        return self.system.rows[table, column][: self.system.count(table)]

    def binding(self, table: str, *columns: str) -> Flags:
        """Whether the result lists one of these limits as binding. On a price step it may do so at a price of 0."""
        limits = self.result.limits
        flags = np.zeros((len(self.system.hours), self.system.count(table)), bool)
        if len(limits):
            rows = (limits["table"] == table) & np.isin(limits.limit, columns)
            has_periods = "period" in limits.columns
            periods = positions(self.result.periods["period"], limits["period"][rows]) if has_periods else 0
            flags[periods, positions(getattr(self.case, table).id, limits.id[rows])] = True
        return flags[self.periods]

    def loss_binds(self, table: str) -> Flags:
        """Whether the element is lost in an outage that has a price. One that overloads less than another has none."""
        rows = self.result.contingencies
        outages = outages_of(self.system, self.result.secure)
        flags = np.zeros((len(self.system.hours), self.system.count(table)), bool)
        if len(rows):
            outage = positions(outages.ids, rows.id)
            kept = (rows.price > 0) & (outage >= 0)
            period = positions(self.result.periods["period"], rows["period"][kept]) if "period" in rows.columns else 0
            binds = np.zeros((len(flags), len(outages)), bool)
            binds[period, outage[kept]] = True
            of_member, element = outages.members_in(table)
            periods, members = np.nonzero(binds[:, of_member])
            flags[periods, element[members]] = True
        return flags[self.periods]

    def unserved(self, table: str, demand: str) -> Floats:
        least = _LEAST_SHED * np.abs(self.stated(table, demand)).sum(axis=1, keepdims=True)
        amounts = self.found(table, "unserved")
        return np.where(amounts > least, amounts, 0.0)

    def places(self, table: str, ends: Indices) -> Floats:
        """What is out of service keeps its place, so that the maps of all periods and outages match."""
        vertices = getattr(self.case, table)
        return places_of(np.column_stack([vertices.x, vertices.y]), *ends)


def require_same_elements(case: Case, result: Result, table: str) -> None:
    """Raise unless the result has the case's periods, and the case's ids in this table and in all others it fills."""
    require_answer(result, table)
    system = system_of(case)
    if len(result.periods) != len(case.periods):
        raise CaseError(
            f"the result has {len(result.periods)} periods and the case {len(case.periods)}: "
            "give the whole result of this case"
        )
    for name in ELEMENT_TABLES:
        layout = system.layouts[name]
        found = getattr(result, name)
        if not len(found) and name not in _ARCS_OF[table]:
            continue
        if not np.array_equal(system.tables[name][layout.key].astype(str), found[layout.key].astype(str)):
            raise CaseError(f"the result's {name.replace('_', ' ')} are not those of the case")


def shown_period(result: Result, period: Any) -> tuple[Indices, str]:
    """The position of the period that is named, or else of the dearest, and the title of its map."""
    periods = result.periods
    if not len(periods) and period is None:
        return np.zeros(1, int), result.case
    name = periods["period"][periods.objective.argmax()] if period is None else periods.row(period)["period"]
    return positions(periods["period"], np.array([name])), f"{result.case}, period {name}"
