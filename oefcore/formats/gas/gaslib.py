"""GasLib's XML networks (.net) and nominations (.scn). Flows become 1000 normal m³/h, and pressures bar absolute."""

import math
import re
from collections import defaultdict
from statistics import fmean
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from oefcore.errors import CaseError, Fault
from oefcore.formats.draft import Draft
from oefcore.formats.gas.draft import GasDraft
from oefcore.tables.columns import MAX_ROWS

_ATMOSPHERE = 1.01325
_BOUNDARIES = {"source": "entry", "sink": "exit"}  # what a scenario calls each
_MAX_TAGS = 5 * MAX_ROWS
# By quantity and unit: the factor and the offset to ours.
_UNITS: dict[str, dict[str, tuple[float, float]]] = {
    "pressure": {"bar": (1, 0), "barg": (1, _ATMOSPHERE), "Pa": (1e-5, 0), "kPa": (1e-2, 0), "MPa": (10, 0)},
    "difference": {"bar": (1, 0), "barg": (1, 0), "Pa": (1e-5, 0), "kPa": (1e-2, 0), "MPa": (10, 0)},
    "flow": {"1000m_cube_per_hour": (1, 0), "m_cube_per_hour": (1e-3, 0), "m_cube_per_s": (3.6, 0)},
    "length": {"m": (1, 0), "meter": (1, 0), "km": (1e3, 0), "cm": (1e-2, 0), "mm": (1e-3, 0)},
    "temperature": {"K": (1, 0), "Celsius": (1, 273.15), "Fahrenheit": (5 / 9, 459.67 * 5 / 9)},
    "density": {"kg_per_m_cube": (1, 0)},
    "molar mass": {"kg_per_kmol": (1, 0)},
    "number": {"": (1, 0)},
}
# Tags and attributes without effect on a steady flow at one temperature, with valves open and no fuel burnt. Any other
# that is not read is named in a warning.
_NO_EFFECT = re.compile(
    r"@(id|alias|from|to|x|y|geo.*|fuelGasVertex|gasCoolerExisting|cooledOutputTemperature|gasPreheaterExisting"
    r"|increasedOutputTemperature)|calorificValue|coefficient-.-heatCapacity|heatTransferCoefficient|diameter(In|Out)"
    r"|path|information|meta|scenarioProbability|contractDate|dataDate|temperature(Min|Max)"
)


def parse_xml(data: bytes, file: str) -> Element:
    """The root, with namespaces dropped. Entities are refused, never expanded."""
    from defusedxml import ElementTree

    if data.count(b"<") > _MAX_TAGS:
        raise CaseError(Fault(file, f"has more than the limit of {_MAX_TAGS} tags"))
    try:
        root = ElementTree.fromstring(data, forbid_dtd=True)
    except (ParseError, ValueError, LookupError) as error:
        reason = "it declares a DTD or entities, which are not read" if "Forbidden" in type(error).__name__ else error
        raise CaseError(Fault(file, f"is not readable XML: {reason}")) from error
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


class _Item:
    def __init__(self, element: Element, file: str) -> None:
        self.element = element
        self.file = file
        self.kind = element.tag
        self.id = element.get("id", "")
        self.name = f"{self.kind} {self.id}"
        self._read: set[Element | str] = set()

    def attribute(self, name: str, default: str) -> str:
        self._read.add(name)
        return self.element.get(name, default)

    def pass_over(self, *tags: str) -> None:
        """Say that these tags have no effect on this element."""
        self._read.update(child for child in self.element if child.tag in tags)

    def unread(self) -> list[str]:
        """The tags and attributes that were never asked for, and may have an effect."""
        names = [child.tag for child in self.element if child not in self._read]
        names += [f"@{name}" for name in self.element.attrib if name not in self._read]
        return [name.lstrip("@") for name in names if not _NO_EFFECT.fullmatch(name)]

    def __call__(self, tag: str, quantity: str, default: float | None = None, positive: bool = False) -> float:
        child = self.element.find(tag)
        if child is None and default is not None:
            return default
        if child is None:
            raise CaseError(Fault(self.file, "is missing", self.name, tag))
        self._read.add(child)
        unit = child.get("unit", "m" if tag == "height" else "")
        units = _UNITS[quantity]
        if unit not in units:
            raise CaseError(Fault(self.file, f"the unit {unit!r} is not one of {', '.join(units)}", self.name, tag))
        try:
            value = float(child.get("value", "")) * units[unit][0] + units[unit][1]
        except ValueError:
            value = math.nan
        if math.isnan(value) or (positive and not 1e-12 < value < 1e12):
            wanted = "a positive number" if positive else "a number"
            raise CaseError(Fault(self.file, f"{child.get('value')!r} is not {wanted}", self.name, tag))
        return value

    def bounds(self, tag: str, quantity: str, low: float, high: float) -> tuple[float, float]:
        low, high = (self(f"{tag}[@bound='both']", quantity, default) for default in (low, high))
        return self(f"{tag}[@bound='lower']", quantity, low), self(f"{tag}[@bound='upper']", quantity, high)


