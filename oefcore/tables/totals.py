"""Finds the row of totals that spreadsheets put under a table."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

_LABEL = re.compile(r"(grand |sub-?)?(totals?|sum|summe|gesamt|totale|totaal|somme|suma)\s*:?", re.IGNORECASE)
_SHOWN_DIGITS = 1e-3  # a saved total is rounded as it is shown


def labelled_total(keys: Any) -> list[int]:
    if isinstance(keys, np.ndarray) and keys.dtype.kind in "if":
        return []
    return [row for row, key in enumerate(keys) if isinstance(key, str) and _LABEL.fullmatch(key.strip())]


def is_total(row: int, columns: Iterable[Sequence[Any]]) -> bool:
    """Whether the row sums the others in some column, or is blank where they all have a number."""
    for cells in columns:
        values = np.array([_number(cell) for cell in cells])
        own, others = values[row], np.delete(values, row)
        if np.isnan(own) and len(others) and not np.isnan(others).any():
            return True
        if own != 0 and any(abs(own - np.nansum(part)) <= _SHOWN_DIGITS * abs(own) for part in (others, values[:row])):
            return True
    return False


def _number(cell: Any) -> float:
    try:
        return float(cell) if np.isfinite(float(cell)) else np.nan
    except (TypeError, ValueError, OverflowError):
        return np.nan
