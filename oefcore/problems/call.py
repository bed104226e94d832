"""One call: its clock, its solver and its progress, around the method that the case needs."""

from pathlib import Path

from oefcore.arrays import Floats
from oefcore.case.case import Case, system_of
from oefcore.case.spans import without_line_pack
from oefcore.clock import Clock
from oefcore.options import Options
from oefcore.problems.horizon.rolling import roll
from oefcore.problems.horizon.separate import solve_periods
from oefcore.problems.progress import search_progress
from oefcore.results.assemble import result_of
from oefcore.results.result import Result
from oefcore.search.log import DISCARDED, SearchLog
from oefcore.solvers.choice import Solver


def solve_with(
    case: Case, options: Options, progress: bool | None, burn: Floats | None = None, out: Path | None = None
) -> tuple[Result, bool]:
    """The result, and whether Ctrl-C cut it short. With a `burn` by row of gas_units, the markets alone."""
    with (
        Clock(options.time_limit, options.total_time_limit, options.threads) as clock,
        search_progress(progress, clock) as listener,
    ):
        system = system_of(case) if options.line_pack else without_line_pack(system_of(case))
        alone = burn is not None or not system.active["buses"].any()
        solver = Solver(options.solver, clock, options.method == "misocp")
        log = SearchLog(clock, listener)
        if options.window and options.window < len(system.hours):
            figures = roll(case, system, options, solver, log, out)
        else:
            figures = solve_periods(system, options, solver, log, burn)
        if log.history:
            log.show()
        figures.remarks = [*figures.remarks, *[DISCARDED] * log.discarded, *solver.remarks]
        labels = {"network": options.network, "pricing": options.pricing, "method": options.method}
        if alone:
            labels = {"network": None, "pricing": "market", "method": None}  # type: ignore[dict-item]
        return result_of(system, figures, options, log, solver=solver.label, **labels), clock.interrupted
