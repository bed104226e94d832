"""Numba's cache of the kernels: whether it holds one, and a process that fills it while the solve goes on."""

import importlib
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

Calls = dict[tuple[str, str], tuple[Any, ...]]  # by module and name: arguments of the right types

_asked: set[tuple[str, str]] = set()
_waiters: list[threading.Thread] = []


def holds(function: Callable[..., Any]) -> bool:
    """Told without importing numba, which alone takes half a second."""
    source, version = Path(function.__code__.co_filename), f"py{sys.version_info[0]}{sys.version_info[1]}"
    name, chosen = f"{source.stem}.{function.__name__}-*.{version}*.nbi", os.environ.get("NUMBA_CACHE_DIR")
    with suppress(OSError):
        if chosen or not os.access(source.parent, os.W_OK):
            found = Path(chosen or os.path.expanduser("~/.cache/numba")).glob(f"{source.parent.name}_*/{name}")
        else:
            found = (source.parent / "__pycache__").glob(name)
        return any(index.stat().st_mtime >= source.stat().st_mtime for index in found)
    return False


def fill(calls: Calls) -> None:
    """Start a process that compiles those not asked for before, unless one is under way. It may outlive this one."""
    new = {key: arguments for key, arguments in calls.items() if key not in _asked}
    if not new or any(waiter.is_alive() for waiter in _waiters) or not Path(sys.executable).name.startswith("python"):
        return
    _asked.update(new)
    root, quiet = str(Path(__file__).parents[2]), subprocess.DEVNULL
    code = f"import sys; sys.path.insert(0, {root!r}); from {__name__} import _compile_all; _compile_all()"
    with suppress(OSError):
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", code], stdin=subprocess.PIPE, stdout=quiet, stderr=quiet
        )
        _waiters.append(threading.Thread(target=process.wait, daemon=True))
        _waiters[-1].start()
        assert process.stdin
        with process.stdin as pipe:
            pickle.dump(new, pipe)


def _compile_all() -> None:
    if hasattr(os, "nice"):
        os.nice(19)
    import numba

    for (module, name), arguments in pickle.load(sys.stdin.buffer).items():
        getattr(importlib.import_module(module), name).compiled().compile(tuple(map(numba.typeof, arguments)))
