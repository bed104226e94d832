"""The polynomial and piecewise costs of a net."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from oefcore.arrays import Floats
from oefcore.errors import CaseError, Fault
from oefcore.formats.pandapower.frames import Reading, numbers

CONSUMERS = ("load", "storage")  # their p and q are what they draw
_SQUARES = {"cost_quadratic": "cp2_eur_per_mw2", "q_cost_quadratic": "cq2_eur_per_mvar2"}
_SLOPES = {"cost_linear": "cp1_eur_per_mw", "q_cost_linear": "cq1_eur_per_mvar"}
_CONSTANTS = ("cp0_eur", "cq0_eur")
_TERMS = (*_CONSTANTS, *_SLOPES.values(), *_SQUARES.values())


def _polynomials(reading: Reading, table: str, frame: Any) -> Any:
    """A row of `poly_cost` for each row of `frame`."""
    rows = reading.net.poly_cost[reading.net.poly_cost.et == table].set_index("element")
    if rows.index.has_duplicates:
        element = f"{table} {rows.index[rows.index.duplicated()][0]}"
        raise CaseError(Fault(reading.file, "has more than one cost", element, "poly_cost"))
    return rows.reindex(frame.index)


def unit_costs(reading: Reading, table: str, frame: Any) -> dict[str, Floats]:
    """The generators' cost columns. Their output is the negative of what a consumer draws."""
    rows = _polynomials(reading, table, frame)
    sign = -1 if table in CONSUMERS else 1
    costs = {column: sign * numbers(rows, name, 0) for column, name in _SLOPES.items()}
    costs |= {column: numbers(rows, name, 0) for column, name in _SQUARES.items()}
    costs["cost_fixed"] = numbers(rows, "cp0_eur", 0) + numbers(rows, "cq0_eur", 0)
    if table in CONSUMERS:
        # pandapower's OPF turns the sign of these terms. Of the two readings of a square, only one is convex.
        for name in (*_CONSTANTS, *_SQUARES.values()):
            kept = numbers(rows, name, 0) != 0 if name in _CONSTANTS else numbers(rows, name, 0) > 0
            reading.note(f"poly_cost's {name} keeps its sign, which pandapower's OPF turns", table, frame, kept)
        costs |= {column: abs(costs[column]) for column in _SQUARES}
    return costs


def dc_line_costs(reading: Reading) -> Floats:
    """Per MWh at the from end."""
    lines = reading.net.dcline
    rows = _polynomials(reading, "dcline", lines)
    for name in _TERMS:
        if name != "cp1_eur_per_mw":
            reading.note(f"poly_cost's {name} is left out", "dcline", lines, numbers(rows, name, 0) != 0)
    return numbers(rows, "cp1_eur_per_mw", 0)


def cost_points(reading: Reading, ids: Mapping[tuple[str, int], str]) -> list[dict[str, Any]]:
    """`ids` names the generator that each dispatched element became."""
    points = []
    for row in reading.net.pwl_cost.itertuples():
        if (row.et, row.element) in ids:
            own = {"generator": ids[row.et, row.element], "reactive": row.power_type == "q"}
            points += [own | {"output": x, "cost": y} for x, y in zip(*_curve(reading, row), strict=True)]
    return points


def _curve(reading: Reading, row: Any) -> tuple[Floats, Floats]:
    """Each piece is a start, an end and a slope. The first, extended, costs nothing at no output."""
    start, end, slope = np.array(row.points, float).T
    element = f"{row.et} {row.element}"
    if not np.allclose(start[1:], end[:-1]):
        raise CaseError(Fault(reading.file, "each piece must start where the last one ends", element, "pwl_cost"))
    outputs = np.append(start[0], end)
    costs = np.cumsum(np.append(start[0] * slope[0], (end - start) * slope))
    if row.et not in CONSUMERS:
        return outputs, costs
    # pandapower's OPF turns the sign of a consumer's costs, not of its power. Only one of the readings is convex.
    if (np.diff(slope) <= 0).all():
        return outputs, -costs
    what = f"the points of pwl_cost are power drawn, where pandapower's OPF takes them as fed in, for {element}"
    reading.draft.left_out(reading.file, what)
    return -outputs, costs


def note_other_costs(reading: Reading, ids: Mapping[tuple[str, int], str]) -> None:
    """Name the costs that do not count here, and those that count here but not in pandapower."""
    net = reading.net
    for table in ("poly_cost", "pwl_cost"):
        elements = [key for key in zip(net[table].et, net[table].element, strict=True) if key not in ids]
        names = [f"{kind} {index}" for kind, index in elements if (table, kind) != ("poly_cost", "dcline")]
        what = f"{table} is left out for elements other than external grids, gens and what is controllable"
        reading.draft.left_out(reading.file, what, names)
    given = [name for name in _TERMS if numbers(net.poly_cost, name, 0).any()]
    if len(net.pwl_cost):
        terms = [name for name in given if name != "cp1_eur_per_mw"]
        what = "beside a pwl_cost, pandapower's OPF drops or refuses these terms of poly_cost, which count here"
        reading.draft.left_out(reading.file, what, terms)
    elif "cq0_eur" in given:
        what = "poly_cost's cq0_eur is a fixed cost here; rundcopp drops it, as does runopp without other costs of q"
        reading.draft.left_out(reading.file, what)
