"""From a problem's outcome to figures, with its bound held against the objective that the tables add up to."""

from dataclasses import replace

from oefcore.problems.job import Job
from oefcore.results.assemble import Figures, figures_of
from oefcore.results.outcome import Outcome

_ROUNDING = 1e-7  # of the job's money scale
_NEAR_ZERO = 1e-6  # likewise: next to a smaller objective, a relative gap would only measure the solver's rounding


def checked_figures(job: Job, outcome: Outcome) -> Figures:
    """Every answer passes through here, and so every bound through `SearchLog.accepted`."""
    figures = figures_of(job.system, outcome, job.options)
    if figures.verdict:
        return figures
    objective = float(figures.costs["objective"] @ job.system.timeline.weighted_hours)
    scale = job.money_scale
    bound = job.log.accepted(objective, outcome.bound, scale, outcome.allowance)
    if abs(objective) < _NEAR_ZERO * scale and objective - bound < _ROUNDING * scale:
        bound = objective
    return replace(figures, bound=bound)