def add_gaslib(network: Element, file: str, scenario: tuple[Element, str] | None, draft: Draft) -> None:
    gas = GasDraft(file)
    nodes = [_Item(element, file) for element in network.findall("nodes/*")]
    sources = [node for node in nodes if node.kind == "source"]
    if not sources:
        raise CaseError(Fault(file, "has no source node, where the gas properties stand"))
    for node in nodes:
        gas.add_node(
            id=node.id, pressure_min=node("pressureMin", "pressure"), pressure_max=node("pressureMax", "pressure")
        )
    if len({node("height", "length", 0.0) for node in nodes}) > 1:
        draft.left_out(file, "the nodes' heights are left out")
    connections = [_Item(element, file) for element in network.findall("connections/*")]
    for connection in connections:
        _add_connection(connection, gas)
    flows = _nominations(*scenario, nodes, gas, draft) if scenario else None
    if flows is None:
        draft.to_fill.append("gas_nodes.csv: the demands (or convert again with a .scn file)")
    for node in nodes:
        if node.kind in _BOUNDARIES:
            _add_boundary(node, flows, gas, draft)
        elif node.kind != "innode":
            gas.omit("nodes of an unknown kind are taken as inner nodes", node.name)
    properties = _gas_properties(sources, gas)
    gas.hand_to(draft, gas_unit="1000 m3", pressure_unit="bar", **properties)
    _note_unread([*nodes, *connections], file, draft)
    parts = [part.tag for part in network if part.tag not in ("information", "nodes", "connections")]
    draft.left_out(file, "parts that are not known were left out", parts)


def _note_unread(items: list[_Item], file: str, draft: Draft) -> None:
    unread = defaultdict(list)
    for item in items:
        for name in dict.fromkeys(item.unread()):
            unread[name].append(item.id)
    for name, ids in unread.items():
        draft.left_out(file, f"{name} is left out for", ids)


def _add_boundary(node: _Item, flows: dict[str, tuple[float, float]] | None, gas: GasDraft, draft: Draft) -> None:
    """A source becomes a well and a sink a demand, as nominated or else within the node's own limits."""
    least = node("flowMin", "flow", 0.0)
    most = node("flowMax", "flow", math.inf)
    low, high = (flows or {}).get(node.id, (least, most))
    if low > most or high < least:
        gas.omit("the nomination is used, though it is outside flowMin and flowMax, at", node.id)
    if node.kind == "source":
        gas.add("wells", "source", id=node.id, node=node.id, supply_min=low, supply_max=high, price=0.0)
        draft.unpriced.append(node.id)
        return
    gas.node(node.id, node.name)["demand"] = low
    if flows is not None and high > low:
        gas.omit("the lowest flow allowed is taken as the demand at", node.id)


def _gas_properties(sources: list[_Item], gas: GasDraft) -> dict[str, float]:
    """The mean of the sources' gases, with Papay's compressibility at the middle of the pressure limits."""

    def mean(tag: str, quantity: str) -> float:
        values = [source(tag, quantity, positive=True) for source in sources]
        if max(values) > 1.001 * min(values):
            gas.omit("the sources' gases differ, and the mean is used, in", tag)
        return fmean(values)

    temperature = mean("gasTemperature", "temperature")
    middle = fmean(
        min(max(node["pressure_min"], 0) + max(node["pressure_max"], 0), 300) / 2 for node in gas.tables["gas_nodes"]
    )
    p, t = (
        middle / mean("pseudocriticalPressure", "pressure"),
        temperature / mean("pseudocriticalTemperature", "temperature"),
    )
    z = 1 - 3.52 * p * math.exp(-2.26 * t) + 0.274 * p * p * math.exp(-1.878 * t)
    if z <= 0:
        raise CaseError(
            Fault(gas.file, "the gas properties give no positive compressibility", field="pseudocriticalTemperature")
        )
    speed = math.sqrt(z * 8314.46 / mean("molarMass", "molar mass") * temperature)
    return {"sound_speed": speed, "kg_per_gas_unit": 1000 * mean("normDensity", "density")}


