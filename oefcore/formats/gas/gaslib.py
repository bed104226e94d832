"""GasLib's XML networks (.net) and nominations (.scn). Flows become 1000 normal m³/h, and pressures bar absolute."""

import math
from statistics import fmean
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from oefcore.errors import CaseError, Fault
from oefcore.formats.draft import Draft
from oefcore.formats.gas.draft import GasDraft
from oefcore.tables.columns import MAX_ROWS

_ATMOSPHERE = 1.01325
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
        self.element, self.file = element, file
        self.kind, self.id = element.tag, element.get("id", "")
        self.name = f"{self.kind} {self.id}"

    def __call__(self, tag: str, quantity: str, default: float | None = None, positive: bool = False) -> float:
        child = self.element.find(tag)
        if child is None and default is not None:
            return default
        if child is None:
            raise CaseError(Fault(self.file, "is missing", self.name, tag))
        unit, units = child.get("unit", "m" if tag == "height" else ""), _UNITS[quantity]
        if unit not in units:
            raise CaseError(Fault(self.file, f"the unit {unit!r} is not one of {', '.join(units)}", self.name, tag))
        try:
            value = float(child.get("value", "")) * units[unit][0] + units[unit][1]
        except ValueError:
            value = math.nan
        if math.isnan(value) or (positive and not 1e-12 < value < 1e12):
            raise CaseError(
                Fault(self.file, f"{child.get('value')!r} is not a{' positive' * positive} number", self.name, tag)
            )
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
    for element in network.findall("connections/*"):
        _add_connection(_Item(element, file), gas)
    flows = _nominations(*scenario, gas, draft) if scenario else {}
    if not scenario:
        draft.to_fill.append("gas_nodes.csv: the demands (or convert again with a .scn file)")
    for node in nodes:
        if node.kind in ("source", "sink"):
            low, high = flows.get(node.id) or (node("flowMin", "flow", 0.0), node("flowMax", "flow", math.inf))
            if node.kind == "source":
                gas.add("wells", "source", id=node.id, node=node.id, supply_min=low, supply_max=high, price=0.0)
                draft.unpriced.append(node.id)
                continue
            gas.node(node.id, node.name)["demand"] = low
            if scenario and high > low:
                gas.omit("the lowest flow allowed is taken as the demand at", node.id)
    gas.hand_to(draft, gas_unit="1000 m3", pressure_unit="bar", **_gas_properties(sources, gas))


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
    if any(item(tag, "difference", 0.0) for tag in ("pressureLoss", "pressureLossIn", "pressureLossOut")):
        gas.omit("fixed pressure losses are left out for", item.id)
    if any(item(tag, "number", 0.0) for tag in ("dragFactorIn", "dragFactorOut")):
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
        if item.kind == "valve":
            gas.omit("switching is not modelled, so these valves are open", item.id)
    elif item.kind in ("controlValve", "compressorStation"):
        _add_station(item, gas, arc, bypass=two_way and item.element.get("internalBypassRequired", "1") != "0")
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
        if item("pressureDifferentialMin", "difference", 0.0) or (
            item("pressureDifferentialMax", "difference", math.inf)
            < gas.node(arc["from_node"], item.name)["pressure_max"]
        ):
            gas.omit("limits on the pressure difference are left out for", item.id)
    else:
        ratio_max = max(outlet_max / inlet_min, 1.0) if inlet_min > 0 else math.inf
        gas.add("compressors", item.kind, **arc, ratio_min=1.0, ratio_max=ratio_max, bypass=bypass)
        gas.omit("machine maps and fuel are left out; the ratio follows from the pressure limits, for", item.id)


def _nominations(root: Element, file: str, gas: GasDraft, draft: Draft) -> dict[str, tuple[float, float]]:
    scenarios = root.findall("scenario")
    if not scenarios:
        raise CaseError(Fault(file, "holds no scenario"))
    draft.left_out(file, "only the first scenario is read, not", [item.get("id") for item in scenarios[1:]])
    flows, known, contracts = {}, {node["id"] for node in gas.tables["gas_nodes"]}, []
    for item in (_Item(element, file) for element in scenarios[0].findall("node")):
        if item.id not in known:
            raise CaseError(Fault(file, f"{gas.file} has no such node", item.name))
        gas.limit_pressure(item.id, item.name, *item.bounds("pressure", "pressure", 0.0, math.inf))
        if item.element.find("flow") is not None:
            flows[item.id] = item.bounds("flow", "flow", 0.0, math.inf)
        elif item.element.find("power") is not None:
            raise CaseError(Fault(file, "nominations in heat power are not read; give a flow", item.name, "power"))
        contracts += [item.id] * any(child.tag.startswith("contractPressure") for child in item.element)
    draft.left_out(file, "contract pressures are left out at", contracts)
    others = [f"{item.tag} {item.get('id')}" for item in scenarios[0] if item.tag != "node" and item.get("id")]
    draft.left_out(file, "settings of connections are left out for", others)
    return flows
