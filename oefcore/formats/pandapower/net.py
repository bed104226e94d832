"""A pandapower net. Its own converter gives the admittances; what can be dispatched is read from its tables."""

import copy
from typing import Any

from oefcore.errors import require
from oefcore.formats.draft import Draft
from oefcore.formats.packages.foreign import foreign_errors
from oefcore.formats.pandapower.attributes import account_for_attributes
from oefcore.formats.pandapower.converter import convert
from oefcore.formats.pandapower.frames import Reading
from oefcore.formats.pandapower.network import add_network
from oefcore.formats.pandapower.units import add_dc_lines, add_generators


def add_pandapower(source: Any, file: str, draft: Draft) -> None:
    """`source` is a net, or the text of its JSON file."""
    package = require("pandapower", "pandapower")
    with foreign_errors(file, "pandapower"):
        net = package.from_json_string(source, convert=True) if isinstance(source, str) else copy.deepcopy(source)
        reading = Reading(net, file, draft)
        account_for_attributes(reading)
        matrices = convert(net)
        draft.add(file, base_mva=float(net.sn_mva))
        node_ids = add_network(reading, matrices)
        add_generators(reading, list(node_ids[matrices.inner_nodes["xward"]]))
        add_dc_lines(reading)
