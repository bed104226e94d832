"""The option `commitment`: a schedule that the user fixes, or the relaxation."""

import json
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from oefcore.arrays import Flags, Floats
from oefcore.elements.commitment.schedule import with_relaxed_commitment, with_schedule
from oefcore.errors import CaseError, Fault, listing
from oefcore.results.result import Result, load_result
from oefcore.tables.ids import id_text, positions
from oefcore.tables.stamps import read_stamps
from oefcore.tables.system import System

RELAXED = "relaxed"
_NEARLY_WHOLE = 1e-6


def as_option(commitment: Any) -> str | None:
    """As `Options` holds it: None, "relaxed", or the schedule as JSON, which workers and saved studies can take."""
    if commitment is None or (isinstance(commitment, str) and (commitment == RELAXED or commitment.startswith("{"))):
        return commitment
    if isinstance(commitment, str | os.PathLike):
        if not os.path.isdir(commitment):
            raise _fault(f'must be "relaxed", a schedule, a result or its folder, not {str(commitment)!r}')
        commitment = load_result(commitment)
    try:
        periods, columns = _columns_of(commitment)
        on = {id_text(name): np.array(values, float, ndmin=1).tolist() for name, values in columns.items()}
    except (TypeError, ValueError) as error:
        raise error if isinstance(error, CaseError) else _fault(f"must hold 0 and 1: {error}") from None
    if len(on) < len(columns):
        raise _fault("names a generator more than once")
    return json.dumps({"periods": periods, "on": on})


def _columns_of(schedule: Any) -> tuple[list[str] | None, dict[Any, Any]]:
    """The periods' ids, unless they are only counted, and the states by generator."""
    if isinstance(schedule, Result):
        if "on" not in schedule.generators.columns:
            raise _fault(f"this result, with status {schedule.status}, holds no schedule")
        on = schedule.generators.on.reshape(max(len(schedule.periods), 1), -1)
        ids = schedule.generators.id[: on.shape[1]].tolist()
        return [id_text(name) for name in schedule.periods["period"]] or None, dict(zip(ids, on.T, strict=True))
    if hasattr(schedule, "columns") and hasattr(schedule, "index"):
        if schedule.columns.has_duplicates:
            raise _fault("names a generator more than once")
        return _by_label({name: schedule[name] for name in schedule.columns})
    if isinstance(schedule, Mapping):
        return _by_label(dict(schedule))
    raise _fault(f"must be a result, a DataFrame of periods by generators or a dict, not a {type(schedule).__name__}")


def _by_label(columns: dict[Any, Any]) -> tuple[list[str] | None, dict[Any, Any]]:
    """A Series or dict of states goes by its labels. Those of a RangeIndex only count the periods."""
    labelled = {name: dict(values.items()) for name, values in columns.items() if hasattr(values, "items")}
    if not labelled:
        return None, columns
    labels = list(next(iter(labelled.values())))
    for name, states in labelled.items():
        if len(states) < len(columns[name]) or states.keys() != set(labels):
            raise CaseError(_of(name, "must name each period once, and the same ones as the other generators"))
    only_counts = all(type(getattr(columns[name], "index", None)).__name__ == "RangeIndex" for name in labelled)
    if only_counts:
        labels.sort()
    elif any(np.size(values) > 1 for name, values in columns.items() if name not in labelled):
        raise _fault("mixes states by period, as a Series or dict, with plain lists")
    ordered = columns | {name: [states[label] for label in labels] for name, states in labelled.items()}
    return None if only_counts else [id_text(name) for name in read_stamps(labels)[0]], ordered


def with_given_commitment(system: System, commitment: str | None) -> System:
    if (option := as_option(commitment)) is None:
        return system
    if option == RELAXED:
        return with_relaxed_commitment(system)
    try:
        given = json.loads(option)
        periods, states = given["periods"], {name: np.array(on, float) for name, on in given["on"].items()}
    except (ValueError, TypeError, KeyError, AttributeError):
        raise _fault(f'must be "relaxed", a schedule, a result or its folder, not {option[:40]!r}') from None
    return with_schedule(system, _states(system, _period_order(system, periods), states))


def _period_order(system: System, named: list[str] | None) -> Any:
    """For each of the system's periods, its place in the schedule. None if the schedule only counts them."""
    if named is None or system.period_ids is None:
        return None
    places = positions(np.array(named), system.period_ids.astype(str))
    if (places < 0).any():
        raise _fault(f"has no row for period {listing(system.period_ids[places < 0])}")
    return places


def _states(system: System, order: Any, given: dict[str, Floats]) -> Flags:
    """By row of the system's generators."""
    periods = len(system.hours)
    count = system.count("generators")
    ids = system.generators.id[:count]
    committable = system.generators.committable[:count]
    serving = system.active["generators"].reshape(periods, count)
    units = positions(ids, np.array(list(given)))
    faults = [_of(name, "no generator has this id") for name, unit in zip(given, units, strict=True) if unit < 0]
    missing = committable & serving.any(axis=0) & ~np.isin(np.arange(count), units)
    faults += [_of(name, "is committable, so the schedule must give its state") for name in ids[missing]]
    on = np.ones((periods, count), bool)
    for (name, values), unit in zip(given.items(), units, strict=True):
        if order is not None and values.ndim == 1 and len(values) > order.max():
            values = values[order]
        if values.shape not in ((1,), (periods,)):
            faults.append(_of(name, f"has {values.size} values for {periods} periods"))
        elif not (np.minimum(np.abs(values), np.abs(values - 1)) < _NEARLY_WHOLE).all():
            faults.append(_of(name, "must be 0 or 1 in every period"))
        elif unit >= 0:
            on[:, unit] = values > 0.5
            if not committable[unit] and (serving & ~on)[:, unit].any():
                faults.append(_of(name, "is not committable, so it cannot be switched off"))
    if faults:
        raise CaseError(faults)
    return on.ravel()


def _of(generator: Any, message: str) -> Fault:
    return Fault("", message, f"generator {generator}", "commitment")


def _fault(message: str) -> CaseError:
    return CaseError(Fault("", message, field="commitment"))
