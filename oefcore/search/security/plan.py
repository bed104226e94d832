"""Which outages a system is secured against in each period, which are skipped, and the lazy rows of the former."""

from collections.abc import Sequence
from copy import copy as shallow_copy
from typing import NamedTuple

import numpy as np

from oefcore.formulations.gas.network import GasNetwork
from oefcore.formulations.grid.data import Grid
from oefcore.search.security.branch_rows import BranchOutageRows
from oefcore.search.security.branch_screen import BranchScreen
from oefcore.search.security.gas_copy import GasCopy
from oefcore.search.security.gas_damage import Damage, damages, supplied
from oefcore.search.security.gas_rows import GasOutageRows
from oefcore.search.security.outages import outages_of
from oefcore.solvers.choice import Solver
from oefcore.subproblems.lazy_rows.protocol import LazyRows

_OUT_OF_SERVICE = "it is already out of service"
_SPLITS = "it splits the grid"
_STRANDS = "it cuts a unit off from all gas"
_UNSERVED = "it leaves the firm gas demand unserved, even with no burn"
_UNDECIDED = "no flow was found that serves the firm gas demand after it, though none is ruled out"


class Security:
    """An outage that is skipped for one of its members is skipped whole."""

    def __init__(self, grid: Grid, net: GasNetwork, secure: str, solver: Solver, exact: bool) -> None:
        self.grid = grid
        self.system = grid.buses.system
        self.outages = outages_of(self.system, secure)
        self.screen = BranchScreen(grid, self.outages)
        self.reasons = np.full(self.screen.studied.shape, "", object)  # by period and outage: why it is skipped
        self.stranded_units: dict[tuple[int, int], int] = {}  # likewise: the row of a gas unit that it cuts off
        self.reasons[self.screen.splitting] = _SPLITS
        in_service = self.outages.in_service(self.system)
        if self.outages.are_listed:
            self.reasons[~in_service] = _OUT_OF_SERVICE

        copies = self._surviving(list(damages(self.system, net, self.outages)), solver, exact)
        self.studied = in_service & (self.reasons == "")
        self.screen.studied &= self.studied
        self.copies = tuple(
            copy for copy in copies if self.studied[copy.period, copy.outage] and len(copy.net.units.row)
        )

    def lazy_rows(self, relaxed: bool = False) -> list[LazyRows]:
        """With no row monitored yet. `relaxed` rows never cut off a secure dispatch, so a bound may rest on them."""
        kinds: list[LazyRows] = []
        if self.screen.studied.any():
            kinds.append(BranchOutageRows.at_first(self.screen))
        if self.copies:
            kinds.append(GasOutageRows(self.grid, self.copies, is_relaxed=relaxed))
        return kinds

    def on(self, grid: Grid) -> "Security":
        """The same outages, for a grid with the same network and other injections."""
        other = shallow_copy(self)
        other.grid = grid
        other.screen = shallow_copy(self.screen)
        other.screen.grid = grid
        return other

    def _surviving(self, all_damages: Sequence[Damage], solver: Solver, exact: bool) -> list[GasCopy]:
        """The copies that still serve their firm demand. The other outages get their reasons."""
        verdicts = solver.clock.map(lambda damage: _judged(damage, solver, exact), all_damages)
        for damage, verdict in zip(all_damages, verdicts, strict=True):
            at = damage.period, damage.outage
            if isinstance(verdict, _Skip) and not self.reasons[at]:
                self.reasons[at] = verdict.reason
                if verdict.unit is not None:
                    self.stranded_units[at] = verdict.unit
        return [verdict for verdict in verdicts if isinstance(verdict, GasCopy)]


class _Skip(NamedTuple):
    reason: str
    unit: int | None = None  # the row of the first gas unit that is cut off


def _judged(damage: Damage, solver: Solver, exact: bool) -> GasCopy | _Skip:
    """By the network's connections where they settle it, and else by a solve."""
    solver.clock.checkpoint()
    units = damage.after.units
    dry = ~supplied(damage.after, exact)
    if dry.any():
        stranded = (dry & supplied(damage.before, exact))[units.node] & (units.burn_per_mw > 0)
        if stranded.any():
            return _Skip(_STRANDS, int(units.row[stranded][0]))
        if (damage.after.nodes.demand[dry] > 0).any():
            return _Skip(_UNSERVED)
    copy = GasCopy(damage, solver, exact)
    serves = copy.serves_firm_demand()
    if serves is None:
        return _Skip(_UNDECIDED)
    return copy if serves else _Skip(_UNSERVED)
