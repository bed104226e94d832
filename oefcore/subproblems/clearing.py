"""Clearing one gas market on its own, which is where every reported price and payment comes from."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from oefcore.arrays import Flags, Floats, Indices
from oefcore.caching import cached_property
from oefcore.clock import StoppedError
from oefcore.conic.builder import Builder
from oefcore.conic.program import HEAD, NONNEGATIVE, ConeProgram, Solution, Status
from oefcore.formulations.gas.equations import GasColumns, GasFlow, add_gas
from oefcore.formulations.gas.network import GasNetwork
from oefcore.formulations.gas.returns import splitting_arcs, turns_of
from oefcore.formulations.gas.stalled_pipes import with_stalled_pipes
from oefcore.formulations.limits import gas_stakes
from oefcore.solvers.base import Accuracy
from oefcore.solvers.choice import Solver
from oefcore.subproblems.prices import LimitPrices, face_of, limit_prices, marginal_costs
from oefcore.tables.system import System

# On a price step the units pay the lower price: the one at a burn smaller by this share.
STEP_BACK = 1e-4
_NO_FLOW = 1e-7
EDGE_SHARES = (1.0, 1 - _NO_FLOW, 1 + _NO_FLOW)
_MOST_TURNS = 30
_TURNING_WORK = 10_000  # trial clearings times arcs, for the prices of nodes behind idle arcs
_FEWEST_TRIALS = 1
_MOST_KEPT = 1000  # clearings of one market
_PRICED_ROW = 1e-5
_SLOPE_STEPS = (2e-3, 2e-4)  # shares of the burn, over which a price's slope is measured


@dataclass
class DirectionMemory:
    """What the searches for a market's own directions have taught. All its directed forms share it."""

    transport: "Market | None" = None  # the market without pressures, whose cost is a bound for all directions
    unfinished: int = 0  # searches that ended without a proof
    _chosen: dict[bytes, Flags] = field(default_factory=dict)
    _unproven: set[bytes] = field(default_factory=set)  # by burn

    def note(self, clearing: "Clearing", is_proven: bool) -> None:
        """The market has chosen this clearing's directions at its burn."""
        backwards = clearing.market.net.backwards
        self._chosen.pop(backwards.tobytes(), None)  # so that they count as the latest
        self._chosen[backwards.tobytes()] = backwards
        if not is_proven:
            self._unproven.add(clearing.burn.tobytes())

    def latest(self, count: int) -> list[Flags]:
        return list(self._chosen.values())[-count:]

    def is_unproven(self, clearing: "Clearing") -> bool:
        return clearing.burn.tobytes() in self._unproven


class Market:
    """A market's own problem, with outside trade at each unit's node that keeps prices within floor and cap.

    A stand-in for a `real` market has further links. The operator may not count on those that are `barred`.
    """

    def __init__(
        self,
        net: GasNetwork,
        solver: Solver,
        memory: DirectionMemory | None = None,
        real: "Market | None" = None,
        barred: Indices | None = None,
    ) -> None:
        self.net = net
        self.solver = solver
        self.memory = memory or DirectionMemory()
        self.real: Market = real or self
        self.barred = np.empty(0, int) if barred is None else barred
        builder = Builder()
        self.outside = builder.variables("outside trade", 2 * len(net.units.row), 0.0)
        bought, sold = np.split(self.outside, 2)
        builder.cost(bought, net.price_cap)
        builder.cost(sold, -net.price_floor)
        self.columns = add_gas(builder, net, 1.0, [(net.units.node, bought, 1.0), (net.units.node, sold, -1.0)])
        self.program = builder.finish()
        self._cleared: dict[bytes, Clearing] = {}

    @property
    def has_open_returns(self) -> bool:
        return len(self.net.links.row) - len(self.barred) > len(self.real.net.links.row)

    def add_for_operator(self, builder: Builder, weight: float) -> GasColumns:
        """The flows that the operator may count on, with the market's cost times `weight`."""
        v = add_gas(builder, self.net, weight)
        builder.bound(v.link_flow[self.barred], 0.0, 0.0)
        return v

    def program_at(self, burn: Floats, limited: bool) -> ConeProgram:
        program = self.program.with_bounds(self.columns.burn, burn, burn)
        return program if limited else program.with_bounds(self.outside, 0.0, 0.0)

    def solve(self, burn: Floats, limited: bool = True) -> Solution:
        return self.solver(self.program_at(burn, limited), Accuracy.PRICES)

    def clear(self, burn: Floats) -> "Clearing":
        burn = np.clip(burn, self.net.units.lower, self.net.units.upper)
        key = burn.tobytes()
        if key not in self._cleared:
            if len(self._cleared) > _MOST_KEPT:
                self._cleared.clear()
            self._cleared[key] = Clearing(self, burn)
        return self._cleared[key]


