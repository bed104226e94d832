"""The mixed-integer linear master. It never costs more than the true system at the same schedule.

It is an outer approximation in the manner of Duran and Grossmann. HiGHS takes no cones and adds no rows while it
branches, so cuts are found on relaxations and at fixed schedules, and the integer solve is then repeated.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from oefcore.arrays import Flags, Floats, Indices, typical
from oefcore.conic.program import HEAD, TAIL, ZERO, Solution, Status
from oefcore.formulations.coupling import GasSide, no_gas
from oefcore.formulations.grid.data import Grid
from oefcore.formulations.grid.models import NetworkModel
from oefcore.search.commitment import settings
from oefcore.search.commitment.box import Box
from oefcore.search.commitment.cuts import Separator, tidied
from oefcore.search.commitment.decisions import Decisions, doubts
from oefcore.search.commitment.grid_cuts import GridCuts
from oefcore.search.commitment.program import whole_program
from oefcore.search.commitment.shift_factors import ShiftFactors
from oefcore.search.commitment.tangents import ConeTangents
from oefcore.solvers.backends.highs import Basis, Effort, LinearProgram, Rows, stacked
from oefcore.solvers.base import Accuracy
from oefcore.solvers.choice import Solver
from oefcore.subproblems.dispatch import AT_ONCE
from oefcore.subproblems.lazy_rows.protocol import LazyRows


class ScheduleMaster:
    """Points and objectives are over the columns of `whole`, of which HiGHS sees all but the grid's own."""

    def __init__(
        self, grid: Grid, network: NetworkModel, gas_side: GasSide, lazy: Sequence[LazyRows], solver: Solver, gap: float
    ) -> None:
        self.grid = grid
        self.solver = solver
        solver.ran_highs = True
        self.gap = gap
        self.lazy = tuple(lazy)
        self.nodes = 0
        self.revision = 0  # counts the changes of its rows and decisions
        self._network = network
        self._gas_side = gas_side
        self._start()
        self.cost = self.whole.program.cost
        self.constant = self.whole.program.constant
        self.decisions = self.whole.states  # the variables that make a schedule
        self.splittable = self.whole.counts.sums.followed_by(self.decisions)
        self.set_objective(self.cost, self.constant)

    def set_objective(self, cost: Floats, constant: float) -> None:
        """`cost` is over the columns that it began with."""
        self.cost = cost
        self.constant = constant
        self._linear.set_objective(np.append(cost, self.whole.program.cost[len(cost) :])[self._seen], constant)

    def tolerance(self, objective: float) -> float:
        return self.gap * abs(objective)

    def basis(self) -> Basis:
        return self._linear.basis()

    def start_from(self, basis: Basis) -> None:
        self._linear.start_from(basis)

    def relax(
        self, box: Box, rounds: int = settings.MOST_ROUNDS, seconds: float = np.inf, cutoff: float = np.inf
    ) -> Solution:
        """The continuous optimum within the box, with cuts until it keeps the rows left out or no longer rises.

        One that passes `cutoff` may end with that bound and no point.
        """
        end = self.solver.clock.seconds + seconds
        values: list[float] = []
        while True:
            self.solver.clock.checkpoint()
            solution = self._widened(self._linear.solve(*self._bounds(box), end - self.solver.clock.seconds, cutoff))
            if solution.status is Status.STOPPED:
                self.solver.clock.checkpoint()
            if not solution.usable:
                return solution
            values.append(solution.objective)
            if not self._separate(solution.x, exact_only=len(values) > rounds or self._has_stalled(values)):
                return solution

    def relax_beside(self, task: Callable[[], bool]) -> None:
        """Start on the first relaxation during a task that adds no rows, and that returns whether it is needed."""
        self._linear.solve_beside(task)

    def relax_each(self, boxes: Sequence[Box], basis: Basis, cutoff: float) -> list[tuple[Solution, Basis]]:
        """Several boxes at once from one basis, with no cuts but the exact ones. Each comes with its own basis."""
        clock = self.solver.clock
        clock.checkpoint()
        revision = self.revision
        outcomes = []
        solved = self._linear.solve_each([self._bounds(box) for box in boxes], basis, cutoff)
        points = [(self._widened(solution), own) for solution, own in solved]
        for box, (solution, own) in zip(boxes, points, strict=True):
            if solution.usable and (self.revision != revision or self._separate(solution.x, exact_only=True)):
                self.start_from(own)
                outcomes.append((self.relax(box, rounds=0, cutoff=cutoff), self.basis()))
            else:
                outcomes.append((solution, own))
        clock.checkpoint()
        return outcomes

    @property
    def is_too_large_for_simplex(self) -> bool:
        """With so many pipes or units that the cone solver is far quicker on the first relaxation."""
        is_large = self._cones.count > settings.MANY_CONES or len(self.decisions) > settings.HUGE_FLEET
        return is_large and not self.whole.power.has_voltages

    @property
    def may_close_by_a_dive(self) -> bool:
        """Then most of the time goes to the first relaxation, on which the cone solver is twice as quick."""
        is_plain = not (self.whole.is_gas.any() or self.whole.power.has_voltages)
        return is_plain and len(self.decisions) > settings.LARGE_FLEET and self.gap >= settings.WIDE_GAP

    @property
    def suits_branch_and_cut(self) -> bool:
        """Line pack makes each node several times dearer, so a small master does better with HiGHS's cuts.

        But HiGHS takes in none of the master's cuts as it goes, and a grid with voltages needs them at every point.
        """
        has_line_pack = any(gas.packed.any() for gas in self.whole.gas)
        return has_line_pack and len(self.decisions) <= settings.SMALL_MASTER and not self.whole.power.has_voltages

    def relax_with_cones(self) -> Solution:
        """The continuous optimum by the cone solver. The master gains its tangents there."""
        program = self.whole.program
        cost = np.append(self.cost, program.cost[len(self.cost) :])
        relaxed = replace(program, cost=cost, constant=self.constant, integer=np.zeros(len(cost), bool))
        solution = self.solver(self.whole.squares.as_quadratic(relaxed), Accuracy.BOUND)
        if solution.usable:
            self._add(self._cones.cuts(solution.x, violation=-np.inf))
            squares = self.whole.squares
            solution.x[squares.square] = solution.x[squares.root] ** 2
        return solution

    def at_gas_prices(self, relaxed: Solution) -> "ScheduleMaster":
        """A master without the gas network, which pays that network's prices in the cone solver's relaxation."""
        whole = self.whole
        injections = whole.power.injection
        in_gas = whole.rows_with(whole.is_gas)
        prices = -(whole.program.matrix[in_gas].T @ relaxed.duals[in_gas])[injections]
        gas_cost = float((self.cost * relaxed.x[: len(self.cost)])[whole.is_gas[: len(self.cost)]].sum())
        lighter = ScheduleMaster(self.grid, self._network, no_gas, self.lazy, self.solver, self.gap)
        cost = lighter.cost.copy()
        cost[injections] += prices
        lighter.set_objective(cost, self.constant + gas_cost - float(prices @ relaxed.x[injections]))
        return lighter

    def branch(self, box: Box, start: Solution | None, effort: Effort) -> Solution:
        """The integer optimum within the box, under the cuts so far."""
        integer = self.whole.program.integer.copy()
        integer[self.decisions.columns] = True
        point = start.x[self._seen] if start and len(start.x) == len(integer) else None
        solution = self._linear.solve_integer(*self._bounds(box), integer[self._seen], point, effort)
        return self._widened(solution)

    def schedule_of(self, x: Floats) -> Box:
        return Box().fixing(self.decisions.columns, np.round(x[self.decisions.columns]))

    @property
    def scarce_states(self) -> Indices:
        """All those of the units that a gas outage holds back in some period. Switching them on soon leaves no flow."""
        on, unit = self.whole.states.columns, self.whole.states.owners
        return on[np.isin(unit, unit[np.isin(on, self.whole.power.held_back_states)])]

    def exclude(self, schedule: Box) -> None:
        """At least one decision differs from now on."""
        weights = 1 - 2 * schedule.lower
        entries = weights, (np.zeros(len(weights), int), schedule.columns)
        row = sparse.csr_array(entries, shape=(1, len(self.whole.program.cost)))
        self._add(Rows.not_negative(row, np.array([schedule.lower.sum() - 1])))

    def settle_ways(self, x: Floats) -> bool:
        """Where both of an exclusive pair run, its way becomes a decision. Returns whether any did."""
        ways = self.whole.ways
        at_once = x[self.whole.power.exclusive[ways.pairs]].min(axis=1) > AT_ONCE
        new = np.flatnonzero(at_once & ~np.isin(ways.columns, self.decisions.columns))
        offer, pairs = self.grid.injections, ways.pairs[new]
        periods, sizes = offer.period[offer.exclusive[pairs, 0]], offer.exclusive_reach[pairs].max(axis=1)
        self.decisions = self.decisions.followed_by(Decisions(ways.columns[new], np.arange(len(new)), periods, sizes))
        self.splittable = self.whole.counts.sums.followed_by(self.decisions)
        self.revision += len(new)
        return bool(len(new))

    def is_whole(self, x: Floats) -> bool:
        """Whether every decision is, including the ways that the point has just made decisions."""
        self.settle_ways(x)
        return not doubts(x[self.decisions.columns]).any()

    def foresee_limits(self, x: Floats) -> None:
        """Before branching, take in the branch limits that nearby schedules would break."""
        if self._shift_factors:
            self._add(self._shift_factors.nearly_binding(x))

    def _has_stalled(self, values: list[float]) -> bool:
        if len(values) <= settings.STALLED_ROUNDS or self._grid_is_short:
            return False
        return values[-1] - values[-1 - settings.STALLED_ROUNDS] < settings.STALLED_GAIN * self.tolerance(values[-1])

    def _separate(self, x: Floats, exact_only: bool) -> bool:
        """Cut the point off if it is no true one. Returns whether the master has changed."""
        changed = False
        for separator in self._separators:
            if separator.is_exact or not exact_only:
                added = self._add(separator.cuts(x))
                changed |= added
                if isinstance(separator, GridCuts):
                    self._grid_is_short = added
        if changed and (self._shift_factors or not exact_only):
            return True
        reviewed = [kind.filter(kind.find(self.whole.power, x)) for kind in self.lazy]
        if not any(broken for _, broken in reviewed):
            return changed
        self.lazy = tuple(kind for kind, _ in reviewed)
        self.revision += 1
        self._grow()
        return True

    def _add(self, cuts: Rows) -> bool:
        if not len(cuts.lower):
            return False
        self.revision += 1
        program = self.whole.program
        self._linear.add_rows(self._as_seen(tidied(cuts, program.lower, program.upper)))
        return True

    def _start(self) -> None:
        linear, cones = self._assemble()
        program = self.whole.program
        parts = [self._rows_at(linear), ConeTangents(program, np.flatnonzero(cones)).first_cuts()]
        parts.append(self.whole.squares.first_cuts(program.lower, program.upper))
        parts.append(self.whole.counts.rows(len(program.cost)))
        if self._shift_factors:
            parts.append(tidied(self._shift_factors.first_cuts(), program.lower, program.upper))
        scale = typical(program.cost) / settings.TYPICAL_COST
        self._linear = LinearProgram(self._as_seen(stacked(parts)), *self._bounds(Box()), scale, self.solver.clock)

    def _grow(self) -> None:
        """By the lazy rows just found. No column moves, so HiGHS keeps its basis and all cuts."""
        width, seen = len(self.whole.program.cost), len(self._seen)
        linear, cones = self._assemble()
        whole, program = self.whole, self.whole.program
        lower, upper = self._bounds(Box())
        self._linear.add_columns(lower[seen:], upper[seen:])
        is_new = whole.rows_with(np.arange(len(program.cost)) >= width)
        # Where the grid has stayed in the master, no separator brings in the rows on its flows.
        on_flows = whole.rows_with(np.isin(np.arange(len(program.cost)), whole.power.p))
        is_new[whole.lazy_rows] |= on_flows[whole.lazy_rows]
        parts = [self._rows_at(linear & is_new), ConeTangents(program, np.flatnonzero(cones & is_new)).first_cuts()]
        self._linear.add_rows(self._as_seen(stacked(parts)))

    def _assemble(self) -> tuple[Flags, Flags]:
        """The program with the lazy rows so far, and its separators. Returns the master's linear rows and its cones."""
        self.whole = whole = whole_program(self.grid, self._network, self._gas_side, self.lazy)
        self._shift_factors: ShiftFactors | None = None
        self._separators: list[Separator] = []
        self._grid_is_short = False
        rows, columns = self._leave_out_the_grid()
        self._seen = np.flatnonzero(~columns)
        in_cone = np.isin(whole.program.kinds, (HEAD, TAIL))
        self._cones = ConeTangents(whole.program, np.flatnonzero(in_cone & ~rows))
        self._separators += [self._cones, whole.squares]
        return ~in_cone & ~rows, in_cone & ~rows

    def _as_seen(self, rows: Rows) -> Rows:
        return rows._replace(matrix=rows.matrix[:, self._seen])

    def _leave_out_the_grid(self) -> tuple[Flags, Flags]:
        """Make the separator that stands in for it. Returns the rows and columns that HiGHS is then spared."""
        whole, v = self.whole, self.whole.power
        program = whole.program
        columns = np.zeros(len(program.cost), bool)
        columns[whole.reactive(self.grid)] = True
        periods = v.periods_in(program)
        if v.has_voltages:
            columns[np.concatenate([v.u, v.theta, v.p, v.q, v.loss])] = True
            rows = whole.rows_with(columns)
            rows[whole.laws] = True
            balances = np.append(v.p_balance, v.q_balance)
            self._separators.append(GridCuts(program, rows, columns, balances, periods, self.solver))
            return rows, columns

        reactive_rows = whole.rows_with(columns)
        state = np.append(v.theta[~self.grid.is_reference], v.p)
        if not len(state):
            return reactive_rows, columns
        laws = np.zeros(len(program.offset), bool)
        laws[whole.laws] = True
        laws[v.p_balance[self.grid.is_reference]] = False
        is_state = np.isin(np.arange(len(columns)), state)
        limits = whole.rows_with(is_state) & ~laws
        try:
            self._shift_factors = ShiftFactors(
                self._rows_at(laws), self._rows_at(limits), state, program.lower, program.upper, periods[0]
            )
        except RuntimeError:  # such as a loop without reactance; the grid then stays in the master
            return reactive_rows, columns
        self._separators.append(self._shift_factors)
        return reactive_rows | laws | limits, columns | is_state

    def _rows_at(self, chosen: Flags) -> Rows:
        program = self.whole.program
        matrix = program.matrix[chosen]
        matrix.eliminate_zeros()
        lower = -program.offset[chosen]
        return Rows(matrix, lower, np.where(program.kinds[chosen] == ZERO, lower, np.inf))

    def _bounds(self, box: Box) -> tuple[Floats, Floats]:
        lower, upper = box.narrowed(self.whole.program.lower, self.whole.program.upper)
        return lower[self._seen], upper[self._seen]

    def _widened(self, solution: Solution) -> Solution:
        """Over all the columns. The grid's own are 0 until a separator fills them in."""

        def whole(values: Floats) -> Floats:
            if not len(values):
                return values
            spread = np.zeros(len(self.whole.program.cost))
            spread[self._seen] = values
            return spread

        return replace(solution, x=whole(solution.x))
