"""Good directions for two-way arcs, and a network's best flow at a given burn."""

from contextlib import suppress

import numpy as np

from oefcore.arrays import Flags, Floats
from oefcore.clock import StoppedError
from oefcore.conic.builder import Builder
from oefcore.formulations.gas.equations import (
    GasColumns,
    GasFlow,
    add_gas,
    gas_variables,
    node_balance,
    storage,
    supply_cost,
)
from oefcore.formulations.gas.network import GasNetwork
from oefcore.formulations.gas.stalled_pipes import with_stalled_pipes
from oefcore.search import settings
from oefcore.search.flows.flow_search import FlowTree
from oefcore.search.flows.objectives import Alone, at_burn
from oefcore.solvers.choice import Solver
from oefcore.subproblems.clearing import STEP_BACK, Clearing, Market
from oefcore.subproblems.recovery.gas import EXACT, Delivery, follow_flow_law, recover_gas

_OFF_TARGET = 5.0  # in scaled prices, for a burn that misses its target


def search_at_burn(
    net: GasNetwork, burn: Floats, solver: Solver, exact: bool, gap: float, most_solves: float
) -> FlowTree:
    tree = FlowTree(at_burn(net, burn), exact, Alone(solver), gap)
    if exact:
        tree.run(1)
    if not tree.found and tree.is_open:
        guess_directions(tree, burn)
    tree.run(most_solves)
    return tree


def deliver(clearing: Clearing, known: Delivery | None = None) -> Delivery | None:
    """An exact flow at the clearing's burn, as near the market's cost as is easily found. `known` is one
    of any cost.
    """
    net, solver = clearing.market.net, clearing.market.solver
    if (delivery := recover_gas(net, clearing.flow, solver)).is_exact:
        return delivery
    with suppress(StoppedError):
        if known:
            tree = FlowTree(at_burn(net, known.flow.burn), True, Alone(solver), 0.0)
            tree.try_directions(known.net.backwards, known.flow)
        else:
            tree = search_at_burn(net, clearing.flow.burn, solver, True, 1e3, settings.DELIVERY_NODES)
        return tree.found and tree.found.delivery
    return None


def market_choice(clearing: Clearing) -> Clearing:
    """The clearing in the directions that cost the market least just short of the burn: the given ones if they do."""
    market, net, memory = clearing.market, clearing.market.net, clearing.market.memory
    if not net.choices.any():
        return clearing
    for share in (1 - STEP_BACK, 1.0):  # the second where the first leaves no flow, or none at the burn itself
        tree = FlowTree(at_burn(net, clearing.burn * share), False, Alone(market.solver), settings.SAME_MARKET_COST)
        for backwards in (net.backwards, *list(memory.found.values())[-settings.REMEMBERED :]):
            tree.try_directions(backwards, None)
        with market.solver.clock.allowing(np.inf):  # where they cannot be proven, ever less is spent on trying
            tree.run(max(settings.CLEARING_NODES >> memory.unfinished, settings.FEWEST_CLEARING_NODES))
        found = tree.found
        memory.unfinished += tree.is_open
        if found:
            memory.found[found.net.backwards.tobytes()] = found.net.backwards
            chosen = clearing
            if (found.net.backwards != net.backwards).any():
                chosen = Clearing(directed_market(market, found.net.backwards), clearing.burn, clearing.limited)
            if chosen.flows.usable:
                return chosen
    return clearing


def directed_market(market: Market, backwards: Flags) -> Market:
    return Market(with_stalled_pipes(market.net.pointing(backwards)), market.solver, market.memory)


def guess_directions(tree: FlowTree, burn: Floats) -> None:
    """Try the directions of an exact flow near the burn."""
    if not tree.net.nodes.packed.any() and (guess := _Guess(tree.net, tree.solver, burn).directions()):
        tree.try_directions(*guess)