@dataclass(frozen=True, eq=False)
class Clearing:
    """One market at one burn. Each solve is made when it is first needed."""

    market: Market
    burn: Floats
    limited: bool = True  # by the price floor and cap

    @cached_property
    def pricing(self) -> Solution:
        stepped = self.market.solve(self.burn * (1 - STEP_BACK), self.limited)
        # Wells that must supply can leave no room below the burn.
        return self._solve_at_burn(self.limited) if stepped.status is Status.INFEASIBLE else stepped

    def _solve_at_burn(self, limited: bool) -> Solution:
        """A burn on the very edge of what the network carries may be past it by a solver's rounding."""
        for share in EDGE_SHARES:
            if (solution := self.market.solve(self.burn * share, limited)).usable:
                break
        return solution

    @cached_property
    def _at_burn(self) -> Solution:
        return self._solve_at_burn(self.limited) if self.burn.any() else self.pricing

    @cached_property
    def flows(self) -> Solution:
        """The market's own flows at the burn."""
        return self._solve_at_burn(False) if self._trades_outside(self._at_burn) else self._at_burn

    @property
    def flow(self) -> GasFlow:
        return GasFlow.read(self.market.columns, self.flows.x)

    def _trades_outside(self, solution: Solution) -> bool:
        return solution.usable and bool(solution.x[self.market.outside].sum() > _NO_FLOW)

    @cached_property
    def valid(self) -> bool:
        """Whether the network carries this burn, at prices within the floor and cap."""
        if not (self.pricing.usable and self._at_burn.usable and self.flows.usable) or self.flows.violation > 1e-6:
            return False
        return self.flows.objective - self._at_burn.objective <= _NO_FLOW * max(1.0, abs(self.market.net.price_cap))

    @property
    def plausible(self) -> bool:
        """`valid`, for a burn that the network is known to carry: mostly without a second solve."""
        return self.pricing.usable and (not self._trades_outside(self.pricing) or self.valid)

    @property
    def unit_prices(self) -> Floats:
        return self.pricing.duals[self.market.columns.balance[self.market.net.units.node]]

    @property
    def payment(self) -> float:
        """In money."""
        return float(self.unit_prices @ self.burn) * self.market.net.money

    @cached_property
    def binding(self) -> tuple[Flags, Flags]:
        """The variables whose bounds carry a price, and those in a pressure row or cone that does."""
        program, solution, v = self.market.program, self.pricing, self.market.columns
        x, duals = solution.x, solution.duals
        pull = solution.reduced_cost + program.quadratic * x
        distance = np.where(pull > 0, x - program.lower, program.upper - x)
        at_bound = np.abs(pull) > np.maximum(distance, _NO_FLOW)
        at_bound[v.burn] = at_bound[self.market.outside] = False
        priced = np.flatnonzero(((program.kinds == HEAD) | (program.kinds == NONNEGATIVE)) & (duals > _PRICED_ROW))
        rows = np.zeros(len(duals), bool)
        cones = priced[program.kinds[priced] == HEAD]
        rows[priced] = rows[cones + 1] = rows[cones + 2] = True
        curved = program.quadratic > 0
        curved[program.indices[np.repeat(rows, np.diff(program.indptr))]] = True
        return at_bound, curved & ~at_bound

    @property
    def is_curved(self) -> bool:
        """Whether prices vary smoothly around this burn, rather than stay flat."""
        curved, v = self.binding[1], self.market.columns
        return bool(curved[v.flow].any() or curved[v.supply].any())

    @cached_property
    def marginal_payments(self) -> Floats | None:
        """The payment's gradient: the price, and what its rise costs on all that is bought. None at a kink."""
        if not self.is_curved:
            return self.unit_prices
        for share in _SLOPE_STEPS:
            before = Clearing(self.market, self.burn * (1 - share))
            if before.pricing.usable and all(map(np.array_equal, self.binding, before.binding)):
                return self.unit_prices + (self.unit_prices - before.unit_prices) / share
        return None

    def payment_near(self, burn: Floats) -> float:
        """The payment at another burn, to first order."""
        slopes = self.unit_prices if self.marginal_payments is None else self.marginal_payments
        return self.payment + float(slopes @ (burn - self.burn)) * self.market.net.money

    def cost_in_money(self, at_burn: bool) -> float:
        """The market's own, at the burn or just short of it; infinite where it must trade outside."""
        solution = self.flows if at_burn else self.pricing
        if not solution.usable or self._trades_outside(solution):
            return np.inf
        return solution.objective * self.market.net.money

    @cached_property
    def node_prices(self) -> Floats:
        """What one more unit costs at each node; infinite where none can be had. Idle two-way arcs may turn for it."""
        prices = self._directed_prices
        clearing = self
        trials = iter(range(max(_TURNING_WORK // max(len(self.market.net.choices), 1), _FEWEST_TRIALS)))
        for _ in range(_MOST_TURNS if self.market.net.choices.any() else 0):
            if not (turned := clearing._with_useful_turn(prices, trials)):
                break
            prices = np.minimum(prices, turned._directed_prices)
            clearing = turned
        return prices

    @cached_property
    def _directed_prices(self) -> Floats:
        market, solution = self.market, self.pricing
        program = market.program_at(solution.x[market.columns.burn], self.limited)
        prices = marginal_costs(face_of(program, solution), market.columns.balance)
        trading = market.net.units.node[np.abs(self.burn) > _NO_FLOW]
        prices[trading] = solution.duals[market.columns.balance[trading]]  # as it is paid
        return prices

    def _with_useful_turn(self, prices: Floats, trials: Iterator[int]) -> "Clearing | None":
        """An equally cheap clearing with arcs turned that split these prices: all of them, or else a single one."""
        net = self.market.net
        splitting = splitting_arcs(net, self.market.columns, self.pricing.x, prices)
        with suppress(StoppedError):
            for turn, _ in zip(turns_of(splitting), trials, strict=False):
                market = Market(with_stalled_pipes(net.pointing(net.backwards ^ turn)), self.market.solver)
                trial = Clearing(market, self.burn, self.limited)
                if trial.pricing.usable and trial.pricing.objective <= self.pricing.objective + _NO_FLOW:
                    return trial
        return None

    def limits(self, system: System) -> list[LimitPrices]:
        """With the market's saving from each."""
        market, x = self.market, self.flows.x
        program = market.program_at(x[market.columns.burn], self.limited and self.flows is self._at_burn)
        stakes = gas_stakes(program, system, market.net, market.columns, x)
        return limit_prices(face_of(program, self.flows), stakes, market.net.money)


def kept_prices(held: Clearing, reached: Clearing, allowance: float) -> bool:
    """Whether a move from the held burn cost what its prices promised, rather than slipping over a step."""
    return reached.payment <= held.payment_near(reached.burn) + allowance
