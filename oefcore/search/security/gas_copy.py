"""A gas network after an outage, and the burns that it can still carry."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from oefcore.arrays import Floats, Indices
from oefcore.caching import cached_property
from oefcore.conic.builder import Builder
from oefcore.conic.program import ConeProgram, Solution, Status
from oefcore.elements import LINK_TABLES
from oefcore.formulations.gas.equations import GasColumns, GasFlow, add_gas
from oefcore.formulations.gas.flow_hull import FlowBox, FlowHull
from oefcore.formulations.gas.network import GasNetwork
from oefcore.formulations.gas.stalled_pipes import with_stalled_pipes
from oefcore.search.flows.flow_search import FlowTree
from oefcore.search.flows.objectives import AddGas, Alone, Found
from oefcore.search.security.gas_damage import Damage, source_rows
from oefcore.solvers.choice import Solver

CARRIED = 1e-6  # in scaled flows: a burn that is missed by less counts as carried
_FIRST_FLOW_NODES = 300  # solves spent on finding any flow
_NEAREST_NODES = 40  # and on finding a nearer burn than that of a local solve
_NEAREST_GAP = 0.1
_PROOF_NODES = 400  # and on proving how much the network can carry
_PROOF_GAP = 1e-6
_TARGET = "burn target"


class Miss(NamedTuple):
    """How far a burn is from the nearest that a network carries."""

    amount: float  # summed over the units
    nearest: Floats
    slopes: Floats  # of the amount, with each unit's burn
    limit: tuple[str, int] | None  # the table and row of the element that is most in the way


class GasCopy:
    """With one-way arcs under the cone law its flows are a convex set. Otherwise they are searched for, and their
    convex hulls stand for them in a program.
    """

    def __init__(self, damage: Damage, solver: Solver, exact: bool) -> None:
        self.outage = damage.outage
        self.period = damage.period
        self.solver = solver
        self.exact = exact
        self.is_convex = not exact and not damage.after.choices.any()
        self.net = with_stalled_pipes(damage.after) if self.is_convex else damage.after
        self._first_flow: Found | None = None

    @cached_property
    def _hulls(self) -> tuple[FlowHull, FlowBox | None]:
        hull = FlowHull(self.net, self.exact)
        return hull, hull.whole_box()

    def add(self, builder: Builder) -> GasColumns:
        """Its flows or their hulls, free of charge."""
        if self.is_convex:
            return add_gas(builder, self.net, 0.0)
        hull, box = self._hulls
        assert box
        return hull.add(builder, box, 0.0).gas

    def serves_firm_demand(self) -> bool | None:
        """None if neither a flow nor a proof is found. The units may take gas that must flow, but give none."""
        units = self.net.units
        if self.is_convex:
            program, v = self._aimed
            solution = self.solver(program.with_bounds(v.burn, 0.0, units.upper))
            return True if solution.usable else False if solution.status is Status.INFEASIBLE else None
        idle = np.zeros(len(units.row))
        tree = self._tree_towards(replace(self.net, units=units._replace(lower=idle)), idle)
        tree.run(1)
        if not tree.found and tree.is_open:
            tree.try_any_directions(None)
        with self.solver.clock.allowing(np.inf):  # which outages count must not depend on the time left
            while not tree.found and tree.is_open and tree.solves < _FIRST_FLOW_NODES:
                tree.run(tree.solves + 1)
        self._first_flow = tree.found
        return True if tree.found else False if tree.bound == np.inf else None

    @cached_property
    def _aimed(self) -> tuple[ConeProgram, GasColumns]:
        """The program that finds the burn nearest to a target, which is zero until it is set."""
        builder = Builder()
        v = _aiming_at(np.zeros(len(self.net.units.row)), self.add)(builder)
        return builder.finish(), v

    @cached_property
    def most_burns(self) -> Floats:
        """By unit: a bound on its burn under the flows that `add` writes, whatever the others burn."""
        program, v = self._aimed
        units = self.net.units
        program = program.with_bounds(v.burn, units.lower, np.inf)

        def most(column: int) -> float:
            cost = np.zeros(len(program.cost))
            cost[column] = -1.0
            solution = self.solver(replace(program, cost=cost))
            return CARRIED - solution.bound if solution.usable else np.inf

        return np.array([most(column) for column in v.burn])

    def convex_miss(self, burn: Floats) -> Miss:
        """Of the flows that `add` writes. Its amount is infinite where the solver fails."""
        program, v = self._aimed
        offset = program.offset.copy()
        offset[v.rows[_TARGET][0]] = -burn
        solution = self.solver(replace(program, offset=offset))
        if not solution.usable:
            return Miss(np.inf, np.zeros(len(burn)), np.sign(burn), None)
        return self._miss_in(solution, v)

    def miss(self, burn: Floats) -> Miss:
        """Of its real flows. Where those are not a convex set, a burn nearer than the one found may exist."""
        if self.is_convex:
            return self.convex_miss(burn)
        assert self._first_flow
        known = self._first_flow.delivery
        tree = self._tree_towards(self.net, burn)
        tree.try_directions(known.net.backwards, known.flow)
        if tree.best > CARRIED and not self.exact:
            tree.try_any_directions(None)
        with self.solver.clock.allowing(np.inf):
            while tree.best > CARRIED and tree.is_open and tree.solves < _NEAREST_NODES and tree.bound <= CARRIED:
                tree.run(tree.solves + 1)
                self.solver.clock.checkpoint()
        if tree.found:
            return self._miss_in(tree.found.solution, tree.found.columns)
        off = burn - known.flow.burn
        return Miss(float(np.abs(off).sum()), known.flow.burn, np.sign(off), None)

    def most(self, values: Floats, start: Floats) -> float:
        """A proven upper bound on values·burn over its real flows. `start` is a burn near the best."""
        assert self._first_flow
        money = float(self.net.node_money.max())
        tree = FlowTree(self.net, self.exact, Alone(self.solver, values * money), _PROOF_GAP, priced=False)
        known = self._first_flow.delivery
        tree.try_directions(known.net.backwards, known.flow._replace(burn=start))
        tree.run(_PROOF_NODES)
        return -min(tree.bound, tree.best) / money

    def _tree_towards(self, net: GasNetwork, burn: Floats) -> FlowTree:
        return FlowTree(net, self.exact, _Nearest(self.solver, burn), _NEAREST_GAP, priced=False)

    def _miss_in(self, solution: Solution, v: GasColumns) -> Miss:
        flow = GasFlow.read(v, solution.x)
        slopes = solution.duals[v.rows[_TARGET][0]]
        return Miss(solution.objective, flow.burn, slopes, self._limit_in(solution, v))

    def _limit_in(self, solution: Solution, v: GasColumns) -> tuple[str, int] | None:
        """The element whose limit would gain most from being eased by one percent."""
        net = self.net
        worth = np.abs(solution.reduced_cost * solution.x)
        # Only the lowest pressure is named, as it is where the gas runs short.
        lowest = np.where(solution.reduced_cost[v.u] > 0, worth[v.u], 0.0)
        candidates: list[tuple[str, Indices, Floats]] = [
            ("gas_nodes", net.nodes.row, lowest if lowest.max() > CARRIED else worth[v.u]),
            ("pipes", net.pipes.row, worth[v.flow]),
            ("wells", source_rows(net, "wells", "supply"), worth[v.supply]),
            ("gas_stores", source_rows(net, "gas_stores", "withdrawal"), worth[v.supply]),
        ]
        for number, table in enumerate(LINK_TABLES):
            candidates.append((table, np.where(net.links.table == number, net.links.row, -1), worth[v.link_flow]))
        found = [
            (gain, table, row)
            for table, rows, gains in candidates
            for row, gain in zip(rows.tolist(), gains.tolist(), strict=True)
            if row >= 0 and gain > CARRIED
        ]
        return max(found)[1:] if found else None


def _aiming_at(target: Floats, add: AddGas) -> AddGas:
    """The network, with a cost of one on each scaled flow by which a burn misses its target."""

    def add_with_target(builder: Builder) -> GasColumns:
        v = add(builder)
        count = len(target)
        short = builder.variables("burn short", count, 0.0)
        over = builder.variables("burn over", count, 0.0)
        builder.cost(np.append(short, over), 1.0)
        rows = builder.zero(_TARGET, count, [(v.burn, 1.0), (short, 1.0), (over, -1.0)], -target)
        v.rows[_TARGET] = rows, np.arange(count)
        return v

    return add_with_target


class _Nearest(Alone):
    """The objective of a search for the burn nearest to a target."""

    def __init__(self, solver: Solver, target: Floats) -> None:
        super().__init__(solver)
        self._target = target

    def relaxed(self, net: GasNetwork, add: AddGas) -> ConeProgram:
        return super().relaxed(net, _aiming_at(self._target, add))

    def real(self, net: GasNetwork, add: AddGas) -> Found | None:
        return super().real(net, _aiming_at(self._target, add))
