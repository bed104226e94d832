"""Solving, clearing and building."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from oefcore.arrays import Floats
from oefcore.case.alignment import aligned
from oefcore.case.case import Case, require_case
from oefcore.case.schema import MAX_MAGNITUDE
from oefcore.conic.builder import Builder
from oefcore.conic.program import ConeProgram
from oefcore.errors import CaseError, Fault
from oefcore.formats.text import user_path
from oefcore.formats.writer import staged_file
from oefcore.methods.dispatch import Dispatcher, joint_side
from oefcore.methods.effort import Effort, core_count
from oefcore.methods.misocp import single_level
from oefcore.methods.pipeline import Pipeline, clear_markets, directed_network
from oefcore.models.gas import add_gas
from oefcore.models.grid import grid_of
from oefcore.options import Options
from oefcore.progress import search_progress
from oefcore.results.assemble import assemble_result
from oefcore.results.result import Result
from oefcore.solvers import choose_back_end, clarabel, fusion


def solve(
    case: Case,
    *,
    network: str = "soc",
    pricing: str = "market",
    method: str = "branch",
    solver: str = "auto",
    gap: float = 1e-4,
    time_limit: float = 60.0,
    resolution: int = 10,
    threads: int | None = None,
    progress: bool | None = None,
) -> Result:
    """Dispatch the grid while its gas-fired units pay the gas markets' prices. docs/interface.md has the options.

    Ctrl-C during the search returns the best answer so far. A case with gas tables alone clears its market.
    """
    options = Options(network, pricing, method, solver, gap, time_limit, resolution, threads)
    return solve_with(require_case(case), options, progress)[0]


def solve_with(case: Case, options: Options, progress: bool | None) -> tuple[Result, bool]:
    """The result, and whether Ctrl-C cut its search short."""
    back_end = choose_back_end(options.solver, options.method == "misocp")
    if not case._topology.active["buses"].any():
        return clear_gas_market(case, solver="mosek" if back_end.name == "mosek" else "clarabel"), False
    with (
        search_progress(progress) as listener,
        Effort(options.time_limit, options.threads or core_count(), listener) as effort,
    ):
        outcome = Pipeline(case, options, back_end, effort).run()
    labels = options.labels(back_end.name)
    return assemble_result(case, outcome, options.gap, effort, **labels), effort.interrupted


def clear_gas_market(case: Case, burn: Any = None, *, solver: str = "auto") -> Result:
    """Clear each gas market on its own. `burn` is in gas units per hour, in the order of `case.gas_units`.

    The result has the gas tables, and its objective is the markets' cost.
    """
    options = Options(solver=solver)
    back_end = choose_back_end(solver, False)
    if not len(require_case(case).gas_nodes):
        raise CaseError(f"{case.name} has no gas network to clear")
    with Effort(np.inf, core_count()) as effort:
        outcome = clear_markets(case, _checked_burn(case, burn), back_end.cones, effort)
    return assemble_result(
        case, outcome, options.gap, effort, network=None, pricing="market", method=None, solver=back_end.name
    )


def _checked_burn(case: Case, burn: Any) -> Floats:
    units = case.gas_units
    rows, given = aligned(burn, units.generator, np.arange(len(units)), "", "burn")
    if given is not burn:
        burn = np.zeros(len(units), object)
        burn[rows] = given
    try:
        values = np.array(0.0 if burn is None else burn, float)
    except (TypeError, ValueError) as error:
        raise CaseError(Fault("", f"must be numbers: {error}", field="burn")) from error
    if values.shape not in ((), (len(units),)):
        raise CaseError(Fault("", f"has {values.size} values for {len(units)} gas units", field="burn"))
    values = np.broadcast_to(values, len(units))
    faults = [
        Fault("", message, f"gas unit {name}", "burn")
        for wrong, message in (
            (~((values >= 0) & (values < MAX_MAGNITUDE)), "must be a finite number, 0 or more"),
            ((values > 0) & ~case._topology.active["gas_units"], "must be 0, as the unit is out of service"),
        )
        for name in units.generator[wrong]
    ]
    if faults:
        raise CaseError(faults)
    return values


@dataclass(frozen=True, repr=False)
class Program:
    """A single-level cone program, unsolved. Its objective is in money per hour; its variables are scaled."""

    _program: ConeProgram

    def to_fusion(self) -> Any:
        """A `mosek.fusion.Model`, for the caller to solve and dispose of. Building it needs no licence."""
        return fusion.to_model(self._program)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write a .ptf, .cbf or .task file."""
        if Path(path).suffix not in fusion.FILE_SUFFIXES:
            raise CaseError(Fault(str(path), f"the name must end in one of {', '.join(fusion.FILE_SUFFIXES)}"))
        with staged_file(user_path(path)) as draft:
            draft.touch()  # so that a bad path is reported as such, not as MOSEK's error
            fusion.write(self._program, draft)

    def __repr__(self) -> str:
        program = self._program
        return (
            f"<Program: {len(program.cost)} variables ({program.integer.sum()} binary), {len(program.offset)} rows "
            f"in {len(program.blocks)} blocks, {len(program.data)} nonzeros>"
        )


def build(
    case: Case, *, network: str = "soc", pricing: str = "market", method: str = "branch", resolution: int = 10
) -> Program:
    """The joint problem; or under market pricing the root relaxation (`branch`) or the paper's program (`misocp`)."""
    Options(network, pricing, method, resolution=resolution)
    if network == "ac":
        raise CaseError('network="ac" is a sequence of cone programs, not one; its first is network="relaxed"')
    grid = grid_of(require_case(case))
    net = directed_network(case, grid, clarabel.solve)
    if not grid.bus_count:
        builder = Builder()
        add_gas(builder, net, net.source_money)
        return Program(builder.finish())
    if pricing == "joint":
        return Program(Dispatcher(grid, network, clarabel.solve).assemble(joint_side(net))[0].finish())
    markets = [market for market in net.markets() if len(market.units.row)]
    return Program(single_level(grid, network, markets, resolution if method == "misocp" else None).program)
