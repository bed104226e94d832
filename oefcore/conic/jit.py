"""Numba compilation, put off until it pays.

Importing numba and loading a cached kernel takes longer than solving a small system, and compiling one longer than
solving a large one. So kernels run as plain Python until the arrays that they have seen outweigh the loading. Those
that are not cached by then go on as they are, while another process compiles them. Both ways do the same arithmetic in
the same order, so an answer does not depend on the state of the cache. Compiled kernels release the interpreter lock.
"""

import atexit
import threading
import time
from collections.abc import Callable
from functools import cached_property, update_wrapper, wraps
from types import FunctionType
from typing import Any, TypeVar, cast

import numpy as np

from oefcore.conic import kernel_cache

Function = TypeVar("Function", bound=Callable[..., Any])

_COMPILE_SECONDS = 3.0  # of a typical kernel; one that has run this long as plain Python is worth waiting for
_LOOK_SECONDS = 0.25  # between two looks at the cache
_LONG = 100_000  # entries of a vector, from which numpy's temporary arrays no longer fit the processor's cache
_lock = threading.Lock()
_compiled_forms: dict[Callable[..., Any], Callable[..., Any]] = {}  # by helper: what numba compiles in its place
_inlined: set[Callable[..., Any]] = set()
_registered: set[Callable[..., Any]] = set()
_interpreted_elements_left = 60_000
_first_calls: kernel_cache.Calls = {}  # of the kernels not yet compiled


def helper(function: Function) -> Function:
    """Mark a function that kernels call."""
    _compiled_forms[function] = function
    return function


def inner_helper(function: Function) -> Function:
    """Mark a short function that kernels call in their inner loops. It must make no array."""
    _inlined.add(function)
    return helper(function)


def compiled_as(loops: Callable[..., Any]) -> Callable[[Function], Function]:
    """Mark a helper that numba cannot compile, or not well. Kernels get `loops`, which must give the same bits."""

    def mark(function: Function) -> Function:
        _compiled_forms[function] = loops
        return function

    return mark


def kernel_if_long(function: Function) -> Function:
    """Put this above the mark of a helper on whole vectors. Python then calls it compiled, where those are long."""
    form = _compiled_forms[function]
    own = _Kernel(form, key=(function.__module__, function.__name__))

    @wraps(function)
    def call(*arguments: Any) -> Any:
        pays = _longest(arguments) > _LONG and own.is_ready(*arguments)
        return (own.compiled() if pays else function)(*arguments)

    call.__dict__["compiled"] = own.compiled  # by which the cache is filled
    _compiled_forms[call] = form
    return cast(Function, call)


def kernel(*changed: int) -> Callable[[Function], Function]:
    """Mark a function of loops over arrays. `changed` are the places of the arguments that it changes in place."""

    def wrap(function: Any) -> Any:
        return _Kernel(function, changed)

    return wrap


class _Kernel:
    """A function that can be compiled. Calling it takes the quicker way; `is_ready` lets the caller choose."""

    def __init__(
        self, function: Callable[..., Any], changed: tuple[int, ...] = (), key: tuple[str, str] | None = None
    ) -> None:
        update_wrapper(self, function)
        self.function = function
        self._changed = changed
        self._key = key or (function.__module__, function.__name__)
        self._compiled: Callable[..., Any] | None = None
        self._seconds_interpreted = 0.0
        self._looked_at = -np.inf

    def __call__(self, *arguments: Any) -> Any:
        if self.is_ready(*arguments):
            return self.compiled()(*arguments)
        start = time.thread_time()
        try:
            return self._interpret(arguments)
        finally:
            self._seconds_interpreted += time.thread_time() - start

    def is_ready(self, *arguments: Any) -> bool:
        """Whether the compiled form should take such arguments. If it would pay but is missing, it is ordered."""
        return bool(self._compiled) or self._is_worth_loading(arguments)

    def compiled(self) -> Any:
        """Its first call waits for the compiler, unless the cache holds it."""
        if not self._compiled:
            with _lock:
                self._compiled = self._compiled or _compile(self._stamped)
                _first_calls.pop(self._key, None)
        return self._compiled

    def _is_worth_loading(self, arguments: tuple[Any, ...]) -> bool:
        global _interpreted_elements_left
        with _lock:
            _interpreted_elements_left -= _size(arguments)
            if self._key not in _first_calls:
                _first_calls[self._key] = _mapped(arguments, _emptied)
            if _interpreted_elements_left > 0 or time.monotonic() < self._looked_at + _LOOK_SECONDS:
                return False
            if self._seconds_interpreted > _COMPILE_SECONDS or kernel_cache.holds(self._stamped):
                return True
            self._looked_at = time.monotonic()
            kernel_cache.fill(_first_calls)
            return False

    @cached_property
    def _stamped(self) -> Callable[..., Any]:
        """The function under a name that changes with its helpers' files. Numba watches only the kernel's own."""
        function = self.function
        copy = FunctionType(function.__code__, function.__globals__, function.__name__)
        copy.__qualname__ = f"{function.__name__}_{kernel_cache.stamp(_source_files(function))}"
        return copy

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


def compilable(function: Callable[..., Any]) -> _Kernel:
    """Mark a kernel that is too slow to interpret on lists. Its caller asks `is_ready`, and has another way if not."""
    return _Kernel(function)


@atexit.register
def _order_the_rest() -> None:
    """A short run ends before the compiling process is free for its later kernels."""
    kernel_cache.fill_rest(_first_calls)


def _source_files(function: Callable[..., Any]) -> set[str]:
    """Of a kernel, and of all the helpers that it reaches."""
    reached = {function}
    waiting = [function]
    while waiting:
        caller = waiting.pop()
        for name in caller.__code__.co_names:
            called = caller.__globals__.get(name)
            form = _compiled_forms.get(called) if isinstance(called, FunctionType) else None
            if form and form not in reached:
                reached.add(form)
                waiting.append(form)
    return {item.__code__.co_filename for item in reached}


def _mapped(value: Any, change: Callable[[Any], Any]) -> Any:
    """The value with each array in it changed. Tuples, named or not, are opened."""
    if isinstance(value, tuple):
        items = [_mapped(item, change) for item in value]
        return type(value)(*items) if hasattr(value, "_fields") else tuple(items)
    return change(value) if isinstance(value, np.ndarray) else value


def _emptied(array: Any) -> Any:
    return array[:0].copy()


def _size(argument: Any) -> int:
    if isinstance(argument, tuple):
        return sum(map(_size, argument))
    return argument.size if isinstance(argument, np.ndarray) else 1


def _longest(argument: Any) -> int:
    if isinstance(argument, tuple):
        return max(map(_longest, argument), default=0)
    return argument.size if isinstance(argument, np.ndarray) else 1


def _compile(function: Callable[..., Any]) -> Callable[..., Any]:
    import numba

    for plain in _compiled_forms.keys() - _registered:
        _register(plain)
    try:
        return numba.njit(cache=True, nogil=True, error_model="numpy")(function)
    except RuntimeError:  # no folder can hold the cache
        return numba.njit(nogil=True, error_model="numpy")(function)


def _register(plain: Callable[..., Any]) -> None:
    from numba.extending import overload

    form = _compiled_forms[plain]
    options: Any = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    if plain in _inlined:
        options |= {"forceinline": True, "_nrt": False}  # counting references to its arrays would cost more than it

    @wraps(form)
    def choose(*_: Any) -> Callable[..., Any]:
        return form

    overload(plain, jit_options=options, strict=False)(choose)
    _registered.add(plain)
