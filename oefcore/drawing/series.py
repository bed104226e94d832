"""What the charts over time show, apart from how they are drawn. The figures and the HTML report both draw from it."""

import itertools
import re
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from oefcore.arrays import Array, Floats
from oefcore.drawing.figures import short
from oefcore.drawing.scene import SHED_COLOUR
from oefcore.results.carriers import NO_CARRIER, by_carrier
from oefcore.results.result import Result
from oefcore.results.wording import counted

_MOST_CARRIERS = 16
_MOST_NAMED = 5  # elements of one sort in a legend
_VISIBLE = 1e-5  # of the largest layer; less is the solver's rounding
_SPIKE = 20  # times the usual price, from which an axis is logarithmic
_BLUES = ("#084a91", "#2171b5", "#4a98c9", "#89bedc", "#c6dbef")
_ORANGES = ("#a63603", "#e05206", "#fb8836", "#fdb170", "#fdd9b4")
_DISTINCT = ("#1f77b4", "#ff7f0e", "#2ca02c", "#9467bd", "#8c564b", "#17becf", "#bcbd22", "#aec7e8", "#c49c94")
_COMPARED = ("#8fc1e3", "#c23b00")  # pale under dark, so that both show where they agree
_PRICES = ("Power price", "Gas price")
_REST = "#c7c7c7"
# The colours in which the field is used to seeing each technology. The first pattern that matches and is free counts.
_CARRIER_COLOURS = (
    ("offshore|offwind", "#2b5fb8"),
    ("wind", "#74b3e8"),
    ("solar|pv", "#f9d002"),
    ("lignite|brown", "#8b5a2b"),
    ("coal", "#545454"),
    ("nuclear", "#b048a8"),
    ("bio|wood", "#3f9b3f"),
    ("gas|ccgt|ocgt|ng$", "#f28e2b"),
    ("gas|ccgt|ocgt|ng$", "#fdbe85"),
    ("oil|diesel", "#8e1b1b"),
    ("hydro|river|ror$|water", "#20a39e"),
    ("hydro|river|ror$|water", "#9fdcd7"),
    ("geotherm", "#ba91b1"),
    ("waste", "#a3a35a"),
    (NO_CARRIER, "#a0a0a0"),
)


class Series(NamedTuple):
    label: str
    values: Floats  # by period
    colour: str


class Panel(NamedTuple):
    """One pair of axes.

    Its series are stacked rates, rates side by side, levels at each period's end, or a band: the lowest value, the
    median and the highest.
    """

    quantity: str
    style: Literal["stack", "steps", "levels", "band"]
    series: list[Series]

    @property
    def has_spikes(self) -> bool:
        """Whether a few prices, such as that of shedding, would flatten all others on a linear axis."""
        sizes = np.abs(np.concatenate([own.values for own in self.series]))
        sizes = sizes[np.isfinite(sizes)]
        return self.quantity.startswith(_PRICES) and bool(len(sizes)) and sizes.max() > _SPIKE * np.median(sizes) > 1e-3


def by_period(result: Result, table: str, column: str) -> Floats:
    """A row for each period, and a column for each element."""
    rows = getattr(result, table)
    count = max(len(result.periods), 1)
    return rows[column].reshape(count, -1) if len(rows) else np.empty((count, 0))


def _summed(result: Result, table: str, column: str) -> Floats:
    return np.nansum(by_period(result, table, column), axis=1)


def dispatch_panel(result: Result) -> Panel:
    layers = [
        *(_carrier_layers(result) or _generator_layers(result)),
        Series("batteries discharging", _summed(result, "batteries", "discharge"), "#7fc97f"),
        Series("unserved", _summed(result, "buses", "unserved"), SHED_COLOUR),
        Series("batteries charging", -_summed(result, "batteries", "charge"), "#c7e9c0"),
        Series("electrolysers", -_summed(result, "electrolysers", "p"), "#9e9ac8"),
    ]
    return Panel("Power (MW)", "stack", _visible(layers))


def gas_supply_panel(result: Result) -> Panel:
    supply = by_period(result, "wells", "supply")
    packing = _summed(result, "pipes", "packing") if "packing" in result.pipes.columns else np.zeros(len(supply))
    layers = [
        *_largest(supply, result.wells.id, "well", _BLUES),
        Series("electrolysers", _summed(result, "electrolysers", "gas"), "#9e9ac8"),
        Series("from stores", _summed(result, "gas_stores", "withdrawal"), "#7fc97f"),
        Series("from line pack", np.maximum(-packing, 0), "#fdb170"),
        Series("unserved", _summed(result, "gas_nodes", "unserved"), SHED_COLOUR),
        Series("into stores", -_summed(result, "gas_stores", "injection"), "#c7e9c0"),
        Series("into line pack", np.minimum(-packing, 0), "#fdd9b4"),
    ]
    return Panel(f"Gas ({result.gas_unit}/h)", "stack", _visible(layers))


def _visible(layers: list[Series]) -> list[Series]:
    least = max(_VISIBLE * max(np.abs(layer.values).max() for layer in layers), 1e-6)
    return [layer for layer in layers if np.abs(layer.values).max() > least]


