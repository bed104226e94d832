"""One solve from end to end: directions, the joint dispatch, the search, and the exact flows."""

from dataclasses import replace

import numpy as np

from oefcore.arrays import Floats
from oefcore.case.case import Case
from oefcore.conic.builder import Builder
from oefcore.conic.program import Status
from oefcore.errors import listing
from oefcore.methods.branch import Search
from oefcore.methods.clearing import Clearing, Market, kept_prices
from oefcore.methods.diagnosis.gas import explain_gas
from oefcore.methods.diagnosis.prices import explain_price_limits
from oefcore.methods.diagnosis.system import cut_off_load, explain_infeasible
from oefcore.methods.directions import add_transport, choose_directions, has_choices, transport_side
from oefcore.methods.dispatch import Dispatch, Dispatcher, GasSide, held_side, joint_side
from oefcore.methods.effort import Effort
from oefcore.methods.exact_ac import AcAttempt, recover_ac
from oefcore.methods.exact_gas import recover_gas
from oefcore.methods.incumbent import MOST_VIOLATION, Answer, Incumbent
from oefcore.methods.misocp import run_misocp
from oefcore.methods.outcome import MarketOutcome, Outcome
from oefcore.models.gas import GasFlow
from oefcore.models.gas_network import GasNetwork, gas_network_of
from oefcore.models.grid import Grid, grid_of
from oefcore.models.stalled_pipes import with_stalled_pipes
from oefcore.options import Options
from oefcore.solvers import BackEnd
from oefcore.solvers.base import ConeSolver

_DIRECTED = "prices, bound and gap hold for the directions chosen for two-way arcs (see each table's direction column)"
_UNCLEARED = "a gas market could not be cleared at the joint dispatch: numerical trouble"
_TOO_SLIGHT = "the solver proved the case infeasible, but by too little to name an element"


def directed_network(case: Case, grid: Grid, solver: ConeSolver, burn: Floats | None = None) -> GasNetwork:
    turned = choose_directions(case, grid, solver, burn) if has_choices(case) else None
    return with_stalled_pipes(gas_network_of(case, turned))


def clear_markets(case: Case, burn: Floats, solver: ConeSolver, effort: Effort) -> Outcome:
    """The lower level alone. `burn` is in the case's units, by row of gas_units."""
    grid, nominal = grid_of(case), gas_network_of(case)
    scaled = burn[nominal.units.row] / nominal.nodes.flow_unit[nominal.units.node]
    if message := cut_off_load(case, None, nominal):
        return Outcome("infeasible", [message])
    with effort.phase("solve"):
        net = directed_network(case, grid, solver, scaled)
        clearings = [Clearing(Market(part, solver), scaled[part.units.place], limited=False) for part in net.markets()]
        if not all(effort.map(lambda clearing: clearing.valid, clearings)):
            return _uncleared(case, net, scaled, clearings, solver)
    bound = sum(clearing.flows.bound * clearing.market.net.money for clearing in clearings)
    markets = _with_exact_flows([_cleared(clearing) for clearing in clearings], solver, effort)
    return Outcome(
        "", _price_limits_met(case, clearings, "is passed") + [_DIRECTED] * has_choices(case), bound, markets=markets
    )


def _uncleared(case: Case, net: GasNetwork, burn: Floats, clearings: list[Clearing], solver: ConeSolver) -> Outcome:
    statuses = {clearing.flows.status for clearing in clearings if not clearing.valid}
    message = explain_gas(case, net, solver, burn)
    if not message and Status.INFEASIBLE not in statuses:
        return Outcome(
            "failed", [f"the market could not be cleared: {listing(sorted(status.value for status in statuses))}"]
        )
    builder = Builder()
    v, _ = add_transport(builder, case, gas_network_of(case), 0.0)
    builder.bound(v.burn, burn, burn)
    proven = not has_choices(case) or solver(builder.finish()).status is Status.INFEASIBLE
    return _no_answer(message or "the gas network cannot carry this burn, by too little to name an element", proven)


def _no_answer(message: str, proven: bool) -> Outcome:
    if proven:
        return Outcome("infeasible", [message])
    return Outcome("failed", [message, "this is proven only for the directions chosen for two-way arcs"])


