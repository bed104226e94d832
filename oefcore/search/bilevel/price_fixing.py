"""Better answers from a priced point, by fixing its prices: with their limits kept binding, the problem is convex."""

from collections.abc import Iterator, Sequence

import numpy as np

from oefcore.arrays import Floats, Indices
from oefcore.conic.builder import Builder
from oefcore.conic.program import Solution
from oefcore.formulations.coupling import GasSide, burn_rows
from oefcore.formulations.gas.equations import GasColumns, GasFlow, add_exact_gas, add_gas
from oefcore.search import settings
from oefcore.search.bilevel.incumbent import Answer, Incumbent, per_burn
from oefcore.subproblems.clearing import Clearing, kept_prices
from oefcore.subproblems.dispatch import Dispatch
from oefcore.subproblems.recovery.gas import Delivery


def fixed_prices(
    clearings: Sequence[Clearing], rigid: bool, penalty: float, copies: Sequence[Delivery] = ()
) -> GasSide:
    """Each market with the limits that set its prices kept binding, and then an exact flow from each of `copies`.

    `rigid` also fixes the flows whose friction is priced, so that no price moves. Otherwise prices may follow their
    curve: twice the well cost has the payment's curvature, and a linear term gives its slope. A burn outside that set
    costs `penalty`, which keeps the program feasible.
    """

    def attach(builder: Builder, outputs: Indices, base: float) -> list[GasColumns]:
        columns = []
        for clearing in clearings:
            net, own, prices = clearing.market.net, clearing.market.columns, clearing.unit_prices
            slopes = None if rigid or not clearing.is_curved else clearing.marginal_payments
            v = add_gas(builder, net, 0.0 if slopes is None else 2 * net.money)
            fixed = clearing.binding[0] | clearing.binding[1] if slopes is None else clearing.binding[0]
            x = clearing.flows.x if clearing.valid else clearing.pricing.x
            for new, old in zip(v.groups(), own.groups(), strict=True):
                builder.bound(new[fixed[old]], x[old[fixed[old]]], x[old[fixed[old]]])
                builder.start_at(new, x[old])
            over, under = (builder.variables("penalty", len(v.burn), 0.0) for _ in range(2))
            builder.cost(v.burn, (prices if slopes is None else slopes - 2 * prices) * net.money)
            builder.cost(over, (penalty + prices) * net.money)
            builder.cost(under, (penalty - prices) * net.money)
            burn_rows(builder, net, v, outputs, base, (over, -1.0), (under, 1.0))
            columns.append(v)
        for net, flow in copies:
            columns.append(add_exact_gas(builder, net, 0.0, flow))
            burn_rows(builder, net, columns[-1], outputs, base)
        return columns

    return attach


def smoothed_payments(clearings: Sequence[Clearing], share: float) -> GasSide | None:
    """With V a market's cost, the payment is the limit of (V(y) - V(y - s·y))/s for a small share s.

    A large share blurs the price steps, and so can move many periods across one at once. The second term is linearised.
    """
    earlier = [clearing.market.clear(clearing.burn * (1 - share)) for clearing in clearings]
    if not all(clearings[0].market.solver.clock.map(lambda item: item.pricing.usable, earlier)):
        return None

    def attach(builder: Builder, outputs: Indices, base: float) -> list[GasColumns]:
        columns = []
        for clearing in earlier:
            net = clearing.market.net
            columns.append(v := add_gas(builder, net, net.money / share))
            builder.cost(v.burn, (1 - 1 / share) * net.money * clearing.unit_prices)
            burn_rows(builder, net, v, outputs, base)
        return columns

    return attach


def _kept_all(held: Sequence[Clearing], reached: Sequence[Clearing], allowance: float) -> bool:
    """Whether no market slipped over a price step."""
    pairs = zip(held, reached, strict=True)
    return all(kept_prices(old, new, max(allowance, settings.SLIPPED * abs(old.payment))) for old, new in pairs)


