"""Numbers and names as the page's scripts take them."""

import html
from typing import Any

import numpy as np

from oefcore.arrays import Floats

_DIGITS = 5
_MOST_DECIMALS = 6


def plain(values: Floats) -> list[Any]:
    """Nested lists for JSON, with five significant digits to keep the file small, and None where there is no value."""
    known = np.isfinite(values)
    finite = np.where(known, values, 0.0)
    magnitude = np.floor(np.log10(np.maximum(np.abs(finite), 1e-12)))
    scale = 10.0 ** np.clip(_DIGITS - 1 - magnitude, 0, _MOST_DECIMALS)
    cells = (np.round(finite * scale) / scale).astype(object)
    cells[~known] = None
    return cells.tolist()


def literal(name: Any) -> str:
    """Plotly reads tags such as <a> and <b> in any text, so a user's name must be escaped to stay as it is."""
    return html.escape(str(name), quote=False)