def _add_connection(item: _Item, gas: GasDraft) -> None:
    low, high = item("flowMin", "flow", -math.inf), item("flowMax", "flow", math.inf)
    start, end, two_way = item.element.get("from", ""), item.element.get("to", ""), low < 0
    arc: dict[str, Any] = {"id": item.id, "from_node": start, "to_node": end, "flow_max": max(high, -low)}
    if low > 0 or (two_way and low != -high):
        gas.omit("only the largest size of the flow is limited for", item.id)
    losses = [item(tag, "difference", 0.0) for tag in ("pressureLoss", "pressureLossIn", "pressureLossOut")]
    if any(losses):
        gas.omit("fixed pressure losses are left out for", item.id)
    drags = [item(tag, "number", 0.0) for tag in ("dragFactorIn", "dragFactorOut")]
    if any(drags):
        gas.omit("inlet and outlet drag is left out for", item.id)
    if item.kind == "pipe":
        diameter, roughness = (item(tag, "length", positive=True) for tag in ("diameter", "roughness"))
        friction = max(2 * math.log10(diameter / roughness) + 1.138, 1e-6) ** -2  # Nikuradse
        gas.add(
            "pipes",
            "pipe",
            **arc,
            length=item("length", "length"),
            diameter=diameter,
            friction=friction,
            two_way=two_way,
        )
        for node in (start, end):
            gas.limit_pressure(
                node, item.name, item("pressureMin", "pressure", 0.0), item("pressureMax", "pressure", math.inf)
            )
    elif item.kind == "resistor" and (drag := item("dragFactor", "number", 0.0)):
        gas.add("pipes", "resistor", **arc, drag=drag, diameter=item("diameter", "length"), two_way=two_way)
    elif item.kind in ("resistor", "shortPipe", "valve"):
        gas.add("valves", item.kind, **arc, two_way=two_way)
        item.pass_over("diameter", "pressureDifferentialMax")  # the second holds only across a closed valve
        if item.kind == "valve":
            gas.omit("switching is not modelled, so these valves are open", item.id)
    elif item.kind in ("controlValve", "compressorStation"):
        has_bypass = item.attribute("internalBypassRequired", "1") not in ("0", "false")
        _add_station(item, gas, arc, bypass=two_way and has_bypass)
    else:
        raise CaseError(Fault(item.file, "this kind of connection is not modelled", item.name))


def _add_station(item: _Item, gas: GasDraft, arc: dict[str, Any], bypass: bool) -> None:
    inlet_min, outlet_max = item("pressureInMin", "pressure", 0.0), item("pressureOutMax", "pressure", math.inf)
    if bypass:
        gas.omit("inlet and outlet pressure limits, which do not hold in bypass, are left out for", item.id)
    else:
        gas.limit_pressure(arc["from_node"], item.name, low=inlet_min)
        gas.limit_pressure(arc["to_node"], item.name, high=outlet_max)
    if item.kind == "controlValve":
        gas.add("regulators", item.kind, **arc, bypass=bypass)
        least = item("pressureDifferentialMin", "difference", 0.0)
        most = item("pressureDifferentialMax", "difference", math.inf)
        if least or most < gas.node(arc["from_node"], item.name)["pressure_max"]:
            gas.omit("limits on the pressure difference are left out for", item.id)
    else:
        ratio_max = max(outlet_max / inlet_min, 1.0) if inlet_min > 0 else math.inf
        gas.add("compressors", item.kind, **arc, ratio_min=1.0, ratio_max=ratio_max, bypass=bypass)
        gas.omit("machine maps and fuel are left out; the ratio follows from the pressure limits, for", item.id)


def _nominations(
    root: Element, file: str, nodes: list[_Item], gas: GasDraft, draft: Draft
) -> dict[str, tuple[float, float]]:
    """Apply the first scenario's pressure limits, and return the range of each flow that it states."""
    scenarios = root.findall("scenario")
    if not scenarios:
        raise CaseError(Fault(file, "holds no scenario"))
    draft.left_out(file, "only the first scenario is read, not", [item.get("id") for item in scenarios[1:]])
    kinds = {node.id: node.kind for node in nodes}
    items = [_Item(element, file) for element in scenarios[0].findall("node")]
    flows: dict[str, tuple[float, float]] = {}
    for item in items:
        if item.id not in kinds:
            raise CaseError(Fault(file, f"{gas.file} has no such node", item.name))
        gas.limit_pressure(item.id, item.name, *item.bounds("pressure", "pressure", 0.0, math.inf))
        role = item.attribute("type", "")
        if item.element.find("flow") is not None:
            if item.id in flows:
                raise CaseError(Fault(file, "is nominated more than once", item.name, "flow"))
            flows[item.id] = item.bounds("flow", "flow", 0.0, math.inf)
            fits = kinds[item.id] in _BOUNDARIES and role in ("", _BOUNDARIES[kinds[item.id]])
            if not fits and any(flows[item.id]):
                message = f"an {role or 'entry or exit'} does not fit the {kinds[item.id]} of {gas.file}"
                raise CaseError(Fault(file, message, item.name, "flow"))
        elif item.element.find("power") is not None:
            raise CaseError(Fault(file, "nominations in heat power are not read; give a flow", item.name, "power"))
    _note_unread(items, file, draft)
    others = [item for item in scenarios[0] if item.tag != "node" and not _NO_EFFECT.fullmatch(item.tag)]
    names = [f"{item.tag} {item.get('id', '')}".strip() for item in others]
    draft.left_out(file, "other settings of the scenario are left out", names)
    return flows
