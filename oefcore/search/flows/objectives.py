"""What a gas network's flow is chosen for: its own least cost, or that together with the grid's."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from oefcore.arrays import Floats, Indices
from oefcore.conic.builder import Builder
from oefcore.conic.program import ConeProgram, Solution
from oefcore.formulations.coupling import coupled
from oefcore.formulations.gas.equations import GasColumns, GasFlow
from oefcore.formulations.gas.network import GasNetwork
from oefcore.search.master import Master
from oefcore.solvers.choice import Solver
from oefcore.solvers.interior_point.smooth_form import tangent
from oefcore.subproblems.dispatch import MOST_VIOLATION, Dispatch, Dispatcher
from oefcore.subproblems.recovery.gas import Delivery

AddGas = Callable[[Builder], GasColumns]  # writes one model of the network into a program


class Found(NamedTuple):
    """A real flow, in the directions of `net`, and the solve that it came from."""

    net: GasNetwork
    program: ConeProgram
    solution: Solution
    columns: GasColumns
    dispatch: Dispatch | None = None

    @property
    def delivery(self) -> Delivery:
        return Delivery(self.net, GasFlow.read(self.columns, self.solution.x))


class FlowObjective(Protocol):
    solver: Solver
    version: int  # rises whenever `relaxed` has gained a cut

    def relaxed(self, net: GasNetwork, add: AddGas) -> ConeProgram:
        """The program of a node."""

    def real(self, net: GasNetwork, add: AddGas) -> Found | None:
        """Solve for an answer."""

    def confirm(self, net: GasNetwork, add: AddGas) -> float:
        """A bound from the real problem, where `relaxed` has only a stand-in for part of it."""

    def start_within(self, net: GasNetwork, burn: Floats) -> None:
        """Have the next local solve start from a point that burns no more than this."""


class Alone:
    """A network on its own, whose burns earn `values`."""

    def __init__(self, solver: Solver, values: Floats | float = 0.0) -> None:
        self.solver = solver
        self.values = values
        self.version = 0

    def relaxed(self, net: GasNetwork, add: AddGas) -> ConeProgram:
        return self._program(add)[0]

    def real(self, net: GasNetwork, add: AddGas) -> Found | None:
        program, columns = self._program(add)
        solution = self.solver(program)
        if not solution.usable or solution.violation > MOST_VIOLATION:
            return None
        return Found(net, tangent(program, solution.x), solution, columns)

    def confirm(self, net: GasNetwork, add: AddGas) -> float:
        return -np.inf

    def start_within(self, net: GasNetwork, burn: Floats) -> None:
        """The flow is all of the point."""

    def _program(self, add: AddGas) -> tuple[ConeProgram, GasColumns]:
        builder = Builder()
        columns = add(builder)
        builder.cost(columns.burn, -self.values)
        return builder.finish(), columns


class WithGrid:
    """Nodes have the master for a grid. Answers have the grid itself."""

    def __init__(self, dispatcher: Dispatcher, master: Master) -> None:
        self.solver = dispatcher.solver
        self.dispatcher = dispatcher
        self.master = master
        self.version = 0

    def relaxed(self, net: GasNetwork, add: AddGas) -> ConeProgram:
        last = self.dispatcher.last
        return self.master.with_gas(coupled(net, add), last.injections if last else None)

    def real(self, net: GasNetwork, add: AddGas) -> Found | None:
        dispatch = self.dispatch(net, add)
        if not dispatch.is_sound:
            return None
        return Found(net, dispatch.program, dispatch.solution, dispatch.joint_gas, dispatch)

    def confirm(self, net: GasNetwork, add: AddGas) -> float:
        return self.dispatch(net, add).solution.bound

    def start_within(self, net: GasNetwork, burn: Floats) -> None:
        """A local solve starts from the grid's last dispatch, so this makes one."""

        def capped(builder: Builder, outputs: Indices, base: float) -> list[GasColumns]:
            units = net.units
            own = outputs[units.place]
            builder.cost(own, units.burn_per_mw * base * net.node_money[units.node])  # at a typical well's price
            builder.nonnegative("burn", len(own), [(own, -units.burn_per_mw * base)], burn - units.fixed_burn)
            return []

        self.dispatcher.solve(capped)

    def dispatch(self, net: GasNetwork, add: AddGas) -> Dispatch:
        """Solve the grid itself, and teach the master."""
        dispatch = self.dispatcher.solve(coupled(net, add))
        if dispatch.solution.usable:
            self.master.learn(dispatch)
            self.version += 1
        return dispatch


def at_burn(net: GasNetwork, burn: Floats) -> GasNetwork:
    """The network in the case's own directions, with its burns fixed."""
    return replace(net.as_drawn(), units=net.units._replace(lower=burn, upper=burn))
