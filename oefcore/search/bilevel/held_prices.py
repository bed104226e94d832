"""Convex stand-ins for the gas markets around a priced point, from which better points are found."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from oefcore.arrays import Floats, Indices
from oefcore.conic.builder import Builder
from oefcore.formulations.coupling import GasSide, burn_rows
from oefcore.formulations.gas.equations import GasColumns, GasFlow, add_exact_gas
from oefcore.subproblems.clearing import Clearing
from oefcore.subproblems.dispatch import Dispatch
from oefcore.subproblems.recovery.gas import Delivery


class _Held(NamedTuple):
    clearing: Clearing
    slopes: Floats | None  # of its payment, where its prices may follow their curve
    x: Floats


def fixed_prices(
    clearings: Sequence[Clearing], rigid: bool, penalty: float, copies: Sequence[Delivery] = ()
) -> GasSide:
    """Each market with the limits that set its prices kept binding, and then an exact flow from each of `copies`.

    `rigid` also fixes the flows whose friction is priced, so that no price moves. Otherwise prices may follow their
    curve: twice the well cost has the payment's curvature, and a linear term gives its slope. A burn outside that set
    costs `penalty`, which keeps the program feasible.
    """
    held = clearings[0].market.solver.clock.map(partial(_hold, rigid=rigid), clearings) if clearings else []

    def attach(builder: Builder, outputs: Indices, base: float) -> list[GasColumns]:
        columns = [_held_market(builder, market, penalty, outputs, base) for market in held]
        for net, flow in copies:
            columns.append(add_exact_gas(builder, net, 0.0, flow))
            burn_rows(builder, net, columns[-1], outputs, base)
        return columns

    return attach


def deliveries_in(dispatch: Dispatch, copies: Sequence[Delivery]) -> list[Delivery]:
    """The exact flows of a solve with `fixed_prices`, which follow one block for each market."""
    columns = dispatch.gas[len(copies) : 2 * len(copies)]
    return [Delivery(copy.net, GasFlow.read(v, dispatch.solution.x)) for copy, v in zip(copies, columns, strict=True)]


def _hold(clearing: Clearing, rigid: bool) -> _Held:
    """This makes the solves that are still missing, so the markets do it side by side."""
    slopes = clearing.marginal_payments if clearing.is_curved and not rigid else None
    return _Held(clearing, slopes, clearing.flows.x if clearing.valid else clearing.pricing.x)


def _held_market(builder: Builder, market: _Held, penalty: float, outputs: Indices, base: float) -> GasColumns:
    clearing, slopes, x = market
    net = clearing.market.net
    prices = clearing.unit_prices
    at_bound, on_curve = clearing.binding
    if slopes is None:
        v = clearing.market.add_for_operator(builder, 0.0)
        builder.cost(v.burn, prices * net.money)
        fixed = at_bound | on_curve
    else:
        v = clearing.market.add_for_operator(builder, 2 * net.money)
        builder.cost(v.burn, (slopes - 2 * prices) * net.money)
        fixed = at_bound

    fixed = fixed.copy()
    fixed[clearing.market.columns.link_flow[clearing.market.barred]] = False
    for new, old in zip(v.groups(), clearing.market.columns.groups(), strict=True):
        held = x[old[fixed[old]]]
        builder.bound(new[fixed[old]], held, held)
        builder.start_at(new, x[old])

    over = builder.variables("penalty", len(v.burn), 0.0)
    under = builder.variables("penalty", len(v.burn), 0.0)
    builder.cost(over, (penalty + prices) * net.money)
    builder.cost(under, (penalty - prices) * net.money)
    burn_rows(builder, net, v, outputs, base, (over, -1.0), (under, 1.0))
    return v


def smoothed_payments(clearings: Sequence[Clearing], share: float) -> GasSide | None:
    """With V a market's cost, the payment is the limit of (V(y) - V(y - s·y))/s for a small share s.

    A large share blurs the price steps, and so can move many periods across one at once. The second term is linearised,
    as in the convex-concave procedure (Yuille and Rangarajan, 2003).
    """
    clock = clearings[0].market.solver.clock
    smaller = [clearing.market.clear(clearing.burn * (1 - share)) for clearing in clearings]
    if not np.all(clock.map(lambda item: item.pricing.usable, smaller)):
        return None

    def attach(builder: Builder, outputs: Indices, base: float) -> list[GasColumns]:
        columns = []
        for clearing in smaller:
            net = clearing.market.net
            v = clearing.market.add_for_operator(builder, net.money / share)
            builder.cost(v.burn, (1 - 1 / share) * net.money * clearing.unit_prices)
            burn_rows(builder, net, v, outputs, base)
            columns.append(v)
        return columns

    return attach
