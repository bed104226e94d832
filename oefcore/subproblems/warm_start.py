"""One solve of a grid as the start of the next, which has other limits and another gas side."""

import numpy as np

from oefcore.arrays import Floats, Indices
from oefcore.conic.builder import Builder
from oefcore.conic.program import ConeProgram
from oefcore.formulations.gas.equations import GasColumns
from oefcore.formulations.grid.columns import PowerColumns
from oefcore.formulations.grid.data import Grid
from oefcore.formulations.grid.point import fitted_angles, series_angles
from oefcore.solvers.base import Guess


def start_at(builder: Builder, grid: Grid, v: PowerColumns, old: PowerColumns, x: Floats) -> None:
    for name in ("injection", "u", "p", "q", "loss"):
        builder.start_at(getattr(v, name), x[getattr(old, name)])
    if len(v.theta):
        builder.start_at(v.theta, x[old.theta] if len(old.theta) else fitted_angles(grid, series_angles(grid, old, x)))


def guess_from(program: ConeProgram, v: PowerColumns, before: ConeProgram, old: PowerColumns, known: Floats) -> Guess:
    """The program's start, with the duals `known` from `before` wherever it has the same rows."""
    duals = np.zeros(len(program.offset))
    new_blocks = _grid_blocks(program, v)
    old_blocks = _grid_blocks(before, old)
    for name in v.rows.keys() | old.rows.keys():  # lazy rows, of which each solve has its own choice
        here, of = _take_block(new_blocks, v, name)
        there, old_of = _take_block(old_blocks, old, name)
        if len(of) and len(old_of):
            _, new_places, old_places = np.intersect1d(of, old_of, return_indices=True)
            duals[here[new_places]] = known[there[old_places]]
    for here, there in zip(new_blocks.values(), old_blocks.values(), strict=False):
        if here.shape == there.shape:
            duals[here] = known[there]
    return Guess(np.clip(np.nan_to_num(program.start), program.lower, program.upper), duals)


def _take_block(blocks: dict[int, Indices], v: PowerColumns, name: str) -> tuple[Indices, Indices]:
    """Remove the named block. Returns its rows, and whose they are."""
    nothing = np.empty(0, int)
    rows, of = v.rows.get(name, (nothing, nothing))
    if not len(rows) or int(rows[0]) not in blocks:
        return nothing, nothing
    return blocks.pop(int(rows[0])), of


def carry_burn_duals(duals: Floats, gas: list[GasColumns], known: Floats, old: list[GasColumns], trades: int) -> None:
    """They are what the units pay for gas, whatever the gas side is."""
    by_trade = np.zeros(trades)
    for rows, places in (v.rows["burn"] for v in old):
        by_trade[places] += known[rows]
    for rows, places in (v.rows["burn"] for v in gas):
        duals[rows] = by_trade[places]


def _grid_blocks(program: ConeProgram, v: PowerColumns) -> dict[int, Indices]:
    """By their first row."""
    return {int(rows[0, 0]): rows for _, rows in program.placed_blocks() if rows[0, 0] < v.network_rows.stop}