class PriceFixing:
    def __init__(self, incumbent: Incumbent) -> None:
        self.incumbent, self.master, self.solver = incumbent, incumbent.master, incumbent.dispatcher.solver
        self.penalty = settings.FIRST_PENALTY
        self.copies: list[Delivery] = []  # where exact flows are required: a guess at each market's
        self._on_curve: Answer | None = None  # the answer, if its solve let the prices follow their curve

    def side(self, clearings: Sequence[Clearing], rigid: bool) -> GasSide:
        return fixed_prices(clearings, rigid, self.penalty, self.copies)

    def deliveries(self, dispatch: Dispatch) -> list[Delivery]:
        """The exact flows in a solve of `side`."""
        columns = dispatch.gas[len(dispatch.gas) - len(self.copies) :] if dispatch.solution.usable else []
        return [
            Delivery(copy.net, GasFlow.read(v, dispatch.solution.x))
            for copy, v in zip(self.copies, columns, strict=False)
        ]

    def _consider(self, clearings: Sequence[Clearing], rigid: bool, allowance: float = 0.0) -> Answer | None:
        dispatch = self.incumbent.dispatcher.solve(self.side(clearings, rigid))
        answer = self.incumbent.consider(dispatch, self.deliveries(dispatch), allowance)
        if answer is self.incumbent.answer and not rigid:
            self._on_curve = answer
        return answer

    def on_grid(self, clearings: Sequence[Clearing], tolerance: float, rigid: bool = False) -> None:
        """Find the best dispatch at these clearings' prices."""
        answer, incumbent = self._consider(clearings, rigid), self.incumbent
        if answer and not rigid and any(item.is_curved for item in clearings) and not self.solver.clock.spent:
            expected = incumbent.grid.injections.total_cost(answer.dispatch.injections) + sum(
                old.payment_near(new.burn) for old, new in zip(clearings, answer.clearings, strict=True)
            )
            if answer.objective > expected + tolerance / 2 and expected < incumbent.objective - tolerance / 2:
                self._consider(clearings, rigid=True)  # it slipped over a price step

    def settle_prices(self) -> None:
        """Where gas prices follow a curve, bus prices must come from a solve that lets them."""
        answer = self.incumbent.answer
        if answer and answer is not self._on_curve and any(item.is_curved for item in answer.clearings):
            self.copies = answer.deliveries
            self._consider(answer.clearings, False, settings.SAME_COST * abs(answer.objective))

    def descend(self, estimate: float, clearings: list[Clearing], tolerance: float) -> tuple[float, list[Clearing]]:
        """From a priced point on the master, where solves are cheap."""
        for _ in range(settings.DESCENT_STEPS):
            curved = any(clearing.is_curved for clearing in clearings)
            value, reached, _ = self.step(clearings, rigid=not curved)
            if curved and not (value < estimate and _kept_all(clearings, reached, tolerance)):
                value, reached = min((value, reached), self.step(clearings, rigid=True)[:2], key=lambda step: step[0])
            if not value < estimate:
                break
            gain, estimate, clearings = estimate - value, value, reached
            if gain < settings.SETTLED * tolerance or not any(clearing.is_curved for clearing in clearings):
                break
        return estimate, clearings

    def smoothing(self, clearings: list[Clearing]) -> Iterator[tuple[float, list[Clearing]]]:
        """Priced points of the master, under ever less blurred price steps."""
        for share in settings.SMOOTHING_SHARES:
            last = np.inf
            for _ in range(settings.DESCENT_STEPS):
                if self.solver.clock.spent or not (side := smoothed_payments(clearings, share)):
                    return
                if not (solution := self.solver(self.master.with_gas(side))).usable:
                    return
                estimate, clearings = self.incumbent.estimate(self.master.injections(solution))
                if abs(estimate - last) <= settings.SAME_ESTIMATE * abs(estimate):
                    break
                last = estimate
            yield estimate, clearings

    def on_master(self, clearings: list[Clearing]) -> tuple[list[Clearing], list[Floats] | None, float]:
        """The master's best point at these clearings' prices, what each burn earns there, and its objective."""
        for rigid in (False, True):
            value, reached, solution = self.step(clearings, rigid)
            if value < np.inf and (rigid or _kept_all(clearings, reached, 0.0)):
                return (
                    reached,
                    per_burn(self.incumbent.grid, self.master.earnings(solution), self.incumbent.markets),
                    value,
                )
        return clearings, None, -np.inf

    def step(self, clearings: list[Clearing], rigid: bool) -> tuple[float, list[Clearing], Solution]:
        start = self.incumbent.dispatcher.last
        solution = self.solver(self.master.with_gas(self.side(clearings, rigid), start.injections if start else None))
        if not solution.usable:
            return np.inf, [], solution
        return *self.incumbent.estimate(self.master.injections(solution)), solution
