"""One file per back end, and the choice between them."""

from typing import NamedTuple

from oefcore.errors import CaseError, SetupError, require
from oefcore.solvers import clarabel, fusion, scip
from oefcore.solvers.base import ConeSolver, IntegerSolver


class BackEnd(NamedTuple):
    name: str
    cones: ConeSolver
    integers: IntegerSolver | None


def choose_back_end(name: str, needs_integers: bool) -> BackEnd:
    if name == "auto":
        name = "mosek" if not fusion.licence_problem() else "scip" if needs_integers else "clarabel"
    if name == "mosek":
        if problem := fusion.licence_problem():
            raise SetupError(
                f"MOSEK cannot run: {problem}. Trial and free academic licences are at mosek.com; "
                'or use Clarabel, which needs none: solver="clarabel"'
            )
        return BackEnd(name, fusion.solve, fusion.solve_integer)
    if needs_integers != (name == "scip"):
        raise CaseError(
            'method="misocp" runs on solver "mosek" or "scip", and method="branch" on "mosek" or "clarabel"'
        )
    if name == "scip":
        require("pyscipopt", "scip")
    return BackEnd(name, clarabel.solve, scip.solve_integer if needs_integers else None)
