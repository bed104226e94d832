"""PyPSA's three weightings of a snapshot, as a period's length and the times that it counts."""

from typing import Any, NamedTuple

import numpy as np

from oefcore.arrays import Floats
from oefcore.errors import CaseError, Fault
from oefcore.formats.draft import Draft

_KNOWN = ("objective", "stores", "generators")


class Weightings(NamedTuple):
    hours: Floats
    weight: Floats
    # What turns PyPSA's limit on a sum over the horizon into ours. None where no one factor does.
    total_scale: float | None


def read_weightings(frame: Any, has_storage: bool, file: str, draft: Draft) -> Weightings:
    """A snapshot lasts as long as its weighting for stores. Without storage, the objective's gives the same optimum."""
    objective = _positive(frame, "objective", file)
    hours = objective
    if not np.allclose(objective, frame["stores"]):
        if has_storage or "weights" in draft.include:
            hours = _positive(frame, "stores", file)
        else:
            what = "snapshot_weightings for stores are left out, so periods last as long as those of the objective"
            draft.left_out_unless_included("weights", file, what)
    draft.left_out(file, "further snapshot_weightings are left out", [name for name in frame if name not in _KNOWN])
    ratio = frame["generators"].to_numpy(float) / objective
    is_proportional = ratio[0] > 0 and np.allclose(ratio, ratio[0])
    return Weightings(hours, objective / hours, 1 / ratio[0] if is_proportional else None)


def _positive(frame: Any, name: str, file: str) -> Floats:
    values = frame[name].to_numpy(float)
    if not (values > 0).all():
        raise CaseError(Fault(file, f"must all be positive for {name}", field="snapshot_weightings"))
    return values