class _Guess:
    def __init__(self, net: GasNetwork, solver: Solver, target: Floats) -> None:
        self.net, self.solver, self.target = net, solver, target
        self.free, self.pipe_count = net.choices, len(net.pipes.row)

    def aim_at(self, builder: Builder, v: GasColumns, target: Floats) -> None:
        off = builder.variables("off target", 2 * len(target), 0.0)
        builder.cost(off, _OFF_TARGET)
        builder.zero("target", len(target), [(v.burn, 1.0), (off[::2], 1.0), (off[1::2], -1.0)], -target)

    def transport(self, target: Floats) -> GasFlow | None:
        """Least-cost flows without pressures, spread over loops roughly as friction would; links signed."""
        builder, net = Builder(), self.net
        v, links, pipes, nodes = gas_variables(builder, net), net.links, net.pipes, net.nodes
        forwards, backwards = (
            np.minimum(
                pipes.flow_max, np.sqrt(np.maximum(nodes.u_max[high] - nodes.u_min[low], 0.0) / pipes.resistance)
            )
            for high, low in ((pipes.start, pipes.end), (pipes.end, pipes.start))
        )
        builder.bound(v.flow, np.where(pipes.two_way, -backwards, 0.0), forwards)
        back = builder.variables("link flow back", len(links.row), 0.0, np.where(links.reversible, links.flow_max, 0.0))
        supply_cost(builder, net, v, 1.0)
        node_balance(builder, net, v, [(links.start, back, links.back_gain), (links.end, back, -1.0)])
        storage(builder, net, v)
        self.aim_at(builder, v, target)
        builder.cost(v.flow, 0.0, 0.1 * np.sqrt(pipes.resistance))
        builder.cost(v.link_flow, 1e-3 * (links.flow_min == 0), 1e-4)
        builder.cost(back, 1e-2)
        solution = self.solver(builder.finish())
        if not solution.usable:
            return None
        flow = GasFlow.read(v, solution.x)
        return flow._replace(link_flow=flow.link_flow - solution.x[back])

    def exact(self, back: Flags, start: GasFlow) -> tuple[float, GasFlow]:
        """An exact flow with the links directed as given; pipe flows are signed as in the case."""
        net = self.net.pointing(back & (np.arange(len(back)) >= self.pipe_count))
        flow = follow_flow_law(net, start, self.solver, net.pipes.two_way, lambda b, v: self.aim_at(b, v, self.target))
        return (np.inf if flow is start else float(np.abs(flow.errors(net)).sum())), flow

    def value(self, back: Flags) -> float:
        """The market's cost under these directions."""
        builder = Builder()
        self.aim_at(builder, add_gas(builder, with_stalled_pipes(self.net.pointing(back)), 1.0), self.target)
        solution = self.solver(builder.finish())
        return solution.objective if solution.usable else np.inf

    def directions(self) -> tuple[Flags, GasFlow] | None:
        if (start := self.transport(self.target)) is None:
            return None
        back = self.free & (np.append(start.flow, start.link_flow) < -settings.IDLE)
        error, flow = self.exact(back, start)
        # A link ties its two pressures even when idle, and flows without pressures cannot tell if it ties them wrongly.
        links = [arc for arc in np.flatnonzero(self.free).tolist() if arc >= self.pipe_count]
        doubtful = {*self._idle(flow), *np.flatnonzero(back).tolist()}
        for link in sorted(links, key=lambda link: link not in doubtful)[: settings.MOST_FLIPS]:
            if error < EXACT * len(back) or self.solver.clock.stopped:
                break
            trial = _flipped(back, link)
            if (outcome := self.exact(trial, flow))[0] < 0.99 * error:
                back, (error, flow) = trial, outcome
        back[: self.pipe_count] = self.free[: self.pipe_count] & (flow.flow < -settings.IDLE)
        return self._towards_larger_burns(back, self._idle(flow)), flow

    def _idle(self, flow: GasFlow) -> list[int]:
        return np.flatnonzero(self.free & (np.abs(np.append(flow.flow, flow.link_flow)) <= settings.IDLE)).tolist()

    def _towards_larger_burns(self, back: Flags, idle: list[int]) -> Flags:
        """Idle arcs as a larger burn would use them, since a whole idle chain must turn at once to reach a well or
        unit.
        """
        upper = self.net.units.upper
        if idle and (upper > self.target).any() and (busy := self.transport(np.where(np.isfinite(upper), upper, 4.0))):
            flows, trial = np.append(busy.flow, busy.link_flow)[idle], back.copy()
            trial[idle] = np.where(np.abs(flows) > settings.IDLE, flows < 0, back[idle])
            if self.value(trial) <= self.value(back) + settings.SAME_COST:
                return trial
        return back


def _flipped(back: Flags, arc: int) -> Flags:
    return back ^ (np.arange(len(back)) == arc)
