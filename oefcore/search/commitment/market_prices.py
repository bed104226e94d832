"""The master under market pricing. Only its objective changes: to a bound on the payments, or to a likeness of them."""

from collections.abc import Iterator, Sequence

import numpy as np

from oefcore.arrays import Floats
from oefcore.conic.program import Solution
from oefcore.formulations.coupling import burns
from oefcore.formulations.gas.network import GasNetwork
from oefcore.formulations.gas.stalled_pipes import with_stalled_pipes
from oefcore.search.commitment import settings
from oefcore.search.commitment.box import Box
from oefcore.search.commitment.master import ScheduleMaster
from oefcore.search.commitment.schedules import ScheduleSearch
from oefcore.search.flows.market_choice import market_choice
from oefcore.subproblems.clearing import Clearing, Market


class MarketPrices:
    """`master` has the joint objective when this is made, and `net` as its first gas network."""

    def __init__(self, master: ScheduleMaster, net: GasNetwork) -> None:
        self._master = master
        self._net = net
        self._clock = master.solver.clock
        self._burn = master.whole.gas[0].burn
        self._burn_money = net.node_money[net.units.node]
        is_gas = master.whole.is_gas[: len(master.cost)]
        self._well_cost = np.where(is_gas, master.cost, 0.0)
        self._grid_cost = np.where(is_gas, 0.0, master.cost)
        self._constant = master.constant
        self.is_bounded_by_wells = False  # and not merely by the price floor; `bounding_objective` finds out

    def bounding_objective(self) -> tuple[Floats, float]:
        """A market's cost V is convex, so the payment is at least V(y) - V(0).

        That fails where directions are a choice, or nothing can be cleared without a burn. Gas is then bought at the
        price floor, and sold at the cap.
        """
        net = self._net
        if not net.choices.any():
            markets = self._markets(with_stalled_pipes(net))
            idle = self._clock.map(lambda market: market.solve(np.zeros(len(market.net.units.row)), False), markets)
            if all(solution.usable for solution in idle):
                costs = [solution.objective * market.net.money for solution, market in zip(idle, markets, strict=True)]
                self.is_bounded_by_wells = True
                return self._grid_cost + self._well_cost, self._constant - sum(costs)
        cost = self._grid_cost.copy()
        cost[self._burn] += np.where(net.units.burn_per_mw > 0, net.price_floor, net.price_cap) * self._burn_money
        return cost, self._constant

    def promising_points(self, start: Solution, directed: GasNetwork) -> list[Solution]:
        """Points with whole schedules that heed the prices, the cheapest first by real clearings."""
        markets = [market for market in self._markets(directed) if len(market.net.units.row)]
        found: dict[bytes, tuple[float, Solution]] = {}
        for point in self._under_blurred_steps(start, markets):
            schedule = self._master.schedule_of(point.x).lower.astype(bool).tobytes()
            estimate = self._estimate(point, markets)
            if estimate < found.get(schedule, (np.inf,))[0]:
                found[schedule] = estimate, point
        ranked = sorted(found.values(), key=lambda item: item[0])
        return [point for _, point in ranked[: settings.PRICED_SCHEDULES]]

    def _under_blurred_steps(self, point: Solution, markets: Sequence[Market]) -> Iterator[Solution]:
        """The payment is the limit of (V(y) - V(y - s·y))/s. A large s blurs the price steps, so that a schedule
        can cross many at once. The second term is linearised at the last point.
        """
        master = self._master
        for share in settings.BLURRING_SHARES:
            for _ in range(settings.BLURRED_STEPS):
                if self._clock.spent or not self._blur(point, markets, share):
                    return
                if not (point := master.relax(Box(), seconds=self._clock.seconds_left)).usable:
                    return
            search = ScheduleSearch(master)
            search.first_answer()
            search.improve()
            if search.best:
                point = search.best
                yield point

    def _blur(self, point: Solution, markets: Sequence[Market], share: float) -> bool:
        """Set that objective, with a constant that makes it the true one at the point. Returns whether it could."""
        earlier = self._clearings(point, markets, 1 - share)
        if not all(self._clock.map(lambda clearing: clearing.pricing.usable, earlier)):
            return False
        prices = np.zeros(len(self._burn))
        for clearing in earlier:
            prices[clearing.market.net.units.place] = clearing.unit_prices
        gas_cost = self._well_cost / share
        gas_cost[self._burn] += (1 - 1 / share) * prices * self._burn_money
        x = point.x[: len(gas_cost)]
        payment = (prices * self._burn_money) @ x[self._burn]
        self._master.set_objective(self._grid_cost + gas_cost, self._constant + float(payment - gas_cost @ x))
        return True

    def _estimate(self, point: Solution, markets: Sequence[Market]) -> float:
        """Just short of the point's burns, since the master's tangents let it pass a step by a little."""
        clearings = self._clearings(point, markets, 1 - settings.SHORT_OF_A_STEP)
        if not all(self._clock.map(lambda clearing: clearing.plausible, clearings)):
            return np.inf
        payments = sum(clearing.payment for clearing in clearings) / (1 - settings.SHORT_OF_A_STEP)
        return float(self._grid_cost @ point.x[: len(self._grid_cost)]) + self._constant + payments

    def _clearings(self, point: Solution, markets: Sequence[Market], share: float) -> list[Clearing]:
        injections = point.x[self._master.whole.power.injection]
        grid = self._master.grid
        return [market_choice(market.clear(share * burns(grid, market.net, injections))) for market in markets]

    def _markets(self, net: GasNetwork) -> list[Market]:
        return [Market(part, self._master.solver) for part in net.markets()]
