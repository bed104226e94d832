"""The elements' own bounds and rows, such as ramps and levels: which bind, and which cannot be kept at all."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from oefcore.arrays import Flags, Floats
from oefcore.conic.builder import Builder, matrix_term
from oefcore.elements.budgets import EMISSION_CAP
from oefcore.elements.offer import Constraints, Injections
from oefcore.errors import listing
from oefcore.problems.diagnosis.wording import NEAR, SOME, at_limit, binding_limits
from oefcore.solvers.choice import Solver
from oefcore.tables.system import System


def own_limits(system: System, offer: Injections, x: Floats, counted: Flags) -> list[str]:
    """Those on which x lies, among the `counted` variables. Rows through time come first."""
    found = []
    for block in offer.constraints:
        if block.column:
            binds = (block.matrix @ x + block.offset < NEAR) & (abs(block.matrix) @ counted > 0)
            found += at_limit(system, block.table, block.column, block.rows[binds])
    for table, column, rows, at, upper in sorted(offer.bounds, key=lambda bounds: not bounds.upper):
        binds = x[at] > offer.upper[at] - NEAR if upper else x[at] < offer.lower[at] + NEAR
        telling = (offer.lower[at] != 0) | (offer.upper[at] != 0)
        if table == "wells" and not upper:
            telling &= (offer.lower[at] > 0) & (offer.lower[at] < offer.upper[at])
        if (table, column) == ("generators", "p_min"):
            telling &= offer.lower[at] != 0  # an idle generator is in nobody's way
        found += at_limit(system, table, column, rows[binds & telling & counted[at]])
    return found


def with_more_columns(blocks: Sequence[Constraints], count: int) -> tuple[Constraints, ...]:
    """The same rows, over `count` further variables that play no part in them."""
    return tuple(
        block._replace(matrix=sparse.hstack([block.matrix, sparse.csr_array((len(block.rows), count))], format="csr"))
        for block in blocks
    )


def explain_own_rows(system: System, offer: Injections, solver: Solver) -> str:
    """Empty unless some element cannot keep its own limits, whatever the network does."""
    if not offer.constraints:
        return ""
    builder = Builder()
    misses = []
    x = builder.variables("own", len(offer.cost), offer.lower, offer.upper)
    for block in offer.constraints:
        count = len(block.rows)
        short, over = (builder.variables("miss", count, 0.0) for _ in range(2))
        builder.cost(np.append(short, over), 2.0 if block.equal else 1.0)
        terms: Sequence = [matrix_term(block.matrix, x), (short, 1.0), (over, -1.0)]
        add = builder.zero if block.equal else builder.nonnegative
        add(block.name, count, terms, block.offset)
        misses.append((short, over))
    solution = solver(builder.finish())
    if not solution.usable or solution.objective < SOME:
        return ""
    parts = []
    counted = np.zeros(len(x), bool)
    for block, (short, over) in zip(offer.constraints, misses, strict=True):
        missed = solution.x[short] + solution.x[over] > 1e-3 * solution.objective
        if not missed.any():
            continue
        if (block.table, block.column) == EMISSION_CAP:
            counted[block.matrix.indices] = True
            parts.append("the generators cannot keep the emission_cap")
        else:
            counted |= _of_same_elements(system, offer, block.table, block.rows[missed])
            names = listing(system.names(block.table)[block.rows[missed]])
            parts.append(f"{system.layouts[block.table].element} {names} cannot keep its {block.name}")
    return (
        f"whatever the network does, {'; '.join(parts)}. "
        f"{binding_limits(own_limits(system, offer, solution.x[x], counted))}"
    )


def _of_same_elements(system: System, offer: Injections, table: str, rows: np.ndarray) -> Flags:
    """The variables of the elements in these rows, in all periods."""
    flags = np.zeros(len(offer.cost), bool)
    count = system.count(table)
    for (own, _), group in offer.groups.items():
        if own == table:
            flags[group.columns[np.isin(group.rows % count, rows % count)]] = True
    return flags
