"""Collects the variables and rows that elements add to one side, in the case's units, and then scales them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from oefcore.arrays import Floats, Indices, joined, open_if_huge, sum_at
from oefcore.tables.system import Rows

Amounts = Floats | float
Triplets = tuple[Indices, Indices, Floats]  # bus or node, variable, weight
# (variables, weights) puts one entry in each row of a block; (rows, variables, weights) puts them where it says.
Term = tuple[Indices, Amounts] | tuple[Indices, Indices, Amounts]
WAY = "way"  # a system's column that settles exclusive pairs: 1 bars the second, -1 the first, and 0 neither


class Group(NamedTuple):
    """A named block of variables, one for each of some (period, element) rows."""

    rows: Indices
    columns: Indices


class Bounds(NamedTuple):
    """Variables whose bound is a column of the case."""

    table: str
    column: str
    rows: Indices
    variables: Indices
    upper: bool


class Constraints(NamedTuple):
    """A named block of rows: matrix·x + offset is zero, or not negative."""

    name: str
    table: str
    rows: Indices
    matrix: sparse.csr_array
    offset: Floats
    equal: bool
    column: str  # the limit that it states, if any
    rate: Floats  # how far one unit of that limit eases it


class _Unscaled(NamedTuple):
    name: str
    of: Rows
    terms: Sequence[Term]
    offset: Amounts
    equal: bool
    column: str = ""
    rate: Amounts = 0.0


class Total(NamedTuple):
    """Limits on sums of any number of variables: Σ weight·variable ≤ most."""

    table: str
    column: str
    rows: Indices  # by limit: the row of the table under which its price is reported
    terms: Triplets  # limit, variable, weight
    most: Floats


@dataclass(frozen=True, eq=False)
class Injections:
    """An offer, scaled. Costs are money over the horizon."""

    groups: dict[tuple[str, str], Group]  # by table and name
    scale: Floats  # the case's units in one of each variable
    lower: Floats
    upper: Floats
    integers: Indices  # the variables that are whole numbers
    cost: Floats
    quadratic: Floats
    fixed: Floats  # the costs that no variable bears, by period
    period: Indices
    feeds: dict[str, Triplets]  # by balance: active, reactive or gas
    bounds: tuple[Bounds, ...]
    constraints: tuple[Constraints, ...]
    exclusive: Indices  # pairs of variables, of which only one may be positive
    exclusive_reach: Floats  # the most that each of those can be while the other is 0
    curve: Indices  # by segment of a piecewise cost: the variable that it prices
    slope: Floats
    intercept: Floats

    def read(self, table: str, name: str, x: Floats, count: int) -> Floats:
        """A variable in the case's units, by row of its table, and 0 where a row has none."""
        values = np.zeros(count)
        if group := self.groups.get((table, name)):
            values[group.rows] = (x * self.scale)[group.columns]
        return values

    def costs(self, x: Floats, periods: int) -> Floats:
        """By period."""
        fixed = np.pad(self.fixed, (0, periods - len(self.fixed)))
        return sum_at(self.period, self.variable_costs(x), periods) + fixed

    def variable_costs(self, x: Floats) -> Floats:
        """By variable."""
        heights = np.full(len(x), -np.inf)
        np.maximum.at(heights, self.curve, self.slope * x[self.curve] + self.intercept)
        return (self.cost + self.quadratic * x / 2) * x + np.where(heights > -np.inf, heights, 0.0)

    def total_cost(self, x: Floats) -> float:
        return float(self.costs(x, max(self.period.max(initial=0) + 1, len(self.fixed))).sum())


def _columns(group: Group, rows: Indices) -> Indices:
    return group.columns[np.searchsorted(group.rows, rows)]


