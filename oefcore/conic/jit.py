"""Numba compilation, put off until it pays.

Importing numba and loading a cached kernel takes longer than solving a small system. So kernels run as plain Python
until the arrays that they have seen outweigh that start-up. Both ways do the same arithmetic in the same order.
"""

import threading
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

_lock = threading.Lock()
_helpers: list[Callable[..., Any]] = []
_interpreted_elements_left = 60_000


def helper(function: Function) -> Function:
    """Mark a function that kernels call. It must share their file, whose date stamps the cache."""
    _helpers.append(function)
    return function


def kernel(function: Function) -> Function:
    compiled: list[Callable[..., Any]] = []

    @wraps(function)
    def call(*arguments: Any) -> Any:
        global _interpreted_elements_left
        if not compiled:
            _interpreted_elements_left -= sum(_size(argument) for argument in arguments)
            if _interpreted_elements_left > 0:
                with np.errstate(all="ignore"):
                    return function(*arguments)
            with _lock:
                if not compiled:
                    compiled.append(_compile(function))
        return compiled[0](*arguments)

    return cast(Function, call)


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
