"""Clearing one gas market on its own, which is where every reported price and payment comes from."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from oefcore.arrays import Flags, Floats, sum_at
from oefcore.conic.builder import Builder
from oefcore.conic.program import HEAD, NONNEGATIVE, Solution, Status
from oefcore.models.gas import GasFlow, add_gas
from oefcore.models.gas_network import GasNetwork
from oefcore.solvers.base import Accuracy, ConeSolver

# On a price step the units pay the lower price: the one at a burn smaller by this share.
STEP_BACK = 1e-4
_NO_FLOW = 1e-7


class Market:
    """A market's own problem, with outside trade at each unit's node that keeps prices within floor and cap."""

    def __init__(self, net: GasNetwork, solver: ConeSolver) -> None:
        self.net, self.solver = net, solver
        builder, count = Builder(), len(net.units.row)
        self.outside = builder.variables(2 * count, 0.0)
        bought, sold = self.outside[:count], self.outside[count:]
        builder.cost(bought, net.price_cap)
        builder.cost(sold, -net.price_floor)
        self.columns = add_gas(builder, net, 1.0, [(net.units.node, bought, 1.0), (net.units.node, sold, -1.0)])
        self.program = builder.finish()
        self._cleared: dict[bytes, Clearing] = {}

    def solve(self, burn: Floats, limited: bool = True) -> Solution:
        lower, upper = self.program.lower.copy(), self.program.upper.copy()
        lower[self.columns.burn] = upper[self.columns.burn] = burn
        if not limited:
            upper[self.outside] = 0.0
        return self.solver(replace(self.program, lower=lower, upper=upper), Accuracy.PRICES)

    def clear(self, burn: Floats) -> "Clearing":
        burn = np.clip(burn, self.net.units.lower, self.net.units.upper)
        key = burn.tobytes()
        if key not in self._cleared:
            if len(self._cleared) > 1000:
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
        for share in (1.0, 1 - _NO_FLOW, 1 + _NO_FLOW):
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
        at_bound = np.abs(pull) > np.maximum(distance, 1e-7)
        at_bound[v.burn] = at_bound[self.market.outside] = False
        priced = np.flatnonzero(((program.kinds == HEAD) | (program.kinds == NONNEGATIVE)) & (duals > 1e-5))
        rows = np.zeros(len(duals), bool)
        rows[priced] = rows[priced[program.kinds[priced] == HEAD] + 1] = True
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
        for share in (2e-3, 2e-4):
            before = Clearing(self.market, self.burn * (1 - share))
            if before.pricing.usable and all(map(np.array_equal, self.binding, before.binding)):
                return self.unit_prices + (self.unit_prices - before.unit_prices) / share
        return None

    def payment_near(self, burn: Floats) -> float:
        """The payment at another burn, to first order."""
        slopes = self.unit_prices if self.marginal_payments is None else self.marginal_payments
        return self.payment + float(slopes @ (burn - self.burn)) * self.market.net.money

    def node_prices(self) -> Floats:
        net, v = self.market.net, self.market.columns
        prices = _with_idle_prices(net, GasFlow.read(v, self.pricing.x), self.pricing.duals[v.balance])
        if self.limited:
            at_units = np.nan_to_num(prices[net.units.node], nan=net.price_cap)
            prices[net.units.node] = np.clip(at_units, net.price_floor, net.price_cap)
        return prices


def _with_idle_prices(net: GasNetwork, flow: GasFlow, duals: Floats) -> Floats:
    """The duals, but a node that no gas reaches gets the price of the first unit delivered there.

    Any lower price would be a dual there too. It is NaN where nothing can be delivered.
    """
    sources, pipes, links, count = net.sources, net.pipes, net.links, net.node_count
    start, end = np.concatenate([pipes.start, links.start]), np.concatenate([pipes.end, links.end])
    carried = np.abs(np.concatenate([flow.flow, flow.link_flow]))
    busy = (
        sum_at(start, carried, count) + sum_at(end, carried, count) + sum_at(sources.node, np.abs(flow.supply), count)
    )
    idle = busy + np.abs(net.nodes.demand) < _NO_FLOW
    prices = np.where(idle, np.inf, duals)
    spare = idle[sources.node] & (sources.upper > _NO_FLOW)
    np.minimum.at(prices, sources.node[spare], sources.price[spare])
    back = links.flow_min < 0
    start, end = np.concatenate([start, links.end[back]]), np.concatenate([end, links.start[back]])
    gain = np.concatenate([np.ones(len(pipes.row)), links.gain, np.ones(back.sum())])
    feeds = idle[end] & (np.concatenate([pipes.capacity, links.flow_max, -links.flow_min[back]]) > 0)
    for _ in range(int(idle.sum())):
        before = prices.copy()
        np.minimum.at(prices, end[feeds], before[start[feeds]] / gain[feeds])
        if np.array_equal(before, prices):
            break
    return np.where(np.isfinite(prices), np.maximum(prices, duals), np.nan)


def kept_prices(held: Clearing, reached: Clearing, allowance: float) -> bool:
    """Whether a move from the held burn cost what its prices promised, rather than slipping over a step."""
    return reached.payment <= held.payment_near(reached.burn) + allowance
