"""Saying that a problem does not fit in memory, before a solver that cannot recover finds it out."""

import sys

from oefcore.options import Options
from oefcore.tables.system import System

# For each row in service, in each period. A joint solve of the bundled days takes 5,700 to 9,300 bytes without voltages
# and 12,000 to 14,000 with them. Well under half of the least is asked for, so that no case that fits is turned away.
_BYTES_WITHOUT_VOLTAGES = 2_000
_BYTES_WITH_VOLTAGES = 4_000
_HARMLESS = 2e8  # bytes, up to which the system is not even asked
_GIGABYTE = 1e9


def foreseen_shortage(system: System, options: Options) -> str:
    """A message if the least that the problem needs is more than this process can have; else empty."""
    needed = _least_bytes(system, options)
    if needed < _HARMLESS or needed <= (available := _available_bytes()):
        return ""
    return (
        f"as one problem the case needs {needed / _GIGABYTE:.1f} GB of memory or more, "
        f"and {available / _GIGABYTE:.1f} GB can be had{_advice(system, options)}"
    )


def met_shortage(system: System, options: Options) -> str:
    """The message for a solve that has run out of memory."""
    import psutil

    held = psutil.Process().memory_info().rss
    needed = max(_least_bytes(system, options), held)
    return f"memory ran out: the case needs more than {needed / _GIGABYTE:.1f} GB{_advice(system, options)}"


def _least_bytes(system: System, options: Options) -> float:
    rows = sum(int(active.sum()) for name, active in system.active.items() if name != "contingencies")
    return rows * (_BYTES_WITHOUT_VOLTAGES if options.network == "dc" else _BYTES_WITH_VOLTAGES)


def _available_bytes() -> float:
    import psutil

    available = float(psutil.virtual_memory().available + psutil.swap_memory().free)
    if sys.platform == "linux":
        process = psutil.Process()
        limit, _ = process.rlimit(psutil.RLIMIT_AS)
        if limit != psutil.RLIM_INFINITY:
            available = min(available, max(limit - process.memory_info().vms, 0))
    return available


def _advice(system: System, options: Options) -> str:
    if len(system.hours) == 1:
        return "" if options.network == "dc" else '; network="dc" needs less'
    if options.window:
        return "; a shorter window needs less"
    return "; the option window (--window 24) solves some periods at a time"