class Pipeline:
    def __init__(self, case: Case, options: Options, back_end: BackEnd, effort: Effort) -> None:
        self.case, self.options, self.back_end, self.effort = case, options, back_end, effort
        self.solver = back_end.cones
        self.grid = grid_of(case)
        self.dispatcher = Dispatcher(self.grid, "relaxed" if options.network == "ac" else options.network, self.solver)
        self.remarks = [_DIRECTED] * has_choices(case)

    def run(self) -> Outcome:
        case, grid = self.case, self.grid
        if message := cut_off_load(case, grid, gas_network_of(case)):
            return Outcome("infeasible", [message])
        with self.effort.phase("solve"):
            net = directed_network(case, grid, self.solver)
            joint = self.dispatcher.solve(joint_side(net))
        if not joint.solution.usable or joint.solution.violation > MOST_VIOLATION:
            return self._undispatched(net, joint)
        return self._joint(net, joint) if self.options.pricing == "joint" else self._bi_level(net, joint)

    def _undispatched(self, net: GasNetwork, joint: Dispatch) -> Outcome:
        case, status = self.case, joint.solution.status
        if status is Status.UNBOUNDED:
            return Outcome(
                "failed", ["the cost has no lower bound: a generator or well without limits can earn without end"]
            )
        message = explain_infeasible(case, self.grid, net, self.dispatcher.network, self.solver)
        if status is not Status.INFEASIBLE:
            return Outcome(
                "failed",
                [f"the solver found neither a dispatch nor a proof ({status.value})", *[message] * bool(message)],
            )
        return _no_answer(message or _TOO_SLIGHT, self._holds_for_any_directions(self.dispatcher))

    def _joint(self, net: GasNetwork, dispatch: Dispatch) -> Outcome:
        bound = dispatch.solution.bound
        if self.options.network == "ac":
            with self.effort.phase("recover"):
                attempt = recover_ac(self.dispatcher, dispatch, joint_side(net))
            if not attempt.feasible:
                return self._no_ac_point(net, attempt, bound)
            dispatch = attempt.feasible
        whole, markets = GasFlow.read(dispatch.gas[0], dispatch.solution.x), []
        for part in net.markets():
            # On a step the joint duals lie between two prices, so the market says what is paid.
            flow = whole.within(net, part)
            clearing = Clearing(Market(part, self.solver), np.maximum(flow.burn, 0.0), limited=False)
            if not clearing.pricing.usable:
                return Outcome("failed", [_UNCLEARED], bound)
            markets.append(MarketOutcome(part, clearing.node_prices(), flow, flow))
        markets = _with_exact_flows(markets, self.solver, self.effort)
        return Outcome("", self.remarks, bound, self.grid, dispatch, markets)

    def _bi_level(self, net: GasNetwork, joint: Dispatch) -> Outcome:
        effort = self.effort
        markets = [Market(part, self.solver) for part in net.markets()]
        coupled = [market for market in markets if len(market.net.units.row)]
        with effort.phase("solve"):
            incumbent = Incumbent(self.dispatcher, coupled, effort)
            first = incumbent.consider(joint)
            # A market without units adds its fixed well cost to the joint problem, and nothing to this one.
            alone = [market.clear(np.empty(0)) for market in markets if market not in coupled]
            if not first or not all(clearing.valid for clearing in alone):
                return Outcome("failed", [_UNCLEARED])
            bound = self._search(incumbent, joint) if coupled else self._bound_without_gas(joint, bool(alone))
        answer = incumbent.answer
        if not answer and bound == np.inf:
            return _no_answer(explain_price_limits(self.case, first.clearings), not has_choices(self.case))
        if not answer:
            reason = "the search ended without a dispatch whose gas prices lie within price_floor and price_cap"
            return Outcome("failed", [reason, *self.remarks], bound)
        if self.options.network == "ac":
            with effort.phase("recover"):
                attempt, answer = self._ac_answer(net, incumbent, answer)
            if not answer:
                return self._no_ac_point(net, attempt, bound)
        flows = _with_exact_flows([_cleared(clearing) for clearing in answer.clearings + alone], self.solver, effort)
        remarks = self.remarks + _price_limits_met(self.case, answer.clearings, "binds")
        return Outcome("", remarks, bound, self.grid, answer.dispatch, flows)

    def _ac_answer(self, net: GasNetwork, incumbent: Incumbent, relaxed: Answer) -> tuple[AcAttempt, Answer | None]:
        """Hold the relaxed answer's prices. Where the AC equations rule its burn out, also start from the joint one."""
        answers: list[Answer] = []

        def recover(start: Dispatch, gas_side: GasSide) -> AcAttempt:
            attempt = recover_ac(self.dispatcher, start, gas_side)
            if attempt.feasible and (answer := incumbent.priced(attempt.feasible)).objective < np.inf:
                answers.append(answer)
            return attempt

        attempt = recover(relaxed.dispatch, held_side(relaxed.clearings, True, incumbent.penalty))
        held = bool(answers) and all(
            kept_prices(old, new, 1e-4 * abs(relaxed.objective))
            for old, new in zip(relaxed.clearings, answers[0].clearings, strict=True)
        )
        if not held and relaxed.clearings:
            attempt = recover(attempt.feasible or relaxed.dispatch, joint_side(net))
        return attempt, min(answers, key=lambda answer: answer.objective, default=None)

    def _no_ac_point(self, net: GasNetwork, attempt: AcAttempt, bound: float) -> Outcome:
        case = self.case
        if attempt.feasible:
            return Outcome(
                "failed", ["the AC-feasible dispatches found have gas prices beyond the floor or cap"], bound
            )
        capped = Dispatcher(self.grid, "capped", self.solver)
        if capped.solve(joint_side(net)).solution.status is Status.INFEASIBLE:
            message = explain_infeasible(case, self.grid, net, "capped", self.solver) or _TOO_SLIGHT
            return _no_answer(message, self._holds_for_any_directions(capped))
        message = "no AC-feasible dispatch was found, though none is ruled out"
        if attempt.mismatch < np.inf:
            message += f"; the closest missed the AC equations by {attempt.mismatch:.3g} MVA"
        if len(attempt.loose):
            message += (
                f", with power absorbed by branch {listing(case.branches.id[self.grid.branch_rows[attempt.loose]])}"
            )
        return Outcome("failed", [message], bound)

    def _holds_for_any_directions(self, dispatcher: Dispatcher) -> bool:
        """Whether an infeasibility stands however two-way arcs point."""
        if not has_choices(self.case):
            return True
        return (
            dispatcher.solve(transport_side(self.case, gas_network_of(self.case))).solution.status is Status.INFEASIBLE
        )

    def _bound_without_gas(self, joint: Dispatch, has_gas: bool) -> float:
        return (self.dispatcher.solve(lambda *_: []) if has_gas else joint).solution.bound

    def _search(self, incumbent: Incumbent, joint: Dispatch) -> float:
        options, effort, scale = self.options, self.effort, abs(joint.solution.objective)
        effort.restart_clock()
        with effort.stopping_on_ctrl_c():
            if self.back_end.integers and options.method == "misocp":
                run_misocp(incumbent, self.back_end.integers, options.resolution, options.gap, scale, effort)
            else:
                Search(incumbent, options.gap, scale, effort).run()
            incumbent.settle_prices()
        if effort.spent and effort.bound < incumbent.objective - options.gap * abs(incumbent.objective):
            self.remarks.append(
                "the search was interrupted" if effort.interrupted else "the search reached its time limit"
            )
        effort.record(incumbent.objective, effort.bound, scale)
        return effort.bound


