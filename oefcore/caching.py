"""A cached property that threads can work out side by side."""

import functools
from typing import Any, TypeVar

Value = TypeVar("Value")


class cached_property(functools.cached_property[Value]):
    """In Python 3.11 the standard one holds a single lock for all instances, so that their solves would queue up.

    If two threads ask one instance at once, both work it out, and both get the value that came first.
    """

    def __get__(self, instance: Any, owner: Any = None) -> Value:  # type: ignore[override]
        if instance is None:
            return self  # type: ignore[return-value]
        value: Value = instance.__dict__.setdefault(self.attrname, self.func(instance))
        return value
