"""Which trial points the local solver accepts: the filter of Wächter and Biegler (2006, section 2.3)."""

from typing import NamedTuple

import numpy as np

_MOST_GROWTH = 1e3  # of the infeasibility, over the start's
_INFEASIBILITY_MARGIN = 1e-5  # the share by which a step must lower it
_OBJECTIVE_MARGIN = 1e-8  # times the infeasibility, or in Armijo's rule times the predicted descent
_NEARLY_FEASIBLE = 1e-4  # θ_min
_DESCENT_POWER = 2.3  # s_φ
_INFEASIBILITY_POWER = 1.1  # s_θ
_FEASIBLE_NOISE = 1e-9  # of the objective, between two feasible points
_ROUNDING = 1e-14


class Merit(NamedTuple):
    infeasibility: float  # the 1-norm of the rows' residuals
    objective: float  # with the barrier terms


class Filter:
    """The merits of earlier points. A new point must beat each in one respect. Below `feasible`, rows hold."""

    def __init__(self, first_infeasibility: float, feasible: float) -> None:
        self._worst = _MOST_GROWTH * max(1.0, first_infeasibility)
        self._feasible = feasible
        self._entries: list[Merit] = []

    def clear(self) -> None:
        self._entries = []

    def is_far_off(self, trial: Merit) -> bool:
        return not (trial.infeasibility < self._worst and np.isfinite(trial.objective))

    def accepts(self, trial: Merit, current: Merit, descent: float) -> bool:
        """`descent` is the change in the objective that the step predicts. An accepted step may add to the filter."""
        if self.is_far_off(trial):
            return False
        both_feasible = max(trial.infeasibility, current.infeasibility) < self._feasible
        if both_feasible and trial.objective <= current.objective + _FEASIBLE_NOISE * (1 + abs(current.objective)):
            return True
        if any(trial.infeasibility >= old.infeasibility and trial.objective >= old.objective for old in self._entries):
            return False
        if _aims_at_objective(current.infeasibility, descent):
            return trial.objective <= current.objective + _OBJECTIVE_MARGIN * descent + _ROUNDING * abs(
                current.objective
            )
        more_feasible = trial.infeasibility <= (1 - _INFEASIBILITY_MARGIN) * current.infeasibility
        cheaper = trial.objective <= current.objective - _OBJECTIVE_MARGIN * current.infeasibility
        if more_feasible or cheaper:
            self._entries.append(current)
        return more_feasible or cheaper


def _aims_at_objective(infeasibility: float, descent: float) -> bool:
    """Their switching condition, under which a step must lower the objective."""
    if descent >= 0 or infeasibility >= _NEARLY_FEASIBLE:
        return False
    return bool(np.power(-descent, _DESCENT_POWER) > infeasibility**_INFEASIBILITY_POWER)
