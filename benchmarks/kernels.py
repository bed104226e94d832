"""What the numba kernels gain over the same work in numpy and scipy."""

from collections.abc import Callable
from timeit import repeat
from typing import Any

import numpy as np
from scipy import sparse

import oefcore
from benchmarks.contenders import warm_oefcore
from benchmarks.report import Report
from benchmarks.speed import LARGE
from oefcore.case.case import system_of
from oefcore.conic import kernels
from oefcore.conic.builder import Builder
from oefcore.conic.program import NONNEGATIVE, ConeProgram
from oefcore.formulations.gas.network import gas_network_of
from oefcore.formulations.grid.data import grid_of
from oefcore.formulations.grid.models import SOC, add_power
from oefcore.formulations.kkt.relaxation import SteadyRelaxation


def _columns_by_numba(program: ConeProgram) -> Any:
    matrix, bounds = (program.indptr, program.indices, program.data), (program.lower, program.upper)
    _, live, offset, used = kernels.live_rows(*matrix, program.offset, program.kinds, *bounds)
    return kernels.standard_form(*matrix, offset, np.flatnonzero(live), np.flatnonzero(used), *bounds)


def _columns_by_scipy(program: ConeProgram) -> Any:
    """Fixed variables and idle inequalities out, bounds in, and all as compressed columns."""
    free, matrix = program.lower < program.upper, program.matrix
    offset, rest = program.offset + matrix @ np.where(free, 0.0, program.lower), matrix[:, free]
    rest.eliminate_zeros()
    lower, upper = program.lower[free], program.upper[free]
    least = rest.maximum(0) @ lower + rest.minimum(0) @ upper + offset
    live = (program.kinds != NONNEGATIVE) | ~(least >= 0)
    identity = sparse.eye_array(int(free.sum()), format="csr")
    return sparse.vstack([-rest[live], -identity[np.isfinite(lower)], identity[np.isfinite(upper)]]).tocsc()


def _sweep_by_numpy(program: ConeProgram, row: np.ndarray, linear: np.ndarray) -> Any:
    """One pass of bound propagation over the linear rows, of which a box needs a dozen or more."""
    data, columns, row = program.data[linear], program.indices[linear], row[linear]
    lower, upper = np.maximum(program.lower, -1e9), np.minimum(program.upper, 1e9)
    ends = data * lower[columns], data * upper[columns]
    small, big = np.minimum(*ends), np.maximum(*ends)
    low, high = ((own - (np.bincount(row, own)[row] + program.offset[row])) / data for own in (big, small))
    np.maximum.at(lower, columns, np.minimum(low, high))
    np.minimum.at(upper, columns, np.maximum(low, high))
    return lower, upper


def numba(report: Report) -> None:
    """the numba kernels, against numpy and scipy"""
    warm_oefcore()
    case, builder = oefcore.load_case(LARGE), Builder()
    add_power(builder, grid_of(system_of(case)), SOC)
    (rows, columns, values), shape = builder.triplets(), (builder.row_count, builder.column_count)
    relaxation = SteadyRelaxation(gas_network_of(system_of(case)).markets()[0])
    template, box = relaxation.template, relaxation.whole_box()
    assert box
    grid, node = builder.finish(), relaxation.program(box)
    row = np.repeat(np.arange(len(template.offset)), np.diff(template.indptr))
    linear = template.kinds[row] <= NONNEGATIVE
    jobs: list[tuple[str, Callable[[], Any], Callable[[], Any]]] = [
        (
            "triplets to compressed rows, 1354 buses",
            lambda: kernels.compress_rows(rows, columns, values, *shape),
            lambda: sparse.coo_array((values, (rows, columns)), shape=shape).tocsr().eliminate_zeros(),
        ),
        (
            "presolve to compressed columns, 1354 buses",
            lambda: _columns_by_numba(grid),
            lambda: _columns_by_scipy(grid),
        ),
        (
            "presolve to compressed columns, one market's node",
            lambda: _columns_by_numba(node),
            lambda: _columns_by_scipy(node),
        ),
        (
            "a node's box: all rules to a fixed point, against 12 passes over the linear rows",
            relaxation.whole_box,
            lambda: [_sweep_by_numpy(template, row, linear) for _ in range(12)],
        ),
    ]
    table = []
    for name, *functions in jobs:
        ours, plain = (1e3 * min(repeat(function, number=1, repeat=30)) for function in functions)
        table.append({"name": name, "numba ms": ours, "numpy ms": plain, "gain": plain / ours})
    report.table("What numba gains", table)
