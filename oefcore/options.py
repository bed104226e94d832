"""The options of a solve, checked once."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from oefcore.errors import CaseError, Fault

CHOICES = {
    "network": ("soc", "dc", "relaxed", "ac"),
    "pricing": ("market", "joint"),
    "method": ("branch", "misocp"),
    "solver": ("auto", "mosek", "clarabel", "scip"),
}
FINEST_RESOLUTION = 24  # beyond this a piece is thinner than the solvers' tolerances


@dataclass(frozen=True)
class Options:
    network: str = "soc"
    pricing: str = "market"
    method: str = "branch"
    solver: str = "auto"
    gap: float = 1e-4
    time_limit: float = 60.0
    resolution: int = 10
    threads: int | None = None

    def labels(self, solver: str) -> dict[str, Any]:
        """What a result says of how it was solved, once the solver is chosen."""
        return {"network": self.network, "pricing": self.pricing, "method": self.method, "solver": solver}

    def __post_init__(self) -> None:
        rules = {name: (getattr(self, name) in known, f"one of {', '.join(known)}") for name, known in CHOICES.items()}
        rules["gap"] = isinstance(self.gap, Real) and 0 <= self.gap < float("inf"), "a finite number, 0 or more"
        rules["time_limit"] = (
            isinstance(self.time_limit, Real) and self.time_limit >= 0,
            "a number of seconds, 0 or more",
        )
        rules["resolution"] = (
            isinstance(self.resolution, Integral) and 1 <= self.resolution <= FINEST_RESOLUTION,
            f"a whole number from 1 to {FINEST_RESOLUTION}",
        )
        rules["threads"] = (
            self.threads is None or (isinstance(self.threads, Integral) and self.threads > 0),
            "1 or more",
        )
        faults = [
            Fault("", f"must be {need}, not {getattr(self, name)!r}", field=name)
            for name, (kept, need) in rules.items()
            if not kept
        ]
        if faults:
            raise CaseError(faults)
