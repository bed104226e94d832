"""Choosing the direction of two-way arcs, which a market needs fixed."""

from dataclasses import dataclass

import numpy as np

from oefcore.arrays import Flags, Floats, Indices
from oefcore.case.case import Case
from oefcore.case.schema import LINK_TABLES
from oefcore.conic.builder import Builder
from oefcore.methods.dispatch import Dispatcher, GasSide, burn_rows, burns
from oefcore.methods.exact_gas import EXACT, follow_flow_law
from oefcore.models.gas import GasColumns, GasFlow, add_gas, gas_variables, node_balance, supply_cost
from oefcore.models.gas_network import ARC_TABLES, GasNetwork, Turned, gas_network_of, reversible
from oefcore.models.grid import Grid
from oefcore.models.stalled_pipes import with_stalled_pipes
from oefcore.solvers.base import ConeSolver

_IDLE = 1e-6
_MOST_FLIPS = 200


def has_choices(case: Case) -> bool:
    return any(reversible(case, table).any() for table in ARC_TABLES)


def add_transport(builder: Builder, case: Case, net: GasNetwork, weight: Floats | float) -> tuple[GasColumns, Indices]:
    """Each pipe at its own largest flow, and every choice left open: a relaxation of each set of directions.

    Also returns the columns of the links' backward flows.
    """
    v, links, pipes, nodes = gas_variables(builder, net), net.links, net.pipes, net.nodes
    forwards, backwards = (
        np.minimum(pipes.flow_max, np.sqrt(np.maximum(nodes.u_max[high] - nodes.u_min[low], 0.0) / pipes.resistance))
        for high, low in ((pipes.start, pipes.end), (pipes.end, pipes.start))
    )
    builder.bound(v.flow, np.where(pipes.two_way, -backwards, 0.0), forwards)
    may_turn = {table: reversible(case, table) for table in LINK_TABLES}
    free, turned = _by_link(net, may_turn), gas_network_of(case, may_turn).links
    back = builder.variables(len(free), 0.0, np.where(free, links.flow_max, 0.0))
    supply_cost(builder, net, v, weight)
    node_balance(builder, net, v, [(links.start, back, turned.gain), (links.end, back, -1.0)])
    return v, back


def choose_directions(case: Case, grid: Grid, solver: ConeSolver, burn: Floats | None = None) -> Turned:
    """Directions from an exact least-cost flow at the given burn, or at that of a joint DC dispatch."""
    net = gas_network_of(case)
    target = _expected_burn(case, grid, net, solver) if burn is None else burn
    return _Chooser(case, net, solver, target, fixed=burn is not None).choose()


def transport_side(case: Case, net: GasNetwork) -> GasSide:
    def attach(builder: Builder, outputs: Indices, base: float) -> list[GasColumns]:
        v, _ = add_transport(builder, case, net, net.source_money)
        burn_rows(builder, net, v, outputs, base)
        return [v]

    return attach


def _expected_burn(case: Case, grid: Grid, net: GasNetwork, solver: ConeSolver) -> Floats:
    if not len(net.units.row):
        return net.units.lower
    dispatch = Dispatcher(grid, "dc", solver).solve(transport_side(case, net))
    return burns(grid, net, dispatch.injections) if dispatch.solution.usable else net.units.lower


def _by_link(net: GasNetwork, flags: Turned) -> Flags:
    return np.concatenate([flags[table][net.links.row[net.links.table == k]] for k, table in enumerate(LINK_TABLES)])


