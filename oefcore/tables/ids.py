"""Ids, which are whole numbers or names."""

import re
from typing import Any

import numpy as np

from oefcore.arrays import Array, Indices

_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,17}")
_MAX_ID_LENGTH = 200


def id_text(cell: Any) -> str:
    if isinstance(cell, float | np.floating):
        return "" if cell != cell else str(int(cell)) if float(cell).is_integer() else repr(float(cell))
    return "" if cell is None else str(cell).strip()


def positions(ids: Array, wanted: Array) -> Indices:
    """The row of each wanted id, or -1. A name that only reads as the same number, as 7.0 for 7, matches too."""
    if not len(ids) or not len(wanted):
        return np.full(len(wanted), -1, np.int32)
    if ids.dtype.kind != wanted.dtype.kind:
        ids, wanted = ids.astype(str), wanted.astype(str)
    order = np.argsort(ids, kind="stable")
    nearest = order[np.minimum(np.searchsorted(ids[order], wanted), len(ids) - 1)]
    found = np.where(ids[nearest] == wanted, nearest, -1).astype(np.int32)
    if ids.dtype.kind == "U" and (found < 0).any():
        rows = {re.sub(r"^(-?\d+)\.0+$", r"\1", name): row for row, name in enumerate(ids.tolist())}
        found[found < 0] = [rows.get(re.sub(r"^(-?\d+)\.0+$", r"\1", name), -1) for name in wanted[found < 0].tolist()]
    return found


def parse_ids(cells: Any) -> tuple[Array, list[tuple[int, str]]]:
    if isinstance(cells, np.ndarray) and cells.ndim == 1 and cells.dtype.kind in "if":
        with np.errstate(invalid="ignore"):
            whole = cells.astype(np.int64)
        if (whole == cells).all():
            return whole, []
    texts = [id_text(cell) for cell in cells]
    if all(map(_WHOLE.fullmatch, texts)):
        return np.array([int(text) for text in texts], np.int64), []
    problems = [
        (row, f"an id must be one printable line of at most {_MAX_ID_LENGTH} characters" if text else "is empty")
        for row, text in enumerate(texts)
        if not (0 < len(text) <= _MAX_ID_LENGTH and " ".join(text.split(" ")).replace("\xa0", " ").isprintable())
    ]
    return np.array([text[:_MAX_ID_LENGTH] for text in texts]), problems