def _carrier_layers(result: Result) -> list[Series]:
    """The steadiest carrier first, so that it lies at the bottom."""
    output = by_carrier(result.generators, result.gas_units, "p", len(result.periods))
    largest = sorted(output, key=lambda carrier: -np.abs(output[carrier]).sum())
    named = largest[:_MOST_CARRIERS]
    colours = dict(zip(named, _colours_of(named), strict=True))
    named.sort(key=lambda carrier: output[carrier].std() / (np.abs(output[carrier]).mean() + 1e-9))
    layers = [Series(short(carrier, 30), output[carrier], colours[carrier]) for carrier in named]
    if rest := largest[_MOST_CARRIERS:]:
        layers.append(Series(counted(len(rest), "other carrier"), np.sum([output[name] for name in rest], 0), _REST))
    return layers


def _colours_of(carriers: list[str]) -> Iterator[str]:
    free = list(_CARRIER_COLOURS)
    spare = itertools.cycle(_DISTINCT[::-1])
    for carrier in carriers:
        if usual := next((entry for entry in free if re.search(entry[0], carrier, re.IGNORECASE)), None):
            free.remove(usual)
        yield usual[1] if usual else next(spare)


def _generator_layers(result: Result) -> list[Series]:
    output = by_period(result, "generators", "p")
    ids = result.generators.id[: output.shape[1]]
    fired = np.isin(ids.astype(str), result.gas_units.generator.astype(str))
    return [
        *_largest(output[:, ~fired], ids[~fired], "generator", _BLUES),
        *_largest(output[:, fired], ids[fired], "gas unit", _ORANGES),
    ]


def _largest(values: Floats, ids: Array, noun: str, colours: tuple[str, ...], plural: str = "") -> list[Series]:
    """Each element by name. Of many, only the few largest; and none of them, if they are a small part of the whole."""
    sizes = np.nansum(np.abs(values), axis=0)
    order = np.argsort(-sizes, kind="stable")
    named = order if len(order) <= _MOST_NAMED else order[: _MOST_NAMED - 1]
    if sizes[named].sum() < sizes.sum() / 2:
        named = order[:0]
    series = [Series(f"{noun} {short(ids[k], 24)}", values[:, k], colours[n]) for n, k in enumerate(named)]
    if len(rest := order[len(named) :]):
        label = f"{len(rest)} other" if len(named) else f"all {len(rest)}"
        colour = colours[len(named) or 1]
        series.append(Series(f"{label} {plural or noun + 's'}", np.nansum(values[:, rest], axis=1), colour))
    return series


def _price_tables(result: Result) -> list[tuple[str, str, str]]:
    """The table, the quantity and the colour of each side that the result has."""
    sides = [
        ("buses", f"{_PRICES[0]} (money per MWh)", _DISTINCT[0]),
        ("gas_nodes", f"{_PRICES[1]} (money per {result.gas_unit})", _DISTINCT[1]),
    ]
    return [side for side in sides if len(getattr(result, side[0]))]


def _price_quantiles(result: Result, table: str, shares: list[float]) -> Floats:
    """A row for each share, and a column for each period."""
    known = [row[np.isfinite(row)] for row in by_period(result, table, "price")]
    return np.array([np.quantile(row, shares) if len(row) else [np.nan] * len(shares) for row in known]).T


def price_panels(result: Result) -> list[Panel]:
    panels = []
    for table, quantity, colour in _price_tables(result):
        quantiles = zip(("lowest", "median", "highest"), _price_quantiles(result, table, [0, 0.5, 1]), strict=True)
        panels.append(Panel(quantity, "band", [Series(label, values, colour) for label, values in quantiles]))
    return panels


def storage_panels(result: Result) -> list[Panel]:
    panels = []
    if len(result.batteries):
        energy = by_period(result, "batteries", "energy")
        series = _largest(energy, result.batteries.id, "battery", _DISTINCT, "batteries")
        panels.append(Panel("Batteries (MWh)", "levels", series))
    if len(result.gas_stores):
        series = _largest(by_period(result, "gas_stores", "level"), result.gas_stores.id, "store", _DISTINCT)
        panels.append(Panel(f"Gas stores ({result.gas_unit})", "levels", series))
    if (line_pack := _summed(result, "pipes", "line_pack")).any():
        series = [Series("all pipes", line_pack, _DISTINCT[0])]
        panels.append(Panel(f"Line pack ({result.gas_unit})", "levels", series))
    return panels


def comparison_panels(first: Result, second: Result, labels: tuple[str, str]) -> list[Panel]:
    """Totals and prices of two results over the same periods. A quantity that is nothing in both is left out."""

    def panel(quantity: str, style: Literal["steps", "levels"], values: list[Floats]) -> Panel:
        return Panel(quantity, style, [Series(*own) for own in zip(labels, values, _COMPARED, strict=True)])

    both = (first, second)
    panels = [panel("Cost (money/h)", "steps", [result.periods.objective for result in both])]
    for quantity, table, column in (
        ("Gas-fired output (MW)", "gas_units", "p"),
        ("Unserved power (MW)", "buses", "unserved"),
        (f"Unserved gas ({first.gas_unit}/h)", "gas_nodes", "unserved"),
        (f"Gas stores ({first.gas_unit})", "gas_stores", "level"),
    ):
        values = [_summed(result, table, column) for result in both]
        if np.abs(values).max() > 1e-3:
            panels.append(panel(quantity, "levels" if column == "level" else "steps", values))
    for table, quantity, _ in _price_tables(first):
        medians = [_price_quantiles(result, table, [0.5])[0] for result in both]
        panels.append(panel(quantity.replace(" (", ", median (", 1), "steps", medians))
    return panels
