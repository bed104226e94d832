"""How many cores this process may use, and who uses them."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from math import ceil, inf
from pathlib import Path, PurePosixPath
from typing import Any

_lock = threading.Lock()
_limiters: list[Any] = []  # one for each call under way; the first knows the user's own setting


def core_count() -> int:
    """Those that it may run on, or fewer if a container's quota pays for fewer."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(ceil(min(allowed, cpu_quota())), 1)


@cache
def cpu_quota(root: Path = Path("/")) -> float:
    """In cores: the least of Linux's quotas on this process's control group and those above it."""
    quota = inf
    for group in _control_groups(root):
        with suppress(OSError, ValueError):  # version 2 writes "max" for no quota
            microseconds, period = (root / "sys/fs/cgroup" / group / "cpu.max").read_text().split()
            quota = min(quota, int(microseconds) / int(period))
        with suppress(OSError, ValueError):  # version 1 writes -1
            folder = root / "sys/fs/cgroup/cpu" / group
            share = int((folder / "cpu.cfs_quota_us").read_text()) / int((folder / "cpu.cfs_period_us").read_text())
            if share > 0:
                quota = min(quota, share)
    return quota


def _control_groups(root: Path) -> Iterator[PurePosixPath]:
    """Inside a container the top group is the container's own. On a host it is one further down."""
    yield PurePosixPath()
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                group = PurePosixPath(path.lstrip("/"))
                yield from (group, *group.parents)


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Our products are too small to share out. BLAS's idle threads would only spin, on the cores that ours need."""
    with _lock:
        _limiters.append(_blas().limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            _limiters.pop().restore_original_limits()


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  # it has a BLAS of its own, which must be loaded to be found
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
