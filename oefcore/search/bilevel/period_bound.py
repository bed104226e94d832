"""A Lagrangian bound for a horizon whose markets each clear in one period, where one tree would multiply all of theirs.

With the ramps and battery balances priced, the master falls apart into steady problems, each searched on its own. A
proximal bundle method improves those prices. Between searches it asks only for the best points on the price steps that
are known, which is far cheaper. The periods' responses also suggest answers.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from oefcore.arrays import Floats, Indices, typical
from oefcore.conic.builder import Builder, Term, matrix_term, summed
from oefcore.conic.parts import part_of
from oefcore.conic.program import ZERO, ConeProgram
from oefcore.formulations.coupling import burns
from oefcore.formulations.grid.data import Grid
from oefcore.search import settings
from oefcore.search.bilevel.incumbent import Answer, Incumbent
from oefcore.search.bilevel.price_fixing import fixed_prices
from oefcore.search.bilevel.region_search import Node, Tree
from oefcore.search.bilevel.regions import Region
from oefcore.search.master import couple
from oefcore.solvers.choice import Solver
from oefcore.subproblems.clearing import Clearing
from oefcore.subproblems.dispatch import Dispatch


class Response(NamedTuple):
    """One period's point of the master."""

    x: Floats
    payment: float
    clearings: list[Clearing]  # at its prices

    def value(self, part: ConeProgram) -> float:
        return part.objective(self.x) + self.payment


def _cleared(x: Floats, clearings: list[Clearing]) -> Response:
    return Response(x, sum(clearing.payment for clearing in clearings), clearings)


def _without_rows(program: ConeProgram, rows: Indices) -> ConeProgram:
    """They keep their numbers, and say 0 = 0."""
    kept = ~np.isin(np.arange(len(program.offset)), rows)
    return replace(program, data=program.data * np.repeat(kept, np.diff(program.indptr)), offset=program.offset * kept)


class PeriodTree(Tree):
    def __init__(
        self,
        grid: Grid,
        part: ConeProgram,
        injection: Indices,
        regions: Sequence[Region],
        known: Response,
        solver: Solver,
    ) -> None:
        super().__init__([clearing.market for clearing in known.clearings], solver)
        self._grid, self._part, self._injection = grid, part, injection
        self._relaxations, self._tolerance = [region.relaxation for region in regions], 0.0
        self.response, self.best = known, known.value(part)
        self.set_root(regions)

    @property
    def tolerance(self) -> float:
        return self._tolerance

    def assemble(self, programs: Sequence[ConeProgram]) -> tuple[ConeProgram, list[int]]:
        return couple(self._grid, self._part, self._relaxations, programs, self._injection)

    def offer(self, estimate: float, clearings: list[Clearing], node: Node) -> None:
        if estimate < self.best and node.solution:
            self.best, self.response = estimate, _cleared(node.solution.x[: node.starts[0]], clearings)

    def run(self, tolerance: float) -> float:
        self._tolerance = tolerance
        while self.is_open and self.solves < settings.PERIOD_NODES and not self.clock.spent:
            self.advance()
        return min(self.bound, self.best)