class Offer:
    """Costs are stated per hour; the offer weighs them by each period's duration and weight."""

    def __init__(self, prices_reactive: bool = True) -> None:
        self.prices_reactive = prices_reactive  # not on a DC grid, which has no reactive power
        self.count = 0
        self._fixed: list[tuple[Rows, Floats]] = []
        self._groups: dict[tuple[str, str], Group] = {}
        self._blocks: list[tuple[Rows, Amounts, Amounts, bool]] = []
        self._costs: list[tuple[Indices, Amounts, Amounts]] = []
        self._feeds: dict[str, list[Triplets]] = {"active": [], "reactive": [], "gas": []}
        self._bounds: list[Bounds] = []
        self._rows: list[_Unscaled] = []
        self._shares: list[Indices] = []
        self._integers: list[Indices] = []
        self._totals: list[Total] = []
        self._exclusive: list[Indices] = []
        self._reach: list[Floats] = []
        self._barred: list[Indices] = []
        self._curves: list[tuple[Indices, Floats, Floats]] = []

    def variables(
        self, name: str, of: Rows, lower: Amounts | str, upper: Amounts | str, stock: bool = False
    ) -> Indices:
        """A bound given as a column's name gets a price in `result.limits`. A `stock` is an amount, not a rate."""
        columns = np.arange(self.count, self.count + len(of), dtype=np.int32)
        self.count += len(of)
        self._groups[of.table, name] = Group(of.index, columns)
        for is_upper, limit in enumerate((lower, upper)):
            if isinstance(limit, str):
                self.price_bound(of, limit, columns, bool(is_upper))
        low, high = (getattr(of, limit) if isinstance(limit, str) else limit for limit in (lower, upper))
        self._blocks.append((of, low, high, stock))
        return columns

    def shares(self, name: str, of: Rows, lower: Amounts, upper: Amounts, integer: bool = False) -> Indices:
        """Variables without a unit, such as whether a generator is on. They are not scaled."""
        columns = self.variables(name, of, lower, upper)
        self._shares.append(columns)
        if integer:
            self._integers.append(columns)
        return columns

    def made(self, name: str, of: Rows) -> tuple[Rows, Indices]:
        """Those of the rows that have such a variable so far, and their variables."""
        if not (group := self._groups.get((of.table, name))):
            return of[np.empty(0, int)], np.empty(0, np.int32)
        owners = of[np.isin(of.index, group.rows)]
        return owners, _columns(group, owners.index)

    def find(self, name: str, of: Rows) -> Indices:
        """The variables that an earlier kind of element made."""
        return _columns(self._groups[of.table, name], of.index)

    def price_bound(self, of: Rows, column: str, variables: Indices, upper: bool) -> None:
        self._bounds.append(Bounds(of.table, column, of.index, variables, upper))

    def cost(self, variables: Indices, linear: Amounts, quadratic: Amounts = 0.0) -> None:
        """linear·x + ½ quadratic·x² per hour."""
        self._costs.append((variables, linear, quadratic))

    def fixed_cost(self, of: Rows, cost: Floats) -> None:
        self._fixed.append((of, cost))

    def piecewise_cost(self, variables: Indices, slope: Floats, intercept: Floats) -> None:
        """Each variable costs the greatest of its lines."""
        self._curves.append((variables, slope, intercept))

    def feed(self, balance: str, places: Indices, variables: Indices, weight: Amounts = 1.0) -> None:
        self._feeds[balance].append((places, variables, np.broadcast_to(weight, len(places))))

    def equal(self, name: str, of: Rows, terms: Sequence[Term], offset: Amounts) -> None:
        """Σ weight·variable + offset = 0, for each row."""
        self._rows.append(_Unscaled(name, of, terms, offset, True))

    def rule(self, name: str, of: Rows, terms: Sequence[Term], offset: Amounts) -> None:
        """Σ weight·variable + offset ≥ 0, for each row. Unlike a limit it gets no price."""
        self._rows.append(_Unscaled(name, of, terms, offset, False))

    def limit(self, column: str, of: Rows, terms: Sequence[Term], offset: Amounts, rate: Amounts = 1.0) -> None:
        """Σ weight·variable + offset ≥ 0, which one more unit of the column eases by `rate`."""
        self._rows.append(_Unscaled(column, of, terms, offset, False, column, rate))

    def limit_total(self, total: Total) -> None:
        self._totals.append(total)

    def exclusive(self, of: Rows, first: Indices, second: Indices, reach: tuple[Floats, Floats]) -> None:
        """Only one of each pair may be positive. `reach` is the most that each can then be."""
        self._exclusive.append(np.column_stack([first, second]))
        self._reach.append(np.column_stack(reach))
        if WAY in of.system.tables[of.table].columns:
            self._barred += [first[of.way < 0], second[of.way > 0]]

    def triplets(self, balance: str) -> Triplets:
        places, variables, weights = ([part[k] for part in self._feeds[balance]] for k in range(3))
        return joined(places, np.int32), joined(variables, np.int32), joined(weights)

    def finish(self, unit: Amounts) -> Injections:
        """`unit` is the rate, in the case's units, that each variable counts as one."""
        lower, upper, duration, hours, cost, quadratic = np.zeros((6, self.count))
        period, stock = np.zeros(self.count, np.int32), np.zeros(self.count, bool)
        for (of, low, high, is_stock), (_, at) in zip(self._blocks, self._groups.values(), strict=True):
            lower[at] = low
            upper[at] = high
            duration[at] = of.hours
            hours[at] = of.weighted_hours
            period[at] = of.period
            stock[at] = is_stock
        for variables, linear, square in self._costs:
            cost[variables] += linear
            quadratic[variables] += square
        scale = unit * np.where(stock, duration, 1.0)
        scale[joined(self._shares, int)] = 1.0
        barred = joined(self._barred, int)
        upper[barred] = 0.0
        exclusive = np.concatenate([np.empty((0, 2), np.int32), *self._exclusive])
        curve, slope, intercept = ([part[k] for part in self._curves] for k in range(3))
        priced = joined(curve, np.int32)
        constraints = [_scaled_rows(block, scale) for block in self._rows if len(block.of)]
        constraints += [_scaled_total(total, scale) for total in self._totals]
        return Injections(
            self._groups,
            scale,
            np.minimum(lower / scale, open_if_huge(lower / scale)),
            np.maximum(upper / scale, open_if_huge(upper / scale)),
            joined(self._integers, int),
            cost * scale * hours,
            quadratic * scale**2 * hours,
            sum_at(
                joined([of.period for of, _ in self._fixed], int),
                joined([of.weighted_hours * cost for of, cost in self._fixed]),
                0,
            ),
            period,
            {balance: self.triplets(balance) for balance in self._feeds},
            tuple(_without(bounds, barred) for bounds in self._bounds),
            tuple(constraints),
            exclusive,
            open_if_huge(np.concatenate([np.empty((0, 2)), *self._reach]) / scale[exclusive]),
            priced,
            joined(slope) * (scale * hours)[priced],
            joined(intercept) * hours[priced],
        )


