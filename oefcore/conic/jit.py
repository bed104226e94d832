"""Numba compilation, put off until it pays.

Importing numba and loading a cached kernel takes longer than solving a small system, and compiling one longer than
solving a large one. So kernels run as plain Python until the arrays that they have seen outweigh the loading. Those
that are not cached by then go on as they are, while another process compiles them. Both ways do the same arithmetic in
the same order.
"""

import threading
import time
from collections.abc import Callable
from functools import update_wrapper
from typing import Any, TypeVar

import numpy as np

from oefcore.conic import kernel_cache

Function = TypeVar("Function", bound=Callable[..., Any])

_COMPILE_SECONDS = 3.0  # of a typical kernel; one that has run this long as plain Python is worth waiting for
_LOOK_SECONDS = 0.25  # between two looks at the cache
_lock = threading.Lock()
_helpers: list[Callable[..., Any]] = []
_interpreted_elements_left = 60_000
_first_calls: dict[tuple[str, str], tuple[Any, ...]] = {}  # by module and name, of the kernels not yet compiled


def helper(function: Function) -> Function:
    """Mark a function that kernels call. It must share their file, whose date stamps the cache."""
    _helpers.append(function)
    return function


def kernel(*changed: int) -> Callable[[Function], Function]:
    """`changed` are the places of the arguments that it changes in place."""

    def wrap(function: Any) -> Any:
        return _Kernel(function, changed)

    return wrap


class _Kernel:
    def __init__(self, function: Callable[..., Any], changed: tuple[int, ...]) -> None:
        update_wrapper(self, function)
        self.function, self._changed, self._key = function, changed, (function.__module__, function.__name__)
        self._compiled: Callable[..., Any] | None = None
        self._spent, self._looked_at = 0.0, -np.inf

    def __call__(self, *arguments: Any) -> Any:
        if self._compiled or self._is_worth_loading(arguments):
            return self.compiled()(*arguments)
        start = time.thread_time()
        try:
            return self._interpret(arguments)
        finally:
            self._spent += time.thread_time() - start

    def _is_worth_loading(self, arguments: tuple[Any, ...]) -> bool:
        global _interpreted_elements_left
        with _lock:
            _interpreted_elements_left -= _size(arguments)
            _first_calls.setdefault(self._key, _mapped(arguments, _emptied))
            if _interpreted_elements_left > 0 or time.monotonic() < self._looked_at + _LOOK_SECONDS:
                return False
            self._looked_at = time.monotonic()
            if self._spent > _COMPILE_SECONDS or kernel_cache.holds(self.function):
                return True
            kernel_cache.fill(_first_calls)
            return False

    def _interpret(self, arguments: tuple[Any, ...]) -> Any:
        """On lists, which Python reads several times faster than arrays."""
        lists = _mapped(arguments, np.ndarray.tolist)
        with np.errstate(all="ignore"):
            try:
                value = self.function(*lists)
            except ZeroDivisionError:  # where numpy's floats give an infinity
                return self.function(*arguments)
        for place in self._changed:
            arguments[place][:] = lists[place]
        return value

    def compiled(self) -> Any:
        if not self._compiled:
            with _lock:
                self._compiled = self._compiled or _compile(self.function)
                _first_calls.pop(self._key, None)
        return self._compiled


def _mapped(value: Any, change: Callable[[Any], Any]) -> Any:
    if isinstance(value, tuple):
        return tuple(_mapped(item, change) for item in value)
    return change(value) if isinstance(value, np.ndarray) else value


def _emptied(array: Any) -> Any:
    return array[:0].copy()


def _size(argument: Any) -> int:
    return sum(map(_size, argument)) if isinstance(argument, tuple) else int(np.size(argument))


def _compile(function: Callable[..., Any]) -> Callable[..., Any]:
    import numba
    from numba.extending import register_jitable

    while _helpers:
        register_jitable(error_model="numpy")(_helpers.pop())
    try:
        return numba.njit(cache=True, nogil=True, error_model="numpy")(function)
    except RuntimeError:  # no folder can hold the cache
        return numba.njit(nogil=True, error_model="numpy")(function)