class PeriodBound:
    """`regions` are the whole ones and `periods` theirs, by market. `duals` are the master's, to start from."""

    def __init__(self, incumbent: Incumbent, regions: Sequence[Region], periods: Indices, duals: Floats) -> None:
        self.incumbent, self.solver, self.regions = incumbent, incumbent.dispatcher.solver, regions
        self.bound, self.solves = -np.inf, 0
        self.answer: Answer | None = None  # the last that it was restarted from
        master, offer = incumbent.master, incumbent.grid.injections
        program, injection = master.program, master.columns.injection
        self._period = np.zeros(len(program.cost), int)
        self._period[injection] = offer.period
        self._period[program.columns("piecewise cost")] = offer.period[np.unique(offer.curve)]
        self._ties = np.concatenate([rows for rows, _ in master.columns.rows.values()])
        self._rows, self._offset = program.matrix[self._ties], program.offset[self._ties]
        self._equal = program.kinds[self._ties] == ZERO
        count = len(incumbent.grid.buses.system.hours)
        self._columns = [np.flatnonzero(self._period == t) for t in range(count)]
        self._markets = [np.flatnonzero(periods == t).tolist() for t in range(count)]
        self._responses: list[list[Response]] = [[] for _ in range(count)]
        self._steps: list[dict[bytes, list[Clearing]]] = [{} for _ in range(count)]
        self._prices = np.where(self._equal, duals[self._ties], np.maximum(duals[self._ties], 0.0))

    def restart(self, x: Floats, clearings: Sequence[Clearing]) -> None:
        """From a priced point of the master."""
        for period, (columns, markets) in enumerate(zip(self._columns, self._markets, strict=True)):
            self._keep(period, _cleared(x[columns], [clearings[k] for k in markets]))

    def round(self, best: float, tolerance: float) -> list[Clearing]:
        """Search every period once, for a bound within `tolerance` of `best`. Returns their responses, by market."""
        program = self.incumbent.master.program
        self._parts = [self._part(program, period) for period in range(len(self._columns))]
        for part, responses in zip(self._parts, self._responses, strict=True):
            misses = [-(part.matrix @ item.x + part.offset).min(initial=0.0) for item in responses]
            responses[:] = [
                item for item, miss in zip(responses, misses, strict=True) if miss < settings.CUT_OFF
            ] or responses[-1:]
        if self.solves:
            self._improve_prices(tolerance)
        trees = [self._tree(period, part) for period, part in enumerate(self._priced_parts(self._prices))]
        gap = best - self._value(self._prices) - program.constant
        room = max(settings.PERIOD_SHARE * (tolerance - gap), settings.PERIOD_GAP_SHARE * max(gap, tolerance))
        bounds = self.solver.clock.map(lambda tree: tree.run(room / len(trees)), trees)
        self.bound = max(self.bound, sum(bounds) + program.constant - float(np.sum(self._prices * self._offset)))
        self.solves += sum(tree.solves for tree in trees)
        for period, tree in enumerate(trees):
            self._keep(period, tree.response)
        return self._by_market([tree.response.clearings for tree in trees])

    def _keep(self, period: int, response: Response) -> None:
        self._responses[period].append(response)
        step = b"".join(np.float16(item.unit_prices).tobytes() for item in response.clearings)
        self._steps[period].pop(step, None)
        self._steps[period][step] = response.clearings

    def _by_market(self, by_period: Sequence[list[Clearing]]) -> list[Clearing]:
        clearings = [clearing for own in by_period for clearing in own]
        return [clearings[k] for k in np.argsort([k for markets in self._markets for k in markets])]

    def _part(self, program: ConeProgram, period: int) -> ConeProgram:
        own = self._period[program.indices[np.minimum(program.indptr[:-1], len(program.indices) - 1)]] == period
        own[self._ties] = False
        return part_of(program, self._columns[period], np.flatnonzero(own))

    def _priced_parts(self, prices: Floats) -> list[ConeProgram]:
        pull = self._rows.T @ prices
        return [part.with_cost(part.cost - pull[own]) for part, own in zip(self._parts, self._columns, strict=True)]

    def _value(self, prices: Floats) -> float:
        """The Lagrangian, as far as the responses show it."""
        pairs = zip(self._priced_parts(prices), self._responses, strict=True)
        return sum(min(item.value(part) for item in own) for part, own in pairs) - float(np.sum(prices * self._offset))

    def _tree(self, period: int, part: ConeProgram) -> PeriodTree:
        injection = np.searchsorted(self._columns[period], self.incumbent.master.columns.injection)
        known = min(self._responses[period], key=lambda response: response.value(part))
        regions = [self.regions[k] for k in self._markets[period]]
        return PeriodTree(self.incumbent.grid, part, injection, regions, known, self.solver)

    def _choices(self) -> list[list[list[Clearing]]]:
        """Each period's latest price step, then its last but one, and so on."""
        steps = [list(known.values())[::-1] for known in self._steps]
        depth = min(max(map(len, steps)), settings.MOST_PRICE_STEPS)
        return [[own[min(k, len(own) - 1)] for own in steps] for k in range(depth)]

    def learn_the_grid(self) -> None:
        """The master is good only near the answers so far. This solves the real grid on each known price step."""
        dispatcher, pull = self.incumbent.dispatcher, self._rows.T @ self._prices
        for choice in self._choices():
            builder, v, gas = dispatcher.assemble(fixed_prices(self._by_market(choice), True, settings.FIRST_PENALTY))
            builder.cost(v.injection, -pull[self.incumbent.master.columns.injection])
            program = _without_rows(
                builder.finish(),
                np.concatenate([rows for rows, _ in v.rows.values() if (rows < v.network_rows.start).all()]),
            )
            if not self.solver.clock.spent and (solution := self.solver(program)).usable:
                self.incumbent.master.learn(Dispatch(program, solution, v, gas))

    def _improve_prices(self, tolerance: float) -> None:
        choices = self._choices()
        programs = [self._untied(choice) for choice in choices]
        self._respond(self._prices, choices, programs)
        reach = settings.FIRST_REACH * typical(self.incumbent.grid.injections.cost)
        for _ in range(settings.PRICE_ITERATIONS):
            trial = self._next_prices(reach)
            if (
                self.solver.clock.spent
                or self._value(trial) < self._value(self._prices) + settings.WORTH_KEEPING * tolerance
            ):
                return
            self._respond(trial, choices, programs)
            better = self._value(trial) > self._value(self._prices)
            self._prices, reach = (
                (trial, reach * settings.REACH_GROWTH) if better else (self._prices, reach / settings.REACH_GROWTH)
            )

    def _untied(self, choice: Sequence[list[Clearing]]) -> ConeProgram:
        """The master on these price steps, without the ties."""
        program = self.incumbent.master.with_gas(fixed_prices(self._by_market(choice), True, settings.FIRST_PENALTY))
        return _without_rows(program, self._ties)

    def _respond(
        self, prices: Floats, choices: Sequence[list[list[Clearing]]], programs: Sequence[ConeProgram]
    ) -> None:
        pull, grid = self._rows.T @ prices, self.incumbent.grid
        priced = [item.with_cost(item.cost - np.pad(pull, (0, len(item.cost) - len(pull)))) for item in programs]
        for choice, solution in zip(choices, self.solver.clock.map(self.solver, priced), strict=True):
            for columns, responses, clearings in (
                zip(self._columns, self._responses, choice, strict=True) if solution.usable else ()
            ):
                bought = [
                    burns(grid, item.market.net, self.incumbent.master.injections(solution)) for item in clearings
                ]
                payment = sum(
                    float(item.unit_prices @ burn) * item.market.net.money
                    for item, burn in zip(clearings, bought, strict=True)
                )
                responses.append(Response(solution.x[columns], payment, clearings))

    def _next_prices(self, reach: float) -> Floats:
        """The duals of the best mix of responses, in which a tie may be missed at a price that rises from today's."""
        builder, count = Builder(), len(self._ties)
        miss = builder.variables("miss", count)
        builder.cost(miss, self._prices, reach)
        terms: list[Term] = [
            (miss, 1.0),
            (builder.variables("slack", count, 0.0, np.where(self._equal, 0.0, np.inf)), -1.0),
        ]
        for part, columns, responses in zip(self._parts, self._columns, self._responses, strict=True):
            shares = builder.variables("share", len(responses), 0.0)
            values = np.array([response.value(part) for response in responses])
            builder.cost(shares, values - values.min())
            builder.zero("whole", 1, [summed(shares, 1.0)], -1.0)
            used = self._rows[:, columns] @ np.array([response.x for response in responses]).T
            terms.append(matrix_term(sparse.coo_array(used), shares))
        rows = builder.zero("ties", count, terms, self._offset)
        solution = self.solver(builder.finish())
        prices = solution.duals[rows] if solution.usable else self._prices
        return np.where(self._equal, prices, np.maximum(prices, 0.0))
