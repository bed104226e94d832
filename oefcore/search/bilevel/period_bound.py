"""A Lagrangian bound for a horizon whose markets each clear in one period.

With the ramps and battery balances priced, the master falls apart into steady problems, each searched on its own. A
proximal bundle method (Kiwiel, 1990) improves those prices. Between searches it asks only for the best points on the
price steps that are known, which is far cheaper. The periods' responses also suggest answers.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from oefcore.arrays import Floats, Indices, joined, typical
from oefcore.conic.builder import Builder, Term, matrix_term, summed
from oefcore.conic.parts import part_of
from oefcore.conic.program import ZERO, ConeProgram
from oefcore.formulations.coupling import GasSide, burns
from oefcore.formulations.grid.columns import periods_of_rows
from oefcore.search import settings
from oefcore.search.bilevel.answer import Answer
from oefcore.search.bilevel.held_prices import fixed_prices
from oefcore.search.bilevel.period_search import PeriodPart, PeriodTree, Response
from oefcore.search.bilevel.price_fixing import Candidate, PriceFixing
from oefcore.search.bilevel.regions import Region
from oefcore.search.lagrangian import search_parts
from oefcore.subproblems.clearing import Clearing
from oefcore.subproblems.dispatch import Dispatch

Steps = list[list[Clearing]]  # by period: its markets, each on one price step


class PeriodBound:
    """`regions` are the whole ones and `periods` theirs, by market. `duals` are the master's, to start from."""

    def __init__(self, fixing: PriceFixing, regions: Sequence[Region], periods: Indices, duals: Floats) -> None:
        self.fixing = fixing
        self.master = fixing.master
        self.solver = fixing.solver
        self.regions = regions
        self.bound = -np.inf
        self.solves = 0
        self._answer: Answer | None = None  # the last that it started from

        program = self.master.program
        self._ties = joined([rows for rows, _ in self.master.columns.rows.values()], int)
        self._tie_matrix = program.matrix[self._ties]
        self._tie_offset = program.offset[self._ties]
        self._is_equation = program.kinds[self._ties] == ZERO
        self._prices = self._with_proper_signs(duals[self._ties])

        count = len(fixing.grid.buses.system.hours)
        self._period_of_column = self.master.columns.periods_of_columns(program)
        curves = np.unique(fixing.grid.injections.curve)
        self._period_of_column[program.columns("piecewise cost")] = fixing.grid.injections.period[curves]
        self._columns = [np.flatnonzero(self._period_of_column == t) for t in range(count)]
        self._markets = [np.flatnonzero(periods == t).tolist() for t in range(count)]
        self._parts: list[ConeProgram] = []
        self._responses: list[list[Response]] = [[] for _ in range(count)]
        self._steps: list[dict[bytes, list[Clearing]]] = [{} for _ in range(count)]

    def start_from(self, answer: Answer, clearings: list[Clearing]) -> bool:
        """Add the master's point at this answer's prices to the responses. False if there is none."""
        if answer is self._answer:
            return True
        reached, solution = self.fixing.step(Candidate(answer.objective, clearings), rigid=True)
        if reached.estimate == np.inf:
            return False
        self._answer = answer
        for period, (columns, markets) in enumerate(zip(self._columns, self._markets, strict=True)):
            self._keep(period, Response.cleared(solution.x[columns], [reached.clearings[k] for k in markets]))
        return True

    def round(self, best: float, tolerance: float) -> list[Clearing]:
        """Search every period once, for a bound within `tolerance` of `best`. Returns their responses, by market."""
        if self.solves and not self.fixing.dispatcher.is_confining:
            self._learn_the_grid()
        program = self.master.program
        self._parts = self._parts_of(program)
        self._forget_cut_off_responses()
        if self.solves:
            self._improve_prices(tolerance)

        gap = best - self._lagrangian(self._prices) - program.constant
        room = max(settings.PERIOD_SHARE * (tolerance - gap), settings.PERIOD_GAP_SHARE * max(gap, tolerance))
        parts = self._priced_parts(self._prices)
        trees = [self._tree(period, part, room / len(parts)) for period, part in enumerate(parts)]
        searched = search_parts(trees, settings.PERIOD_NODES)
        self.solves += searched.solves
        self.bound = max(self.bound, searched.total(program.constant - float(np.sum(self._prices * self._tie_offset))))
        for period, tree in enumerate(trees):
            self._keep(period, tree.response)
        return self._by_market([tree.response.clearings for tree in trees])

    def _with_proper_signs(self, prices: Floats) -> Floats:
        return np.where(self._is_equation, prices, np.maximum(prices, 0.0))

    def _keep(self, period: int, response: Response) -> None:
        self._responses[period].append(response)
        step = b"".join(np.float16(item.unit_prices).tobytes() for item in response.clearings)
        self._steps[period].pop(step, None)  # so that it counts as the latest
        self._steps[period][step] = response.clearings

    def _forget_cut_off_responses(self) -> None:
        """Those that the master's newer cuts rule out, unless no other is left."""
        for part, responses in zip(self._parts, self._responses, strict=True):
            misses = [-(part.matrix @ item.x + part.offset).min(initial=0.0) for item in responses]
            kept = [item for item, miss in zip(responses, misses, strict=True) if miss < settings.CUT_OFF]
            responses[:] = kept or responses[-1:]

    def _by_market(self, by_period: Steps) -> list[Clearing]:
        clearings = [clearing for own in by_period for clearing in own]
        return [clearings[k] for k in np.argsort([k for markets in self._markets for k in markets])]

    def _parts_of(self, program: ConeProgram) -> list[ConeProgram]:
        period_of_row = periods_of_rows(program, self._period_of_column)
        period_of_row[self._ties] = -1
        return [
            part_of(program, columns, np.flatnonzero(period_of_row == period))
            for period, columns in enumerate(self._columns)
        ]

    def _priced_parts(self, prices: Floats) -> list[ConeProgram]:
        rent = self._tie_matrix.T @ prices
        return [part.with_cost(part.cost - rent[own]) for part, own in zip(self._parts, self._columns, strict=True)]

    def _lagrangian(self, prices: Floats) -> float:
        """As far as the responses show it."""
        pairs = zip(self._priced_parts(prices), self._responses, strict=True)
        least = sum(min(item.value(part) for item in responses) for part, responses in pairs)
        return least - float(np.sum(prices * self._tie_offset))

    def _tree(self, period: int, program: ConeProgram, tolerance: float) -> PeriodTree:
        injection = np.searchsorted(self._columns[period], self.master.columns.injection)
        part = PeriodPart(program, injection, [self.regions[k] for k in self._markets[period]])
        known = min(self._responses[period], key=lambda response: response.value(program))
        return PeriodTree(self.fixing.grid, part, known, tolerance, self.solver)

    def _known_steps(self) -> list[Steps]:
        """Each period's latest price step, then its last but one, and so on."""
        latest_first = [list(known.values())[::-1] for known in self._steps]
        depth = min(max(map(len, latest_first)), settings.MOST_PRICE_STEPS)
        return [[own[min(k, len(own) - 1)] for own in latest_first] for k in range(depth)]

    def _held_at(self, steps: Steps) -> GasSide:
        return fixed_prices(self._by_market(steps), rigid=True, penalty=settings.FIRST_PENALTY)

    def _learn_the_grid(self) -> None:
        """The master is good only near the answers so far. This solves the real grid on each known price step."""
        rent = self._tie_matrix.T @ self._prices
        for steps in self._known_steps():
            if self.solver.clock.spent:
                return
            builder, v, gas = self.fixing.dispatcher.assemble(self._held_at(steps))
            builder.cost(v.injection, -rent[self.master.columns.injection])
            ties = joined([rows for rows, _ in v.rows.values() if (rows < v.network_rows.start).all()], int)
            program = _without_rows(builder.finish(), ties)
            solution = self.solver(program)
            if solution.usable:
                self.master.learn(Dispatch(program, solution, v, gas))

    def _improve_prices(self, tolerance: float) -> None:
        """Steps of the bundle method, on the known price steps."""
        known = self._known_steps()
        untied = [_without_rows(self.master.with_gas(self._held_at(steps)), self._ties) for steps in known]
        self._respond(self._prices, known, untied)
        reach = settings.FIRST_REACH * typical(self.fixing.grid.injections.cost)
        for _ in range(settings.PRICE_ITERATIONS):
            trial = self._next_prices(reach)
            promised = self._lagrangian(trial) - self._lagrangian(self._prices)
            if self.solver.clock.spent or promised < settings.WORTH_KEEPING * tolerance:
                return
            self._respond(trial, known, untied)
            if self._lagrangian(trial) > self._lagrangian(self._prices):
                self._prices = trial
                reach *= settings.REACH_GROWTH
            else:
                reach /= settings.REACH_GROWTH

    def _respond(self, prices: Floats, known: Sequence[Steps], untied: Sequence[ConeProgram]) -> None:
        """Add each period's best point at these prices, on each of the known steps."""
        rent = self._tie_matrix.T @ prices
        programs = [item.with_cost(item.cost - np.pad(rent, (0, len(item.cost) - len(rent)))) for item in untied]
        for steps, solution in zip(known, self.solver.clock.map(self.solver, programs), strict=True):
            if not solution.usable:
                continue
            injections = self.master.injections(solution)
            for columns, responses, clearings in zip(self._columns, self._responses, steps, strict=True):
                payment = sum(self._payment_at_prices_of(clearing, injections) for clearing in clearings)
                responses.append(Response(solution.x[columns], payment, clearings))

    def _payment_at_prices_of(self, clearing: Clearing, injections: Floats) -> float:
        net = clearing.market.net
        return float(clearing.unit_prices @ burns(self.fixing.grid, net, injections)) * net.money

    def _next_prices(self, reach: float) -> Floats:
        """The duals of the best mix of responses, in which a tie may be missed at a price that rises from today's."""
        builder = Builder()
        count = len(self._ties)
        miss = builder.variables("miss", count)
        slack = builder.variables("slack", count, 0.0, np.where(self._is_equation, 0.0, np.inf))
        builder.cost(miss, self._prices, reach)
        terms: list[Term] = [(miss, 1.0), (slack, -1.0)]
        for part, columns, responses in zip(self._parts, self._columns, self._responses, strict=True):
            shares = builder.variables("share", len(responses), 0.0)
            values = np.array([response.value(part) for response in responses])
            builder.cost(shares, values - values.min())
            builder.zero("whole", 1, [summed(shares, 1.0)], -1.0)
            used = self._tie_matrix[:, columns] @ np.array([response.x for response in responses]).T
            terms.append(matrix_term(sparse.coo_array(used), shares))
        rows = builder.zero("ties", count, terms, self._tie_offset)
        solution = self.solver(builder.finish())
        return self._with_proper_signs(solution.duals[rows]) if solution.usable else self._prices


def _without_rows(program: ConeProgram, rows: Indices) -> ConeProgram:
    """They keep their numbers, and say 0 = 0."""
    dropped = np.isin(np.arange(len(program.offset)), rows)
    data = np.where(np.repeat(dropped, np.diff(program.indptr)), 0.0, program.data)
    return replace(program, data=data, offset=np.where(dropped, 0.0, program.offset))