def _without(bounds: Bounds, barred: Indices) -> Bounds:
    """A barred variable is held at zero by no limit of the case."""
    if not len(barred):
        return bounds
    kept = ~np.isin(bounds.variables, barred)
    return bounds._replace(rows=bounds.rows[kept], variables=bounds.variables[kept])


def _scaled_rows(block: _Unscaled, scale: Floats) -> Constraints:
    """Each row is divided by its largest weight."""
    count = len(block.of)
    entries = [term if len(term) == 3 else (np.arange(count), *term) for term in block.terms]
    rows = joined([term_rows for term_rows, _, _ in entries], np.int32)
    columns = joined([variables for _, variables, _ in entries], np.int32)
    values = joined([weight * scale[variables] for _, variables, weight in entries])
    size = np.zeros(count)
    np.maximum.at(size, rows, np.abs(values))
    size[size == 0] = 1.0
    matrix = sparse.csr_array((values / size[rows], (rows, columns)), shape=(count, len(scale)))
    place = block.name, block.of.table, block.of.index
    return Constraints(*place, matrix, block.offset / size, block.equal, block.column, block.rate / size)


def _scaled_total(total: Total, scale: Floats) -> Constraints:
    places, variables, weights = total.terms
    values = weights * scale[variables]
    size = np.zeros(len(total.rows))
    np.maximum.at(size, places, np.abs(values))
    matrix = sparse.csr_array((-values / size[places], (places, variables)), shape=(len(size), len(scale)))
    return Constraints(total.column, total.table, total.rows, matrix, total.most / size, False, total.column, 1 / size)
