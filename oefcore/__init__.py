"""Bi-level optimal energy flow in coupled power and natural gas systems.

The names below, and the functions of `oefcore.plots`, are the public interface. All other modules are private.
"""

from oefcore.api import Program, build, clear_gas_market, solve
from oefcore.case.case import Case
from oefcore.coupling import couple
from oefcore.errors import CaseError, CaseWarning, SetupError
from oefcore.files import load_case, save_case
from oefcore.results.check import check
from oefcore.results.comparison import Comparison, compare
from oefcore.results.result import Result, load_result
from oefcore.studies.scenarios import outages
from oefcore.studies.sweep import sweep
from oefcore.studies.sweep_folder import load_sweep
from oefcore.studies.sweep_table import Sweep
from oefcore.tables.table import Table

__version__ = "0.1.0"
__all__ = [
    "Case",
    "CaseError",
    "CaseWarning",
    "Comparison",
    "Program",
    "Result",
    "SetupError",
    "Sweep",
    "Table",
    "build",
    "check",
    "clear_gas_market",
    "compare",
    "couple",
    "load_case",
    "load_result",
    "load_sweep",
    "outages",
    "save_case",
    "solve",
    "sweep",
]
