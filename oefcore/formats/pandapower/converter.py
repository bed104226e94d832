"""The bus and branch matrices of a net, from pandapower's own converter."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from oefcore.arrays import Flags, Floats, Indices
from oefcore.errors import require
from oefcore.formats.pandapower.units import dispatched

_BUS_COLUMNS = ("BUS_TYPE", "PD", "QD", "GS", "BS", "VMAX", "VMIN")
_BRANCH_COLUMNS = ("F_BUS", "T_BUS", "BR_R", "BR_X", "BR_B", "BR_G", "BR_B_ASYM", "BR_G_ASYM", "TAP", "SHIFT")
_REFERENCE, _ISOLATED = 3, 4


@dataclass
class Matrices:
    """Buses joined by closed switches are one node here. Open switches, star points and extended wards add nodes."""

    node: dict[str, Floats]  # columns by pandapower's names
    branch: dict[str, Floats]
    branch_in_service: Flags
    branch_rows: dict[str, tuple[int, int]]  # where each table's branches start and end
    node_of_bus: Indices  # by the bus's index in the net
    inner_nodes: dict[str, Indices]  # one for each xward and trafo3w

    @property
    def is_reference(self) -> Flags:
        return self.node["BUS_TYPE"] == _REFERENCE

    @property
    def is_supplied(self) -> Flags:
        """In service, and connected to an external grid or a slack."""
        return self.node["BUS_TYPE"] != _ISOLATED


def convert(net: Any) -> Matrices:
    passive = _without_dispatch(net)
    to_ppc = require("pandapower.converter.pypower", "pandapower").to_ppc
    # That sets the options, but drops what is out of service and the columns that MATPOWER lacks.
    to_ppc(passive, init="flat", mode="pf", check_connectivity=True, voltage_depend_loads=False)
    passive._options["enforce_p_lims"] = True  # as in the OPF, an sgen's set point stays within its limits
    whole = require("pandapower.pd2ppc", "pandapower")._pd2ppc(passive)[0]
    bus_at = require("pandapower.pypower.idx_bus", "pandapower")
    branch_at = require("pandapower.pypower.idx_brch", "pandapower")
    lookups = passive._pd2ppc_lookups
    return Matrices(
        node={name: whole["bus"][:, getattr(bus_at, name)].real for name in _BUS_COLUMNS},
        branch={name: whole["branch"][:, getattr(branch_at, name)].real for name in _BRANCH_COLUMNS},
        branch_in_service=whole["branch"][:, branch_at.BR_STATUS].real > 0,
        branch_rows=lookups["branch"],
        node_of_bus=lookups["bus"],
        inner_nodes={
            table: lookups["bus"][lookups["aux"].get(table, np.empty(0, int))] for table in ("xward", "trafo3w")
        },
    )


def _without_dispatch(net: Any) -> Any:
    """A copy in which only what is not dispatched adds to the demand."""
    passive = copy.deepcopy(net)
    passive.dcline = passive.dcline.iloc[:0]
    for table, frame in dispatched(net).items():
        if table in ("ext_grid", "gen"):
            passive[table]["vm_pu"] = 1.0  # a power flow refuses set points that differ at one bus
        else:
            passive[table] = passive[table].drop(frame.index)
    passive.ext_grid["va_degree"] = 0.0
    return passive
