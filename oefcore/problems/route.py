"""One system, solved as one program."""

from oefcore.arrays import Floats
from oefcore.clock import StoppedError
from oefcore.problems.bilevel import BiLevel
from oefcore.problems.diagnosis.system import cut_off_load
from oefcore.problems.job import Job
from oefcore.problems.joint import solve_joint
from oefcore.problems.markets import clear_markets
from oefcore.results.outcome import Outcome


def run(job: Job, burn: Floats | None = None) -> Outcome:
    """With a scaled `burn`, or without a grid, the markets alone."""
    try:
        if burn is not None or not job.grid.bus_count:
            return clear_markets(job, 0.0 * job.net.units.burn_per_mw if burn is None else burn)
        if message := cut_off_load(job.system, job.grid, job.net):
            return Outcome("infeasible", [message])
        return solve_joint(job) if job.options.pricing == "joint" or not job.net.node_count else BiLevel(job).run()
    except StoppedError:
        return Outcome("failed", [f"{job.clock.reason} before there was a checked answer"], job.log.bound)
