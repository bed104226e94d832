"""Pipes and resistors. Their flow laws are the gas network's, in formulations/gas/equations.py."""

from collections.abc import Mapping
from math import nan
from typing import Any

import numpy as np

from oefcore.arrays import Array, Flags, Floats
from oefcore.elements.kind import FLOW_MAX, NODE_ENDS, Inspector, Kind, Output, Past
from oefcore.tables.columns import ID, IN_SERVICE, Column, Layout, flag
from oefcore.tables.system import Rows, System
from oefcore.tables.table import Table

PASCALS = {"pa": 1.0, "kpa": 1e3, "mpa": 1e6, "bar": 1e5, "bara": 1e5, "psi": 6894.757293168, "psia": 6894.757293168}


def _has_volume(pipes: Table | Mapping[str, Array]) -> Flags:
    return ~np.isnan(pipes["length"] * pipes["diameter"])


def _empty_line_pack(pipes: Table | Mapping[str, Array]) -> Floats:
    """It stays empty where it follows from the size."""
    return np.where(_has_volume(pipes), nan, 0.0)


COLUMNS = (
    ID,
    *NODE_ENDS,
    Column("weymouth", "gas/h per pressure", "K; or give the size instead", nan, optional=True, rule="positive"),
    Column("length", "m", "with `diameter` and `friction`", nan, optional=True, rule="positive"),
    Column("diameter", "m", "inner diameter", nan, optional=True, rule="positive"),
    Column("friction", "", "Darcy's factor", nan, optional=True, rule="positive"),
    Column("drag", "", "with `diameter`, for a resistor", nan, optional=True, rule="positive"),
    FLOW_MAX,
    flag("two_way", "the market may turn it round", False),
    IN_SERVICE,
    Column(
        "line_pack",
        "gas per pressure",
        "gas held per unit of mean pressure; empty: from `length` and `diameter`; 0 turns it off",
        nan,
        optional=True,
        rule="not negative",
        fixed=True,
        format=2,
        implied=_empty_line_pack,
    ),
)
OUTPUTS = (
    Output("flow", "gas/h", "mean flow, positive from → to"),
    Output("direction", "", "the market's: 1 or -1"),
    Output("weymouth_gap", "", "its miss of the flow law, over the highest `pressure_max` squared"),
    Output("throttle", "pressure", "the drop that its flow does not explain"),
    Output("line_pack", "gas", "held at the period's end; 0 with `line_pack=False`", format=2),
    Output("packing", "gas/h", "by which that grows: the pipe takes `flow` plus half of it", format=2),
)


def check(pipes: Inspector) -> None:
    table = pipes.table
    sized = ~np.isnan(table.diameter) & ~(np.isnan(table.length * table.friction) & np.isnan(table.drag))
    lacking = np.isnan(table.weymouth)
    message = "is missing: give it, or diameter with length and friction, or diameter with drag"
    pipes.flag("weymouth", lacking & ~sized, message)
    if (lacking & sized).any():
        for setting, allowed in (("sound_speed", ()), ("kg_per_gas_unit", ()), ("pressure_unit", tuple(PASCALS))):
            pipes.need(setting, "for pipes given by size", allowed)
    start, end = (np.isnan(pipes.target(side, "pressure_initial")) for side in ("from_node", "to_node"))
    holds = (table.line_pack > 0) | (np.isnan(table.line_pack) & lacking)
    pipes.flag("line_pack", holds & (start != end), "needs pressure_initial at both its ends, or neither")


def weymouth_constants(system: System) -> Floats:
    """K of each pipe in the case's units: as given, or from its size."""
    pipes = system.pipes
    if not np.isnan(pipes.weymouth).any():
        return pipes.weymouth
    loss = np.nan_to_num(pipes.friction * pipes.length / pipes.diameter) + np.nan_to_num(pipes.drag)
    with np.errstate(divide="ignore"):
        kg_per_second_and_pascal = np.pi * pipes.diameter**2 / 4 / (system.sound_speed * np.sqrt(loss))
    sized = kg_per_second_and_pascal * 3600 / system.kg_per_gas_unit * PASCALS[system.pressure_unit.lower()]
    return np.where(np.isnan(pipes.weymouth), sized, pipes.weymouth)


def line_pack_constants(pipes: Table, settings: Mapping[str, Any]) -> Floats:
    """Of each pipe in the case's units: as given, or its volume over the squared speed of sound."""
    sound_speed = settings["sound_speed"]
    kg_per_gas_unit = settings["kg_per_gas_unit"]
    pascals = PASCALS.get(settings["pressure_unit"].lower())
    if not (sound_speed and kg_per_gas_unit and pascals):  # so every pipe is given by its constant
        return np.nan_to_num(pipes.line_pack)
    volume = np.pi * pipes.diameter**2 / 4 * pipes.length
    sized = volume / sound_speed**2 * pascals / kg_per_gas_unit
    return np.where(np.isnan(pipes.line_pack), sized, pipes.line_pack)


def initial_line_pack(pipes: Rows) -> Floats:
    """NaN where it is cyclic."""
    if "line_pack_initial" in pipes.system.pipes.columns:  # a window of a rolled horizon
        return pipes.line_pack_initial
    return pipes.line_pack * (pipes.via("from_node").pressure_initial + pipes.via("to_node").pressure_initial) / 2


def carry(past: Past) -> dict[str, Floats]:
    """Each pipe carries its own gas, since one that is out of service does not follow its ends' pressures."""
    return {"line_pack_initial": past.latest("line_pack", past.table["line_pack_initial"])}


KIND = Kind(
    "pipes",
    Layout("pipe", COLUMNS),
    "gas",
    OUTPUTS,
    usual=True,
    check=check,
    stores=lambda table: table.line_pack > 0,
    carry=carry,
)
