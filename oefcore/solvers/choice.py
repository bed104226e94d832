"""Which back end takes each program of a call."""

from dataclasses import dataclass

from oefcore.arrays import Floats
from oefcore.clock import Clock
from oefcore.conic.program import ConeProgram, Solution, Status
from oefcore.errors import CaseError, SetupError, require
from oefcore.solvers.backends import clarabel, fusion, licence, scip
from oefcore.solvers.base import Accuracy, Guess
from oefcore.solvers.interior_point import condensed, local

# Nonzeros. Writing a program into Fusion takes some milliseconds whatever its size, as long as Clarabel needs for all
# of a smaller one.
WORTH_MOSEK = 30_000
_STOPPABLE = 20_000  # nonzeros; smaller solves are let finish, since checking an answer needs them
_STOPPABLE_PRICES = 100_000  # the same for clearings


@dataclass(eq=False)
class Solver:
    """Call it with a program. One with smooth terms gets a local optimum, and no bound."""

    name: str
    clock: Clock
    needs_integers: bool = False

    def __post_init__(self) -> None:
        self.remarks: list[str] = []
        self.ran_highs = False
        self._ran: set[str] = set()
        if self.name == "mosek" and (problem := licence.problem(self.clock)):
            raise _no_mosek(problem)
        if self.name in ("clarabel", "scip") and self.needs_integers != (self.name == "scip"):
            raise CaseError(
                'method="misocp" runs on solver "mosek" or "scip", and method="branch" on "mosek" or "clarabel"'
            )
        if self.needs_integers and not self.prefers_mosek(WORTH_MOSEK):
            require("pyscipopt", "scip")

    @property
    def label(self) -> str:
        """What ran. "clarabel" covers our own interior-point methods, and "scip" its continuous solves too."""
        ran = self._ran - {"clarabel"} if "scip" in self._ran else set(self._ran)
        if self.ran_highs:
            ran.add("highs")
        return "+".join(name for name in ("highs", "mosek", "scip", "clarabel") if name in ran) or "none"

    def __call__(
        self, program: ConeProgram, accuracy: Accuracy = Accuracy.NORMAL, near: Guess | None = None
    ) -> Solution:
        if program.integer.any():
            raise ValueError("a continuous solver would relax this program's integers")
        if program.smooth:
            return local.solve(program, self.clock.checkpoint, self.clock.map)
        stoppable = len(program.data) > (_STOPPABLE_PRICES if accuracy is Accuracy.PRICES else _STOPPABLE)
        if stoppable:
            self.clock.checkpoint()
        solution = None
        if self.prefers_mosek(len(program.data)):
            try:
                solution = fusion.solve(program, accuracy, self.clock.threads, self.clock if stoppable else None)
            except licence.LicenceError as error:
                self._lose_mosek(error)
        if solution and (self.name == "mosek" or solution.status is not Status.FAILED):
            self._ran.add("mosek")
        else:
            self._ran.add("clarabel")
            solution = self._embedded(program, accuracy, self.clock if stoppable else None, near)
        if solution.status is Status.STOPPED:
            self.clock.checkpoint()
        return solution

    def _embedded(self, program: ConeProgram, accuracy: Accuracy, clock: Clock | None, near: Guess | None) -> Solution:
        checkpoint = clock.checkpoint if clock else lambda: None
        quick = condensed.attempt(program, accuracy, checkpoint, near, self.clock.map)
        return quick or clarabel.solve(program, accuracy, clock)

    def integers(self, program: ConeProgram, start: Floats | None, gap: float) -> Solution:
        """`start` may hold NaN where it gives no value; `gap` is absolute."""
        if self.prefers_mosek(WORTH_MOSEK):
            try:
                solution = fusion.solve_integer(program, start, gap, self.clock)
                self._ran.add("mosek")
                return solution
            except licence.LicenceError as error:
                self._lose_mosek(error)
        self._ran.add("scip")
        return scip.solve_integer(program, start, gap, self.clock)

    def prefers_mosek(self, nonzeros: int) -> bool:
        if self.name != "auto" or nonzeros < WORTH_MOSEK or self.remarks:
            return self.name == "mosek"
        if (problem := licence.problem(self.clock, licence.PATIENCE_SECONDS)) == licence.SILENT:
            self.remarks = [f"MOSEK was not used, as {problem}"]
        return not problem

    def _lose_mosek(self, error: licence.LicenceError) -> None:
        if self.name == "mosek":
            raise _no_mosek(str(error)) from error
        self.remarks = [f"MOSEK was given up during the solve, as {error}"]


def _no_mosek(problem: str) -> SetupError:
    return SetupError(
        f"MOSEK cannot run: {problem}. Trial and free academic licences are at mosek.com; "
        'or use Clarabel, which needs none: solver="clarabel"'
    )
