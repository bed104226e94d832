"""Solving, clearing and building."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from oefcore.arrays import Floats
from oefcore.case.case import Case, require_case, system_of
from oefcore.case.spans import without_line_pack
from oefcore.clock import Clock
from oefcore.conic.builder import Builder
from oefcore.conic.program import ConeProgram
from oefcore.elements.commitment.schedule import with_relaxed_commitment
from oefcore.elements.commitment.state import has_open_commitment
from oefcore.errors import CaseError, Fault
from oefcore.formats.own.writer import staged_file
from oefcore.formats.text import user_path
from oefcore.formulations.gas.equations import add_gas
from oefcore.options import Gas, Method, Network, Options, Pricing, Secure, SolverName
from oefcore.problems.call import solve_with
from oefcore.problems.commitment.given import as_option, with_given_commitment
from oefcore.problems.job import Job
from oefcore.problems.least_cost import directed_network
from oefcore.problems.secure import monitor_all_outages
from oefcore.results.folder import check_result_folder
from oefcore.results.result import Result
from oefcore.search.bilevel.misocp import single_level
from oefcore.search.log import SearchLog
from oefcore.solvers.backends import fusion
from oefcore.solvers.choice import Solver
from oefcore.subproblems.dispatch import joint_side
from oefcore.tables.alignment import aligned
from oefcore.tables.columns import MAX_MAGNITUDE


def solve(
    case: Case,
    *,
    network: Network = "soc",
    pricing: Pricing = "market",
    gas: Gas = "conic",
    method: Method = "branch",
    solver: SolverName = "auto",
    gap: float = 1e-4,
    time_limit: float = 60.0,
    total_time_limit: float | None = None,
    resolution: int = 10,
    threads: int | None = None,
    line_pack: bool = True,
    window: int | None = None,
    overlap: int = 0,
    secure: Secure = "listed",
    commitment: Any = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Result:
    """Dispatch the grid while its gas-fired units pay the gas markets' prices.

    One Ctrl-C returns the best checked answer so far. A case with gas tables alone clears its markets.

    Args:
        case: The system, as `load_case` or `Case` gives it.
        network: The grid's model. `soc` approximates AC, `dc` has no losses or voltages, `relaxed` is a lower bound on
            AC, and `ac` meets the AC equations.
        pricing: `market`: the operator pays the markets' prices, and knows that its purchases move them. `joint`: both
            systems at least total cost.
        gas: `conic`: pipes may throttle, as in the market's own model. `exact`: only answers whose gas flow meets the
            Weymouth equation.
        method: `branch` is our own search. `misocp` is the source paper's mixed-integer program, and far slower.
        solver: `auto` is Clarabel, with MOSEK for large programs if licensed. `misocp` needs `mosek` or `scip`.
        gap: The (objective - bound) / |objective| at which to stop.
        time_limit: Seconds of search. With a `window`, for each.
        total_time_limit: Seconds for the whole call, kept to within about one grid solve.
        resolution: Binaries for each unit, at which `misocp` starts.
        threads: All cores if not given. The answer does not depend on it.
        line_pack: False holds each period's gas flow steady.
        window: Solve this many periods at a time, rolling over the horizon.
        overlap: Periods at the end of a window that only look ahead, and are solved again in the next.
        secure: The outages that the dispatch must survive. `listed`: the case's `contingencies`, if it has any.
            `branches`: the loss of each branch. `gas`: of each pipe, compressor and well. `all`: both. Or `none`.
        commitment: Which committable units run. None lets the solve choose. A result, its folder, a DataFrame of
            periods by generators or a dict of lists fixes the schedule. `"relaxed"` lets units be partly on.
        out: Save the result in this folder. Windows are saved there as they end, and the same call resumes.
        progress: Shown on a terminal, unless True or False forces it.
    """
    options = Options(
        network,
        pricing,
        method,
        solver,
        gap,
        time_limit,
        resolution,
        threads,
        gas,
        total_time_limit,
        line_pack,
        window,
        overlap,
        secure=secure,
        commitment=as_option(commitment),
    )
    folder = None if out is None else user_path(out)
    if folder:
        check_result_folder(folder)
    result = solve_with(require_case(case), options, progress, out=folder)[0]
    if folder:
        result.save(folder)
    return result


def clear_gas_market(
    case: Case,
    burn: Any = None,
    *,
    solver: SolverName = "auto",
    gas: Gas = "conic",
    gap: float = 1e-4,
    time_limit: float = 60.0,
    total_time_limit: float | None = None,
    line_pack: bool = True,
) -> Result:
    """Clear each gas market on its own. The result has the gas tables, and its objective is the markets' cost.

    Args:
        case: The system. Its price floor and cap do not apply, and its electrolysers stand still.
        burn: In gas units per hour: one value, one for each row of `case.gas_units`, or a Series by generator. Over
            periods also a row of those for each period. None is no burn.
        solver: `auto`, `clarabel` or `mosek`.
        gas: `conic` lets pipes throttle. `exact` finds the cheapest flow that meets the Weymouth equation.
        gap: The relative gap at which a search over directions or exact flows stops.
        time_limit: Seconds of that search.
        total_time_limit: Seconds for the whole call.
        line_pack: False holds each period's gas flow steady.
    """
    options = Options(
        solver=solver,
        gas=gas,
        gap=gap,
        time_limit=time_limit,
        total_time_limit=total_time_limit,
        line_pack=line_pack,
        secure="none",
    )
    if not len(require_case(case).gas_nodes):
        raise CaseError(f"{case.name} has no gas network to clear")
    return solve_with(case, options, False, _checked_burn(case, burn))[0]


def _checked_burn(case: Case, burn: Any) -> Floats:
    system, ids = system_of(case), case.gas_units.generator
    shape, units = (len(system.hours), len(ids)), np.arange(len(ids))
    try:
        if hasattr(burn, "columns"):  # a frame by period and generator
            burn = {name: burn[name].to_numpy(float) for name in burn.columns}
        rows, given = aligned(burn, ids, units, "", "burn")
        values = np.array(0.0 if given is None else given, float)
        if given is not burn:
            values, stated = np.zeros((*values.shape[1:], len(ids))), values
            values[..., rows] = stated.T
    except (TypeError, ValueError) as error:
        raise (
            error if isinstance(error, CaseError) else CaseError(Fault("", f"must be numbers: {error}", field="burn"))
        ) from None
    if values.shape not in ((), shape[1:], shape, (shape[0] * shape[1],)):
        raise CaseError(Fault("", f"has {values.size} values for {len(ids)} gas units", field="burn"))
    values = values.ravel() if values.size == shape[0] * shape[1] else np.broadcast_to(values, shape).ravel()
    faults = [
        Fault("", message, f"gas unit {name}", "burn")
        for wrong, message in (
            (~((values >= 0) & (values < MAX_MAGNITUDE)), "must be a finite number, 0 or more"),
            ((values > 0) & ~system.active["gas_units"], "must be 0, as the unit is out of service"),
        )
        for name in system.names("gas_units")[wrong]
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
    case: Case,
    *,
    network: Network = "soc",
    pricing: Pricing = "market",
    method: Method = "branch",
    resolution: int = 10,
    line_pack: bool = True,
    secure: Secure = "listed",
    commitment: Any = None,
) -> Program:
    """One unsolved cone program for all periods, with two-way arcs directed as in a joint DC dispatch.

    Args:
        case: The system.
        network: `soc`, `dc` or `relaxed`, as in `solve`.
        pricing: `joint` gives the joint problem, and `market` a single-level form of the bi-level one.
        method: Under market pricing, `branch` gives the root relaxation, and `misocp` the paper's integer program.
        resolution: Binaries for each unit in that program.
        line_pack: False holds each period's gas flow steady.
        secure: The outages to survive, as in `solve`. Where their rows are too many, it warns and writes only those
            that a joint dispatch needs.
        commitment: As in `solve`. While it is left open, the units' states are binary variables.
    """
    options = Options(network, pricing, method, resolution=resolution, line_pack=line_pack, secure=secure)
    if network == "ac":
        raise CaseError('network="ac" is a sequence of programs, not one cone program; its bound is network="relaxed"')
    system, clock = system_of(case) if line_pack else without_line_pack(system_of(case)), Clock(options.time_limit)
    system = with_given_commitment(system, as_option(commitment))
    job = continuous = Job(system, options, Solver("clarabel", clock), SearchLog(clock))
    if has_open_commitment(system):  # the solves that choose directions and rows take no integers
        continuous = Job(with_relaxed_commitment(system), options, job.solver, job.log)
    net = directed_network(continuous)
    if not job.grid.bus_count:
        builder = Builder()
        add_gas(builder, net, net.source_money)
        return Program(builder.finish())
    monitor_all_outages(continuous, joint_side(net))
    job.dispatcher.monitored = replace(job.dispatcher.monitored, further=continuous.dispatcher.monitored.further)
    if pricing == "joint":
        return Program(job.dispatcher.assemble(joint_side(net))[0].finish())
    markets = [market for market in net.markets() if len(market.units.row)]
    return Program(single_level(job.dispatcher, markets, resolution if method == "misocp" else None).program)
