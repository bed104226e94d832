"""Whether MOSEK can solve here."""

import threading
import time
from math import inf

from oefcore.clock import Clock

PATIENCE_SECONDS = 1.0  # a licence server that works answers in milliseconds; MOSEK would wait twenty seconds
SILENT = "its licence check does not answer in time"

_lock = threading.Lock()
_probes: list[tuple[threading.Thread, float, list[str]]] = []


class LicenceError(Exception):
    """MOSEK refused a solve for want of a licence."""


def refusal(error: BaseException | None) -> str:
    """The reason, if one of MOSEK's errors is about the licence, and else an empty string."""
    code = str(getattr(error, "errno", "")).removeprefix("rescode.")
    return f"it has no valid licence ({code})" if "licens" in code or "flexlm" in code else ""


def problem(clock: Clock, patience: float = inf) -> str:
    """Why MOSEK cannot solve here, or an empty string. It is asked once in a process, by a thread of its own."""
    with _lock:
        if not _probes:
            answer: list[str] = []
            thread = threading.Thread(target=lambda: answer.append(_probe()), daemon=True)
            _probes.append((thread, time.perf_counter(), answer))
            thread.start()
    thread, started, answer = _probes[0]
    while thread.is_alive() and time.perf_counter() < started + patience and not clock.stopped:
        thread.join(0.02)
    return answer[0] if answer else SILENT


def _probe() -> str:
    """Solves a tiny cone program, since cones need a licence feature that a linear program does not."""
    try:
        # A folder named mosek, such as the one that holds its licence, imports too, but has neither name.
        from mosek import Error, Task
    except (ImportError, OSError):
        return "it is not installed (pip install '.[mosek]' in oefcore's folder)"
    try:
        with Task() as task:
            task.appendvars(2)
            task.appendafes(2)
            task.putafefentrylist([0, 1], [0, 1], [1.0, 1.0])
            task.appendacc(task.appendquadraticconedomain(2), [0, 1], None)
            task.optimize()
    except Error as error:
        return refusal(error) or f"it fails on a tiny problem ({error})"
    return ""
