"""The options of a solve, described and checked once."""

from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any, Literal, get_args

from oefcore.errors import CaseError, Fault

Network = Literal["soc", "dc", "relaxed", "ac"]
Pricing = Literal["market", "joint"]
Gas = Literal["conic", "exact"]
Secure = Literal["listed", "none", "branches", "gas", "all"]
Method = Literal["branch", "misocp"]
SolverName = Literal["auto", "mosek", "clarabel", "scip"]
FINEST_RESOLUTION = 24  # beyond this a piece is thinner than the solvers' tolerances


def _option(default: Any, meaning: str, kind: Any = None) -> Any:
    return field(default=default, metadata={"meaning": meaning, "kind": kind or type(default)})


@dataclass(frozen=True)
class Options:
    network: Network = _option(
        "soc",
        "the grid's model: soc approximates AC, dc has no losses or voltages, "
        "relaxed is a lower bound on AC, and ac meets the AC equations",
    )
    pricing: Pricing = _option(
        "market", "market: the operator pays the gas markets' prices; joint: both systems at least total cost"
    )
    method: Method = _option(
        "branch", "branch: our own search; misocp: the source paper's mixed-integer program, far slower"
    )
    solver: SolverName = _option(
        "auto", "auto: Clarabel, with MOSEK for large programs where it is licensed, and MOSEK or SCIP for misocp"
    )
    gap: float = _option(1e-4, "the (objective - bound) / |objective| at which to stop")
    time_limit: float = _option(60.0, "seconds of search; with a window, for each")
    resolution: int = _option(10, "binaries for each unit, at which misocp starts")
    threads: int | None = _option(None, "threads of one solve; all cores if not given", int)
    gas: Gas = _option(
        "conic",
        "conic: pipes may throttle, as in the market's own model; exact: "
        "only answers whose gas flow meets the Weymouth equation",
    )
    total_time_limit: float | None = _option(
        None, "seconds for the whole call, kept to within about one grid solve", float
    )
    line_pack: bool = _option(True, "let pipes store gas from one period to the next")
    window: int | None = _option(None, "solve this many periods at a time, rolling over the horizon", int)
    overlap: int = _option(0, "periods at the end of a window that only look ahead, and are solved again in the next")
    secure: Secure = _option(
        "listed",
        "the outages to survive: listed: the case's contingencies, if it has any; branches: each branch; "
        "gas: each pipe, compressor and well; all: both",
    )
    # A schedule is held as JSON: see problems/commitment/given.py.
    commitment: str | None = _option(
        None,
        "relaxed: units may be partly on; a result folder: its schedule is fixed; if not given, the solve chooses",
        str,
    )

    def __post_init__(self) -> None:
        def whole(value: Any, least: int, most: float = float("inf")) -> bool:
            return isinstance(value, Integral) and least <= int(value) <= most

        def seconds(value: Any) -> bool:
            return isinstance(value, Real) and float(value) >= 0

        rules = {name: (getattr(self, name) in known, f"one of {', '.join(known)}") for name, known in CHOICES.items()}
        longest = self.window - 1 if whole(self.window, 1) and self.window else 0
        rules |= {
            "gap": (seconds(self.gap) and self.gap < float("inf"), "a finite number, 0 or more"),
            "time_limit": (seconds(self.time_limit), "a number of seconds, 0 or more"),
            "total_time_limit": (
                self.total_time_limit is None or seconds(self.total_time_limit),
                "a number of seconds, 0 or more",
            ),
            "resolution": (
                whole(self.resolution, 1, FINEST_RESOLUTION),
                f"a whole number from 1 to {FINEST_RESOLUTION}",
            ),
            "threads": (self.threads is None or whole(self.threads, 1), "1 or more"),
            "line_pack": (self.line_pack in (True, False), "True or False"),
            "window": (self.window is None or whole(self.window, 1), "a number of periods, 1 or more"),
            "overlap": (whole(self.overlap, 0, longest), "a number of periods, 0 or more and less than window"),
        }
        faults = [
            Fault("", f"must be {need}, not {getattr(self, name)!r}", field=name)
            for name, (kept, need) in rules.items()
            if not kept
        ]
        if faults:
            raise CaseError(faults)


CHOICES = {item.name: get_args(item.type) for item in fields(Options) if isinstance(item.default, str)}