@dataclass
class _Chooser:
    case: Case
    nominal: GasNetwork
    solver: ConeSolver
    target: Floats
    fixed: bool

    def __post_init__(self) -> None:
        net = self.nominal
        free = {table: reversible(self.case, table) for table in ARC_TABLES}
        self.free = np.concatenate([net.pipes.two_way, _by_link(net, free)])
        self.pipe_count = len(net.pipes.row)

    def turned(self, back: Flags) -> Turned:
        """From flags over the pipes and then the links to flags by table row."""
        net, turned = self.nominal, {table: np.zeros(len(getattr(self.case, table)), bool) for table in ARC_TABLES}
        turned["pipes"][net.pipes.row] = back[: self.pipe_count]
        for k, table in enumerate(LINK_TABLES):
            turned[table][net.links.row[net.links.table == k]] = back[self.pipe_count :][net.links.table == k]
        return turned

    def aim_at(self, builder: Builder, v: GasColumns, target: Floats) -> None:
        if self.fixed:
            builder.bound(v.burn, target, target)
            return
        off = builder.variables(2 * len(target), 0.0)
        builder.cost(off, 5.0)
        builder.zero("target", len(target), [(v.burn, 1.0), (off[::2], 1.0), (off[1::2], -1.0)], -target)

    def transport(self, target: Floats) -> GasFlow | None:
        """Least-cost flows without pressures, spread over loops roughly as friction would; links signed."""
        builder, net = Builder(), self.nominal
        v, back = add_transport(builder, self.case, net, 1.0)
        self.aim_at(builder, v, target)
        builder.cost(v.flow, 0.0, 0.1 * np.sqrt(net.pipes.resistance))
        builder.cost(v.link_flow, 1e-3 * (net.links.flow_min == 0), 1e-4)
        builder.cost(back, 1e-2)
        solution = self.solver(builder.finish())
        if not solution.usable:
            return None
        flow = GasFlow.read(v, solution.x)
        return flow._replace(link_flow=flow.link_flow - solution.x[back])

    def exact(self, back: Flags, start: GasFlow) -> tuple[float, GasFlow]:
        """An exact flow with the links directed as given; pipe flows are signed as in the case."""
        net = gas_network_of(self.case, self.turned(back & (np.arange(len(back)) >= self.pipe_count)))
        flow = follow_flow_law(net, start, self.solver, net.pipes.two_way, lambda b, v: self.aim_at(b, v, self.target))
        return (np.inf if flow is start else float(np.abs(flow.errors(net)).sum())), flow

    def value(self, back: Flags) -> float:
        """The market's cost under these directions."""
        builder = Builder()
        self.aim_at(
            builder,
            add_gas(builder, with_stalled_pipes(gas_network_of(self.case, self.turned(back))), 1.0),
            self.target,
        )
        solution = self.solver(builder.finish())
        return solution.objective if solution.usable else np.inf

    def choose(self) -> Turned:
        start = self.transport(self.target)
        if start is None:
            return self.turned(np.zeros_like(self.free))
        back = self.free & (np.concatenate([start.flow, start.link_flow]) < -_IDLE)
        error, flow = self.exact(back, start)
        # A link ties its two pressures even when idle, and flows without pressures cannot tell if it ties them wrongly.
        links = np.flatnonzero(self.free)[np.flatnonzero(self.free) >= self.pipe_count].tolist()
        doubtful = {*self._idle(flow), *np.flatnonzero(back).tolist()}
        for link in sorted(links, key=lambda link: link not in doubtful)[:_MOST_FLIPS]:
            if error < EXACT * len(back):
                break
            trial = _flipped(back, link)
            if (outcome := self.exact(trial, flow))[0] < 0.99 * error:
                back, (error, flow) = trial, outcome
        back[: self.pipe_count] = self.free[: self.pipe_count] & (flow.flow < -_IDLE)
        return self.turned(self._try_idle_ones(back, self._idle(flow)))

    def _idle(self, flow: GasFlow) -> list[int]:
        idle = self.free & (np.abs(np.concatenate([flow.flow, flow.link_flow])) <= _IDLE)
        return np.flatnonzero(idle)[:_MOST_FLIPS].tolist()

    def _try_idle_ones(self, back: Flags, idle: list[int]) -> Flags:
        if not idle:
            return back
        cost = self.value(back)
        # First as a larger burn would use them, since a whole idle chain must turn at once to reach a well or unit.
        upper = self.nominal.units.upper
        if not self.fixed and (busy := self.transport(np.where(np.isfinite(upper), upper, 4.0))):
            flows, trial = np.concatenate([busy.flow, busy.link_flow])[idle], back.copy()
            trial[idle] = np.where(np.abs(flows) > _IDLE, flows < 0, back[idle])
            if (value := self.value(trial)) <= cost + 1e-7:
                back, cost = trial, value
        for arc in idle:
            if (value := self.value(trial := _flipped(back, arc))) < cost - 1e-6:
                back, cost = trial, value
        return back


def _flipped(back: Flags, arc: int) -> Flags:
    return back ^ (np.arange(len(back)) == arc)
