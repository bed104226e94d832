"""The paper's method: one mixed-integer cone program, handed whole to the solver, then repaired and re-priced."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from oefcore.arrays import Floats, Indices
from oefcore.conic.builder import Builder
from oefcore.conic.program import ConeProgram, Status, extend
from oefcore.errors import CaseError
from oefcore.methods.effort import Effort
from oefcore.methods.incumbent import Incumbent
from oefcore.methods.master import couple
from oefcore.models.envelopes import Relaxation
from oefcore.models.gas_network import GasNetwork
from oefcore.models.grid import Grid
from oefcore.models.piecewise import Pieces, piecewise_envelopes
from oefcore.models.power import add_power
from oefcore.options import FINEST_RESOLUTION
from oefcore.solvers.base import IntegerSolver

_REFINEMENT = 4


@dataclass(frozen=True, eq=False)
class SingleLevel:
    program: ConeProgram
    burns: list[Indices]
    pieces: Pieces | None


def single_level(grid: Grid, network: str, markets: Sequence[GasNetwork], resolution: int | None) -> SingleLevel:
    """The grid, and each market's primal rows, dual rows, strong duality and envelopes; piecewise with a resolution."""
    builder = Builder()
    add_power(builder, grid, network)
    if not markets:
        return SingleLevel(builder.finish(), [], None)
    relaxations = [Relaxation(net) for net in markets]
    programs = [item.program(item.whole_box() or item.untouched_box()) for item in relaxations]
    program, starts = couple(grid, builder.finish(), relaxations, programs)
    shifted = [(item.columns, item.net.units.node, start) for item, start in zip(relaxations, starts, strict=False)]
    burns = [v.gas.burn + start for v, _, start in shifted]
    if resolution is None:
        return SingleLevel(program, burns, None)
    bill = np.concatenate([v.bill + start for v, _, start in shifted])
    price = np.concatenate([v.price[node] + start for v, node, start in shifted])
    burn = np.concatenate(burns)
    if not np.isfinite(program.upper[burn]).all():
        raise CaseError('method="misocp" needs a p_max for every gas-fired unit')
    builder = Builder()
    builder.variables(len(program.cost))
    pieces = piecewise_envelopes(builder, bill, price, burn, program.lower, program.upper, resolution)
    return SingleLevel(extend(program, builder.finish()), burns, pieces)


def run_misocp(
    incumbent: Incumbent, solve: IntegerSolver, resolution: int, gap: float, scale: float, effort: Effort
) -> None:
    """Improve the incumbent, refining the pieces until the gap is met. The bound goes to `effort`."""
    dispatcher, markets, bound = incumbent.dispatcher, incumbent.markets, -np.inf

    def tolerance() -> float:
        return gap * (abs(incumbent.objective) if incumbent.answer else scale)

    while True:
        model = single_level(dispatcher.grid, dispatcher.network, [market.net for market in markets], resolution)
        if bound == -np.inf:  # without its binaries it already gives a bound, should time run out
            root = dispatcher.solver(replace(model.program, integer=np.zeros_like(model.program.integer)))
            bound = root.bound
            if root.usable and bound < incumbent.objective - tolerance():
                _repair(incumbent, [root.x[columns] for columns in model.burns], resolution, tolerance())
            effort.record(incumbent.objective, bound, scale)
        if effort.spent or bound >= incumbent.objective - tolerance():
            return
        found = solve(model.program, _start(model, incumbent), tolerance() / 4, effort.seconds_left)
        effort.nodes += found.iterations
        if len(found.x) and incumbent.objective > found.objective + tolerance() / 4:
            _repair(incumbent, [found.x[columns] for columns in model.burns], resolution, tolerance())
        # A bound above a checked answer is the solver's rounding, and proves nothing.
        if found.bound <= incumbent.objective + max(tolerance(), 1e-5 * scale):
            bound = max(bound, found.bound)
        effort.record(incumbent.objective, bound, scale)
        if (
            found.status is not Status.SOLVED
            or resolution >= FINEST_RESOLUTION
            or bound >= incumbent.objective - tolerance()
        ):
            return
        resolution = min(resolution + _REFINEMENT, FINEST_RESOLUTION)


def _repair(incumbent: Incumbent, burns: list[Floats], resolution: int, tolerance: float) -> None:
    """Hold the prices at a relaxed burn, and at smaller ones, since it may overshoot the step whose price it claims."""
    for share in (1.0, *(1 - 2.0**-k for k in range(resolution - 1, 0, -2))):
        clearings = [market.clear(burn * share) for market, burn in zip(incumbent.markets, burns, strict=True)]
        if all(clearing.pricing.usable for clearing in clearings) and not incumbent.effort.interrupted:
            estimate, clearings = incumbent.polish(np.inf, clearings, tolerance)
            if estimate < incumbent.objective - tolerance / 50:
                incumbent.hold(clearings, tolerance)


def _start(model: SingleLevel, incumbent: Incumbent) -> Floats | None:
    """The binaries of the best answer, completed by one cone solve."""
    if not incumbent.answer or not model.pieces:
        return None
    program, digits = model.program, model.pieces.digits
    lower, upper = program.lower.copy(), program.upper.copy()
    burn = np.concatenate([clearing.burn for clearing in incumbent.answer.clearings])
    lower[digits] = upper[digits] = model.pieces.digits_at(burn)
    completed = incumbent.dispatcher.solver(
        replace(program, lower=lower, upper=upper, integer=np.zeros_like(program.integer))
    )
    return completed.x if completed.usable else np.where(program.integer, lower, np.nan)
