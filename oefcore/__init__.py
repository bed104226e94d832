"""Bi-level optimal energy flow in coupled power and natural gas systems.

The names below, and the functions of `oefcore.plots`, are the public interface. All other modules are private.
"""

from oefcore.api import Program, build, clear_gas_market, solve
from oefcore.case.case import Case
from oefcore.errors import CaseError, CaseWarning, SetupError
from oefcore.files import load_case, save_case
from oefcore.results.check import check
from oefcore.results.result import Result, load_result
from oefcore.studies.sweep import Sweep, sweep
from oefcore.tables.table import Table

__version__ = "0.1.0"
__all__ = [
    "Case",
    "CaseError",
    "CaseWarning",
    "Program",
    "Result",
    "SetupError",
    "Sweep",
    "Table",
    "build",
    "check",
    "clear_gas_market",
    "load_case",
    "load_result",
    "save_case",
    "solve",
    "sweep",
]
