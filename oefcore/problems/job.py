"""What the steps of one solve share, and the steps that every kind of solve ends with."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from oefcore.errors import listing
from oefcore.formulations.gas.network import GasNetwork, gas_network_of
from oefcore.formulations.grid.data import grid_of
from oefcore.formulations.grid.models import cone_model
from oefcore.formulations.limits import gas_stakes, power_stakes
from oefcore.options import Options
from oefcore.results.outcome import GridOutcome, MarketOutcome
from oefcore.search.log import SearchLog
from oefcore.search.master import Master
from oefcore.solvers.choice import Solver
from oefcore.subproblems.clearing import Clearing
from oefcore.subproblems.dispatch import Dispatch, Dispatcher
from oefcore.subproblems.prices import bus_prices, face_of, limit_prices
from oefcore.subproblems.recovery.compression import lift_ratios
from oefcore.subproblems.recovery.gas import Delivery, recover_gas
from oefcore.tables.system import System

# Prices come from a slightly smaller burn, so one that has risen to the cap along a curve reads a little below it.
_NEAR_ON_A_CURVE, _NEAR = 1e-3, 1e-6


class Job:
    def __init__(self, system: System, options: Options, solver: Solver, log: SearchLog) -> None:
        self.system, self.options, self.solver, self.clock, self.log = system, options, solver, solver.clock, log
        self.grid, self.net, self.exact = grid_of(system), gas_network_of(system), options.gas == "exact"
        self.dispatcher = Dispatcher(self.grid, cone_model(options.network), solver)
        self.remarks: list[str] = []

    @cached_property
    def master(self) -> Master:
        return Master(self.grid)

    def note_if_cut_short(self, objective: float, bound: float) -> None:
        if (
            self.clock.spent
            and bound < objective - self.options.gap * abs(objective)
            and self.clock.reason not in self.remarks
        ):
            self.remarks.append(self.clock.reason)

    def priced_grid(self, dispatch: Dispatch, gas: GasNetwork | None = None) -> GridOutcome:
        """With the limits of `gas` too, if the dispatch is a joint one of that network."""
        program, x = dispatch.program, dispatch.solution.x
        # The penalty on leaving fixed prices is a device, and no way to serve one more MW.
        if len(penalties := program.columns("penalty")):
            program = program.with_bounds(penalties, x[penalties], x[penalties])
        self.face = face_of(program, dispatch.solution)
        stakes = [*power_stakes(program, self.grid, dispatch.power, x)]
        if gas and gas.node_count:
            stakes += gas_stakes(program, self.system, gas, dispatch.joint_gas, x)
        prices = bus_prices(self.face, self.grid, dispatch.power, dispatch.injections)
        return GridOutcome(self.grid, dispatch, prices, limit_prices(self.face, stakes))

    def tidied(self, delivery: Delivery) -> Delivery:
        return delivery._replace(flow=lift_ratios(*delivery, self.solver, delivery.is_exact))

    def cleared(self, clearing: Clearing, delivery: Delivery | None = None) -> MarketOutcome:
        net, flow = clearing.market.net, clearing.flow
        delivery = self.tidied(delivery or recover_gas(net, flow, self.solver))
        return MarketOutcome(net, clearing.node_prices, flow, delivery, clearing.limits(self.system))

    def finish(
        self, grid: Callable[[], GridOutcome], markets: Sequence[Callable[[], MarketOutcome]]
    ) -> tuple[GridOutcome, list[MarketOutcome]]:
        with self.clock.phase("recover"):
            power, *cleared = self.clock.together(grid, *markets)
        return power, cleared

    def price_limits_met(self, clearings: Sequence[Clearing], verb: str) -> list[str]:
        remarks, names = [], self.system.names("gas_nodes")
        for name, sign in (("price_cap", 1.0), ("price_floor", -1.0)):
            nodes = []
            for clearing in clearings:
                net = clearing.market.net
                margin = (_NEAR_ON_A_CURVE if clearing.is_curved else _NEAR) if clearing.limited else -_NEAR
                met = sign * (clearing.node_prices[net.units.node] - getattr(net, name)) >= -margin
                nodes += names[net.nodes.row[np.unique(net.units.node[met])]].tolist()
            if nodes:
                remarks.append(f"{name} ({getattr(self.system, name):g}) {verb} at gas node {listing(nodes)}")
        return remarks
