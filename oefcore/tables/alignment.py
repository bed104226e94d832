"""Values that carry their own ids: a pandas Series or a dict."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from oefcore.arrays import Array, Indices
from oefcore.errors import CaseError, Fault, listing
from oefcore.tables.ids import id_text, positions


def is_series(value: Any) -> bool:
    return hasattr(value, "to_numpy") and getattr(value, "ndim", 0) == 1 and hasattr(value, "index")


def aligned(value: Any, ids: Array, rows: Indices, table: str, field: str) -> tuple[Indices, Any]:
    """The rows, among `rows`, that the values are for, and the values.

    An index that only counts rows, as `to_pandas()` leaves it, holds no ids.
    """
    if isinstance(value, Mapping):
        labels, values = list(value), np.array(list(value.values()), object)
    elif is_series(value):
        labels, values = value.index.tolist(), value.astype(object).where(value.notna(), None).to_numpy()
    else:
        return rows, value
    found = positions(ids, np.array([id_text(label) for label in labels]))
    if is_series(value) and value.index.name is None and len(labels) == len(rows):
        names_them = sorted(found.tolist()) == sorted(rows.tolist())
        counts = labels in (list(range(len(rows))), rows.tolist())
        if counts and (not names_them or type(value.index).__name__ == "RangeIndex"):
            return rows, values
    if strangers := [label for label, known in zip(labels, np.isin(found, rows), strict=True) if not known]:
        advice = "index the values by id, or pass a plain list to go by position"
        raise CaseError(Fault(table, f"{listing(strangers)} is not among the ids in question: {advice}", field=field))
    if len(set(found.tolist())) < len(found):
        raise CaseError(Fault(table, "an id appears more than once", field=field))
    return found, values
