"""A frame of one column for many elements, as more columns of the periods table."""

from itertools import pairwise
from typing import Any

import numpy as np

from oefcore.errors import CaseError, Fault, listing
from oefcore.tables.ids import id_text, positions
from oefcore.tables.stamps import as_times, read_stamps
from oefcore.tables.table import Table


def with_series(periods: Table, key: str, values: Any, hours: Any) -> dict[str, Any]:
    """`key` has a place for each element's id."""
    try:
        series = {key.replace("{}", id_text(name), 1): np.array(list(cells), object) for name, cells in values.items()}
    except (AttributeError, TypeError) as error:
        raise CaseError(
            Fault("periods", "expected a DataFrame of periods by ids, or a dict of lists", field=key)
        ) from error
    if len(series) != len(values.keys()) or not series:
        raise CaseError(Fault("periods", "each element needs one column, and there must be some", field=key))
    index = getattr(values, "index", None)
    counts = index is None or type(index).__name__ == "RangeIndex"
    stamps = None if index is None else np.array([id_text(stamp) for stamp in read_stamps(list(index))[0]])
    if not len(periods):
        columns: dict[str, Any] = {} if index is None else {"id": list(index), **_lengths(stamps)}
    else:
        columns = periods.to_dict()
        if not counts and stamps is not None:
            rows = positions(stamps, periods.id.astype(str))
            if len(odd := [*periods.id[rows < 0], *np.delete(stamps, rows[rows >= 0])]):
                raise CaseError(
                    Fault("periods", f"the profile and the case differ in period {listing(odd)}", field=key)
                )
            series = {name: cells[rows] for name, cells in series.items()}
    return {**columns, **({} if hours is None else {"hours": hours}), **series}


def _lengths(stamps: Any) -> dict[str, list[float]]:
    """The last lasts as long as the one before it."""
    steps = [(later - earlier).total_seconds() / 3600 for earlier, later in pairwise(as_times(stamps) or [])]
    return {"hours": steps + steps[-1:]} if steps and min(steps) > 0 else {}
