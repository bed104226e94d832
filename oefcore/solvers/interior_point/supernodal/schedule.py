"""Which parts of a factorisation can run side by side.

A panel is updated only by those below it in the elimination tree. So the small subtrees, the *branches*, are factorised
apart in a first stage. The rest is the *trunk*, which goes level by level, and in each level panel by panel. The stages
do not depend on the number of threads, and neither does the arithmetic.
"""

from typing import NamedTuple

import numpy as np

from oefcore.arrays import Floats, Indices, sum_at
from oefcore.conic.jit import compilable
from oefcore.graphs import grouped
from oefcore.solvers.interior_point.supernodal.panels import Panels, Updates, updates_among

_MOST_JOBS = 8  # of one stage
_LARGEST_BRANCH = 1 / 16  # of all the work
_LEAST_JOB = 4e5  # multiplications; for fewer, waking a thread does not pay
_OVERHEAD = 30  # of a panel or an update, in multiplications
_BLAS_GAIN = 8  # how many times quicker it multiplies a wide panel


class Tasks(NamedTuple):
    """Each applies a span of updates to one panel. A panel's first task loads it, and its last factorises it."""

    panel: Indices
    stage: Indices
    update_starts: Indices
    updates: Updates
    last_stage: Indices  # by panel: its level in the trunk, or 0 in a branch


class Schedule(NamedTuple):
    tasks: Tasks
    stages: list[list[Indices]]  # the jobs of each, and each job's tasks in their order
    branches: list[Indices]  # their panels, in as many jobs
    trunk: Indices  # its panels


def schedule_of(panels: Panels) -> Schedule:
    updates = updates_among(panels)
    count = len(panels.row_starts) - 1
    own_work, update_work = _work(panels, updates)
    work = own_work + sum_at(updates.target, update_work, count)
    level, branch = _levels(_parents(updates, count), work, _LARGEST_BRANCH * work.sum())

    update_stage = np.where(level[updates.target] > 0, level[updates.source] + 1, 0)
    keys = update_stage * count + updates.target
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    task_keys = np.append(np.arange(count), np.unique(keys[keys >= count]))
    stage, panel = np.divmod(task_keys, count)
    update_starts = np.append(np.searchsorted(keys, task_keys), len(keys))
    tasks = Tasks(panel, stage, update_starts, Updates._make(part[order] for part in updates), level)

    task_work = np.diff(np.append(0, np.cumsum(update_work[order]))[update_starts])
    task_work += np.where(stage == level[panel], own_work[panel], 0.0)
    first_jobs = grouped(_job_numbers(sum_at(branch, task_work[:count], count))[branch])
    later_stages = [own + count for own in grouped(stage[count:])]
    stages = [first_jobs, *([own[part] for part in grouped(_job_numbers(task_work[own]))] for own in later_stages)]
    branches = [job[level[job] == 0] for job in first_jobs]
    return Schedule(tasks, _without_idle_waits(stages), branches, np.flatnonzero(level))


def _work(panels: Panels, updates: Updates) -> tuple[Floats, Floats]:
    """Of factorising each panel, and of each update."""
    widths = np.diff(panels.first_columns)
    heights = np.diff(panels.row_starts)
    depths = np.maximum(widths / _BLAS_GAIN, 1.0)
    areas = (heights[updates.source] - updates.start) * (updates.end - updates.start)
    return _OVERHEAD + heights * widths * widths / 2, _OVERHEAD + areas * depths[updates.source]


def _parents(updates: Updates, count: int) -> Indices:
    """A panel's parent is the first that it updates; -1 for a root."""
    firsts = np.flatnonzero(np.diff(updates.source, prepend=-1))
    parents = np.full(count, -1)
    parents[updates.source[firsts]] = updates.target[firsts]
    return parents


def _levels(parents: Indices, work: Floats, largest_branch: float) -> tuple[Indices, Indices]:
    return climb_tree.compiled()(parents, work.copy(), largest_branch)


@compilable
def climb_tree(parents: Indices, work: Floats, largest_branch: float) -> tuple[Indices, Indices]:
    """By panel: its level, and the root of its branch. `work` becomes that of each whole subtree."""
    count = len(parents)
    for number in range(count):
        if parents[number] >= 0:
            work[parents[number]] += work[number]
    level = np.zeros(count, np.int64)
    for number in range(count):
        parent = parents[number]
        if parent >= 0 and work[parent] > largest_branch:
            level[parent] = max(level[parent], level[number] + 1)
    branch = np.empty(count, np.int64)
    for number in range(count - 1, -1, -1):
        parent = parents[number]
        branch[number] = branch[parent] if parent >= 0 and level[parent] == 0 else number
    return level, branch


def _job_numbers(work: Floats) -> Indices:
    """Shares out the items in runs of about equal work."""
    jobs = int(np.clip(work.sum() / _LEAST_JOB, 1, _MOST_JOBS))
    middles = np.cumsum(work) - work / 2
    return np.minimum(jobs * middles / work.sum(), jobs - 1).astype(int)


def _without_idle_waits(stages: list[list[Indices]]) -> list[list[Indices]]:
    """A run of stages with one job each becomes a single job."""
    runs: list[list[list[Indices]]] = []
    for jobs in stages:
        if runs and len(jobs) == len(runs[-1][-1]) == 1:
            runs[-1].append(jobs)
        else:
            runs.append([jobs])
    return [run[0] if len(run) == 1 else [np.concatenate([job for (job,) in run])] for run in runs]
