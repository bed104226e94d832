"""The errors and warnings that users meet."""

import importlib
from collections.abc import Iterable, Sequence
from types import ModuleType
from typing import Any, NamedTuple


class Fault(NamedTuple):
    """One thing wrong with the input, and where to look for it."""

    file: str
    message: str
    element: str = ""
    field: str = ""

    def __str__(self) -> str:
        place = ", ".join(part for part in (self.file, self.element, self.field) if part)
        return f"{place}: {self.message}" if place else self.message


class CaseError(ValueError):
    """Bad input. `faults` lists every finding by file, element and field."""

    def __init__(self, faults: str | Fault | Iterable[Fault]) -> None:
        if isinstance(faults, str):
            faults = Fault("", faults)
        self.faults = (faults,) if isinstance(faults, Fault) else tuple(faults)
        lines = [str(fault) for fault in self.faults[:100]]
        if len(self.faults) > len(lines):
            lines.append(f"and {len(self.faults) - len(lines)} more")
        super().__init__(lines[0] if len(lines) == 1 else "\n  ".join([f"{len(self.faults)} faults:", *lines]))

    def __reduce__(self) -> tuple[Any, ...]:
        return CaseError, (self.faults,)


class CaseWarning(UserWarning):
    """Something in the input was left out or approximated."""


class SetupError(RuntimeError):
    """A solver, licence or optional package that was asked for is not there."""


def require(module: str, extra: str) -> ModuleType:
    """Import an optional package, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise SetupError(
            f"{error.name or module} is not installed: run pip install '.[{extra}]' in oefcore's folder"
        ) from error


def listing(items: Sequence[Any] | Any, most: int = 8) -> str:
    """Items joined for a message, cut short where there are many."""
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"
