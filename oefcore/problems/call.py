"""One call: its clock, its solver and its progress, around the route that the case takes."""

from math import inf
from pathlib import Path

from oefcore.arrays import Floats
from oefcore.case.case import Case, system_of
from oefcore.case.spans import without_line_pack
from oefcore.clock import Clock, StoppedError
from oefcore.cores import single_threaded_blas
from oefcore.options import Options
from oefcore.problems.commitment.given import with_given_commitment
from oefcore.problems.memory import met_shortage
from oefcore.problems.progress import search_progress
from oefcore.problems.route import solve_horizon
from oefcore.results.assemble import Figures, result_of
from oefcore.results.result import Result
from oefcore.search.log import DISCARDED, SearchLog
from oefcore.solvers.choice import Solver


def solve_with(
    case: Case, options: Options, progress: bool | None, burn: Floats | None = None, out: Path | None = None
) -> tuple[Result, bool]:
    """The result, and whether Ctrl-C cut it short. With a `burn` by row of gas_units, the markets alone."""
    with (
        single_threaded_blas(),
        Clock(options.time_limit, options.total_time_limit, options.threads) as clock,
        search_progress(progress, clock) as listener,
    ):
        system = system_of(case) if options.line_pack else without_line_pack(system_of(case))
        system = with_given_commitment(system, options.commitment)
        solver = Solver(options.solver, clock, needs_integers=options.method == "misocp")
        log = SearchLog(clock, listener)
        try:
            figures = solve_horizon(case, system, options, solver, log, burn, out)
        except StoppedError:
            figures = Figures("failed", [f"{clock.reason} before there was a checked answer"], -inf)
        except MemoryError:
            figures = Figures("failed", [met_shortage(system, options)], -inf)
        if log.history:
            log.show()

        remarks = list(figures.remarks)
        if log.discarded:
            remarks.append(DISCARDED)
        figures.remarks = remarks + solver.remarks
        markets_alone = burn is not None or not system.active["buses"].any()
        labels = _labels(options, markets_alone)
        return result_of(system, figures, options, log, solver=solver.label, **labels), clock.interrupted


def _labels(options: Options, markets_alone: bool) -> dict[str, str | None]:
    if markets_alone:
        return {"network": None, "pricing": "market", "method": None}
    return {"network": options.network, "pricing": options.pricing, "method": options.method}