def _cleared(clearing: Clearing) -> MarketOutcome:
    flow = GasFlow.read(clearing.market.columns, clearing.flows.x)
    return MarketOutcome(clearing.market.net, clearing.node_prices(), flow, flow)


def _with_exact_flows(markets: list[MarketOutcome], solver: ConeSolver, effort: Effort) -> list[MarketOutcome]:
    with effort.phase("recover"):
        return effort.map(lambda item: replace(item, exact=recover_gas(item.net, item.cleared, solver)), markets)


def _price_limits_met(case: Case, clearings: list[Clearing], verb: str) -> list[str]:
    remarks = []
    for name, sign in (("price_cap", 1.0), ("price_floor", -1.0)):
        nodes = []
        for clearing in clearings:
            net = clearing.market.net
            # Prices come from a slightly smaller burn, so one that has risen to the cap reads a little below it.
            margin = (1e-3 if clearing.is_curved else 1e-6) if clearing.limited else -1e-6
            met = sign * (clearing.node_prices()[net.units.node] - getattr(net, name)) >= -margin
            nodes += case.gas_nodes.id[net.nodes.row[np.unique(net.units.node[met])]].tolist()
        if nodes:
            remarks.append(f"{name} ({getattr(case, name):g}) {verb} at gas node {listing(nodes)}")
    return remarks
