"""Numba's cache of the kernels: whether it holds one, and a process that fills it while the solve goes on."""

import hashlib
import importlib
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

Calls = dict[tuple[str, str], tuple[Any, ...]]  # by module and name: arguments of the right types

_asked: set[tuple[str, str]] = set()
_waiters: list[threading.Thread] = []


def stamp(files: Iterable[str]) -> str:
    """A short digest of source files."""
    digest = hashlib.sha256()
    for name in sorted(files):
        with suppress(OSError):
            digest.update(Path(name).read_bytes())
    return digest.hexdigest()[:10]


def holds(function: Callable[..., Any]) -> bool:
    """Whether the cache has a kernel of this name. Told without importing numba, which takes half a second."""
    source = Path(function.__code__.co_filename)
    version = f"py{sys.version_info.major}{sys.version_info.minor}"
    index_name = f"{source.stem}.{function.__qualname__}-*.{version}*.nbi"
    with suppress(OSError):
        return any(_folder_for(source).glob(index_name))
    return False


def _folder_for(source: Path) -> Path:
    """Where numba caches a file's functions: the first of three places that it can write to."""
    absolute = os.path.abspath(source.parent)
    own_name = f"{source.parent.name}_{hashlib.sha1(absolute.encode(), usedforsecurity=False).hexdigest()}"
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    if chosen and _can_write(Path(chosen, own_name)):
        return Path(chosen, own_name)
    if _can_write(source.parent / "__pycache__"):
        return source.parent / "__pycache__"
    return _user_cache() / own_name


def _can_write(folder: Path) -> bool:
    """Whether the folder takes files, or could be made."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    return nearest.is_dir() and os.access(nearest, os.W_OK)


def _user_cache() -> Path:
    platform = sys.platform
    if platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA", ""), "numba", "Cache")
    if platform == "darwin":
        return Path(os.path.expanduser("~/Library/Caches"), "numba")
    return Path(os.environ.get("XDG_CACHE_HOME", os.path.expanduser("~/.cache")), "numba")


def fill(calls: Calls) -> None:
    """Start a process that compiles those not asked for before, unless one is under way. It may outlive this one."""
    if not any(waiter.is_alive() for waiter in _waiters):
        _start_compiling(calls)


def fill_rest(calls: Calls) -> None:
    """If this process has had any kernel compiled, have the others compiled too."""
    if _asked:
        _start_compiling(calls, wait=False)


def _start_compiling(calls: Calls, wait: bool = True) -> None:
    new = {key: arguments for key, arguments in calls.items() if key not in _asked}
    if not new or not Path(sys.executable).name.startswith("python"):
        return
    _asked.update(new)
    root = str(Path(__file__).parents[2])
    code = f"import sys; sys.path.insert(0, {root!r}); from {__name__} import _compile_all; _compile_all()"
    with suppress(OSError):
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", code],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        if wait:
            _waiters.append(threading.Thread(target=process.wait, daemon=True))
            _waiters[-1].start()
        else:
            process.returncode = 0  # it is meant to outlive us, so Popen need not warn of that
        assert process.stdin
        with process.stdin as pipe:
            pickle.dump(new, pipe)


def _compile_all() -> None:
    if hasattr(os, "nice"):
        os.nice(19)
    calls = pickle.load(sys.stdin.buffer)
    with _turn_to_compile():
        import numba

        for (module, name), arguments in calls.items():
            kernel = getattr(importlib.import_module(module), name)
            kernel.compiled().compile(tuple(map(numba.typeof, arguments)))


@contextmanager
def _turn_to_compile() -> Iterator[None]:
    """Runs that start together, as in a sweep, order the same kernels. One compiles, the rest find them cached."""
    with open(__file__, "rb") as token:
        with suppress(ImportError, OSError):  # Windows and some shared drives have no such lock
            import fcntl

            fcntl.flock(token, fcntl.LOCK_EX)
        yield
