"""Flows, loadings and angles at a point of a solved program."""

import numpy as np

from oefcore.arrays import Array, Floats, sum_at
from oefcore.conic.gram import gram_solver
from oefcore.formulations.grid.columns import PowerColumns
from oefcore.formulations.grid.data import Grid
from oefcore.formulations.grid.equations import ALL, Terms, angle_across, end_flows, series_product, voltage_product


def evaluate(terms: Terms, x: Floats) -> Floats:
    return np.sum([values * x[columns] for columns, values in terms], axis=0)


def branch_flows(grid: Grid, v: PowerColumns, x: Floats) -> list[Floats]:
    """The values of `end_flows` at a point."""
    if not v.has_voltages:
        return [x[v.p], np.zeros(len(v.p)), -x[v.p], np.zeros(len(v.p))]
    return [evaluate(terms, x) for terms in end_flows(grid, v)]


def branch_loading(grid: Grid, v: PowerColumns, x: Floats) -> Floats:
    p_from, q_from, p_to, q_to = branch_flows(grid, v, x)
    return np.maximum(np.hypot(p_from, q_from), np.hypot(p_to, q_to)) / grid.rating


def branch_products(grid: Grid, v: PowerColumns, x: Floats) -> Array:
    """W of each branch, complex."""
    real = evaluate(voltage_product(grid, v, ALL, 1.0, 0.0), x)
    imaginary = evaluate(voltage_product(grid, v, ALL, 0.0, 1.0), x)
    return real + 1j * imaginary


def branch_angles(grid: Grid, v: PowerColumns, x: Floats) -> Floats:
    """The angle that limits apply to: that of the buses or that of W, as the network model has it."""
    return evaluate(angle_across(grid, v), x) if v.limits_bus_angles else np.angle(branch_products(grid, v, x))


def fitted_angles(grid: Grid, across: Floats) -> Floats:
    """The bus angles that best fit those across the branches: exactly on a radial grid."""
    angles = np.zeros(grid.bus_count)
    free = ~grid.is_reference
    if grid.branch_count and free.any():
        root_weight = np.where((grid.r == 0) & (grid.x == 0), 1e-6, grid.z) ** -0.5
        buses = np.append(grid.start, grid.end)
        kept = free[buses]
        rows = (np.cumsum(free) - 1)[buses[kept]]
        branches = np.tile(np.arange(grid.branch_count), 2)[kept]
        values = np.append(root_weight, -root_weight)[kept]
        count = int(np.count_nonzero(free))
        right = sum_at(rows, values * (root_weight * across)[branches], count)
        angles[free] = gram_solver(rows, branches, values, count)(right)
    return angles


def series_angles(grid: Grid, v: PowerColumns, x: Floats) -> Floats:
    """The angle across each branch that its own flow implies, shift included."""
    re, im = (evaluate(series_product(grid, v, ALL, *part), x) for part in ((1.0, 0.0), (0.0, 1.0)))
    return np.arctan2(im, re) + grid.shift
