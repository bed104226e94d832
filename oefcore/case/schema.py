"""The columns of every case table and the settings of a case: the one place that defines them."""

from dataclasses import dataclass
from math import inf, nan
from typing import Literal

MAX_ROWS = 2_000_000
MAX_MAGNITUDE = 1e15


@dataclass(frozen=True)
class Column:
    name: str
    kind: Literal["id", "number", "flag"] = "number"
    default: float | None = None  # stands in for an empty cell or a missing column; None: a value is needed
    optional: bool = False  # a file may leave the column out
    refers_to: str = ""
    absent: float | None = None  # stands in for a missing column, where that differs from an empty cell


@dataclass(frozen=True)
class Layout:
    element: str
    columns: tuple[Column, ...]
    unique: bool = True

    @property
    def key(self) -> str:
        return self.columns[0].name


def _needed(*names: str) -> list[Column]:
    return [Column(name) for name in names]


def _defaulted(**defaults: float) -> list[Column]:
    return [Column(name, default=value) for name, value in defaults.items()]


def _optional(**defaults: float) -> list[Column]:
    return [
        Column(name, "flag" if isinstance(value, bool) else "number", value, True) for name, value in defaults.items()
    ]


def _references(table: str, *names: str) -> list[Column]:
    return [Column(name, "id", refers_to=table) for name in names]


def _layout(element: str, *groups: list[Column], keyed: bool = True) -> Layout:
    columns = [column for group in groups for column in group]
    return Layout(element, (*[Column("id", "id")] * keyed, *columns, *_optional(in_service=True)))


_BUS_ENDS = _references("buses", "from_bus", "to_bus")
_NODE_ENDS = _references("gas_nodes", "from_node", "to_node")

LAYOUTS = {
    "buses": _layout(
        "bus",
        [Column("reference", "flag", False)],
        _needed("p_demand"),
        _defaulted(q_demand=0, g_shunt=0, b_shunt=0, v_min=0, v_max=inf),
    ),
    "generators": _layout(
        "generator",
        _references("buses", "bus"),
        [Column("p_min", default=-inf, absent=0)],
        _defaulted(p_max=inf, q_min=-inf, q_max=inf, cost_quadratic=0, cost_linear=0, cost_fixed=0),
        _optional(q_cost_quadratic=0, q_cost_linear=0),
    ),
    "branches": _layout(
        "branch",
        _BUS_ENDS,
        _needed("r", "x"),
        _defaulted(b=0, rating=inf, tap=1, shift=0, angle_min=-inf, angle_max=inf),
    ),
    "cost_points": Layout(
        "cost point of generator",
        (*_references("generators", "generator"), *_needed("output", "cost"), *_optional(reactive=False)),
        unique=False,
    ),
    "dc_lines": _layout(
        "DC line",
        _BUS_ENDS,
        _defaulted(p_min=-inf, p_max=inf),
        _optional(q_from_min=0, q_from_max=0, q_to_min=0, q_to_max=0, loss_fixed=0, loss_fraction=0, cost_linear=0),
    ),
    "gas_nodes": _layout("gas node", _defaulted(pressure_min=0, pressure_max=inf), _needed("demand")),
    "pipes": _layout(
        "pipe",
        _NODE_ENDS,
        _optional(weymouth=nan, length=nan, diameter=nan, friction=nan, drag=nan, flow_max=inf, two_way=False),
    ),
    "compressors": _layout(
        "compressor",
        _NODE_ENDS,
        _defaulted(ratio_max=inf, fuel_fraction=0),
        _optional(ratio_min=0, flow_max=inf, two_way=False, bypass=False),
    ),
    "valves": _layout("valve", _NODE_ENDS, _optional(open=True, flow_max=inf, two_way=True)),
    "regulators": _layout("regulator", _NODE_ENDS, _optional(ratio_min=0, ratio_max=1, flow_max=inf, bypass=False)),
    "wells": _layout(
        "well",
        _references("gas_nodes", "node"),
        _defaulted(supply_min=0, supply_max=inf),
        _needed("price"),
        _optional(price_slope=0),
    ),
    "gas_units": _layout(
        "gas unit",
        _references("generators", "generator"),
        _references("gas_nodes", "node"),
        _needed("heat_rate"),
        _optional(non_fuel_cost=0),
        keyed=False,
    ),
}
POWER_TABLES = ("buses", "generators", "branches", "cost_points", "dc_lines")
LINK_TABLES = ("compressors", "valves", "regulators")

SETTINGS: dict[str, float | str | None] = {
    "base_mva": 100.0,
    "gas_unit": "unit",
    "pressure_unit": "unit",
    "price_floor": 0.0,
    "price_cap": None,
    "unserved_power_price": None,
    "unserved_gas_price": None,
    "sound_speed": None,
    "kg_per_gas_unit": None,
}
PASCALS = {"pa": 1.0, "kpa": 1e3, "mpa": 1e6, "bar": 1e5, "bara": 1e5, "psi": 6894.757293168, "psia": 6894.757293168}
