"""What the steps of one solve share."""

from functools import cached_property

import numpy as np

from oefcore.arrays import typical
from oefcore.formulations.gas.network import gas_network_of
from oefcore.formulations.grid.data import grid_of
from oefcore.formulations.grid.models import cone_model
from oefcore.options import Options
from oefcore.search.log import SearchLog
from oefcore.search.master import Master
from oefcore.search.security.plan import Security
from oefcore.solvers.choice import Solver
from oefcore.subproblems.dispatch import Dispatcher
from oefcore.subproblems.lazy_rows.monitored import Monitored
from oefcore.tables.system import System

_FINISHING = 1.5  # times what the first answer took
_FOR_AC_POINT = 0.4  # of the total limit that is left, since without that point there is no answer
_STALLED = "the search ended early, as neither its answer nor its bound had moved for a long while"


class Job:
    """One system in the solvers' units, with the tools that every problem works on it with."""

    def __init__(self, system: System, options: Options, solver: Solver, log: SearchLog) -> None:
        self.system = system
        self.options = options
        self.solver = solver
        self.clock = solver.clock
        self.log = log
        self._started = self.clock.seconds
        self.grid = grid_of(system, prices_reactive=options.network != "dc")
        self.net = gas_network_of(system)
        self.exact = options.gas == "exact"
        secure = options.secure if self.grid.bus_count else "none"
        self.security = Security(self.grid, self.net, secure, solver, self.exact)
        monitored = Monitored.at_first(self.grid, self.security.lazy_rows())
        self.dispatcher = Dispatcher(self.grid, cone_model(options.network), solver, monitored)

    @cached_property
    def master(self) -> Master:
        return Master(self.grid)

    @cached_property
    def money_scale(self) -> float:
        """All demand at a typical cost. The solvers' rounding goes with this, also where the objective is zero."""
        power = np.abs(self.grid.p_demand).sum() * typical(self.grid.injections.cost)
        gas = np.abs(self.net.nodes.demand) @ self.net.node_money
        return float(power + gas)

    def start_search(self) -> None:
        """Once there is a first answer. Pricing and checking the last takes about as long again, which is held back."""
        reserve = _FINISHING * (self.clock.seconds - self._started)
        if self.options.network == "ac" and self.options.total_time_limit is not None:
            reserve = max(reserve, _FOR_AC_POINT * self.clock.total_seconds_left)
        self.clock.start_search(reserve)

    @property
    def why_unfinished(self) -> str:
        """Of a search that has ended with open nodes."""
        return self.clock.reason if self.clock.spent else _STALLED

    def cut_short(self, objective: float, bound: float, stalled: bool = False) -> list[str]:
        """A remark, if it is the clock or a stall that has left this gap open."""
        if (stalled or self.clock.spent) and bound < objective - self.options.gap * abs(objective):
            return [self.why_unfinished]
        return []
