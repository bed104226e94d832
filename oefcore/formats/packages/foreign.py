"""Reading a system through the package that it belongs to."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from oefcore.errors import CaseError, Fault, SetupError


@contextmanager
def foreign_errors(file: str, package: str) -> Iterator[None]:
    """What another package raises on a user's system is bad input here. Its warnings are about its own ways."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (CaseError, SetupError):
        raise
    except Exception as error:
        raise CaseError(Fault(file, f"cannot be read through {package}: {type(error).__name__}: {error}")) from error
