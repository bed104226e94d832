"""The results of a sweep, and the table that sums them up."""

from collections.abc import Sequence
from typing import Any, overload

import numpy as np

from oefcore.results.result import Result
from oefcore.studies.scenarios import Scenario
from oefcore.tables.html import page_html
from oefcore.tables.table import Table
from oefcore.tables.timeline import weighted_hours

_MOST_INPUTS = 6  # columns that are shown; an outage study has one for each element


class Sweep(Sequence[Result]):
    """The results in the order of the points.

    Attributes:
        table: A row for each point, as in sweep.csv. Over periods a unit's `p_<id>` and `price_<id>` are its means.
        scenarios: Each point's changes.
    """

    def __init__(self, case: Any, scenarios: list[Scenario], results: list[Result]) -> None:
        self.scenarios, self._results = tuple(scenarios), tuple(results)
        keys = dict.fromkeys(key for scenario in scenarios for key in scenario)
        # A point's own gap is an option, and the column of that name the outcome.
        columns = {
            "asked_gap" if key == "gap" else key: _column([point.get(key) for point in scenarios]) for key in keys
        }
        for name in ("status", "objective", "bound", "gap"):
            columns[name] = _column([getattr(result, name) for result in results])
        units = max((result.gas_units for result in results), key=len) if case is None else case.gas_units
        ids = list(dict.fromkeys(units.generator.tolist()))
        means = {name: np.array([_means(result, name, len(ids)) for result in results]) for name in ("p", "price")}
        columns |= {f"{name}_{unit}": values[:, k] for k, unit in enumerate(ids) for name, values in means.items()}
        self.table = Table({**columns, "message": [result.message for result in results]})

    def ranked(self) -> Table:
        """The points from worst to best: those without an answer, and then by cost.

        `change` is the objective less that of the first point, and `unserved_cost` what shedding adds to it.
        """
        table = self.table
        names = table.name if "name" in table.columns else np.arange(1, len(self) + 1)
        columns = {
            "name": names,
            "status": table.status,
            "objective": table.objective,
            "change": table.objective - table.objective[0],
        }
        columns |= {"unserved_cost": _column([result.unserved_cost for result in self]), "message": table.message}
        order = np.argsort(-np.nan_to_num(table.objective, nan=np.inf), kind="stable")
        return Table({name: values[order] for name, values in columns.items()})

    @overload
    def __getitem__(self, index: int) -> Result: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Result]: ...
    def __getitem__(self, index: int | slice) -> Result | Sequence[Result]:
        return self._results[index]

    def __len__(self) -> int:
        return len(self._results)

    def _shown(self) -> Table:
        inputs = self.table.columns[: self.table.columns.index("status")]
        inputs = inputs if len(inputs) <= _MOST_INPUTS else tuple(name for name in inputs if "." not in name)
        return Table({name: self.table[name] for name in (*inputs, "status", "objective", "gap")})

    def __repr__(self) -> str:
        return repr(self._shown())

    def _repr_html_(self) -> str:
        counts = zip(*np.unique(self.table.status, return_counts=True), strict=True)
        return page_html(f"Sweep of {len(self)} points", list(counts), [], {}) + self._shown()._repr_html_()


def _column(values: list[Any]) -> Any:
    if any(isinstance(value, str) for value in values):
        return ["" if value is None else str(value) for value in values]
    return np.array(values, float)


def _means(result: Result, column: str, count: int) -> Any:
    """By unit, weighed by the hours in which it has a value."""
    if not len(result.gas_units):
        return np.full(count, np.nan)
    if not len(result.periods):
        return result.gas_units[column]
    values, hours = result.gas_units[column].reshape(-1, count), weighted_hours(result.periods)
    with np.errstate(invalid="ignore"):
        return hours @ np.nan_to_num(values) / (hours @ ~np.isnan(values))
