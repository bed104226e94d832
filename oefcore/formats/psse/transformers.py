"""PSS/E's transformers, from each of their unit codes to per unit on the system's base."""

from collections.abc import Callable, Mapping
from math import sqrt
from typing import NamedTuple

from oefcore.formats.psse.records import Lines, Record

_PAIRS = ("1-2", "2-3", "3-1")
_STATUS_WITHOUT = (4, 2, 3)  # the STAT that takes out only the first, second or third winding


class Winding(NamedTuple):
    bus: int
    ratio: float  # of its bus's base voltage
    shift: float
    record: Record  # for its ratings
    in_service: bool
    corrected: bool  # it names an impedance correction table
    controlled: bool  # a power flow may move its ratio or shift


class Transformer(NamedTuple):
    windings: list[Winding]
    impedances: list[complex]  # of two windings: one; of three: each one's to the star point
    magnetising: complex  # at the first winding's bus


def read_transformer(
    first: Record, lines: Lines, fields: Mapping[str, str], base: float, kv_of: Callable[[Record, str], float]
) -> Transformer:
    """Reads the records that follow `first`: one of impedances, and one for each winding."""
    count = 3 if first.whole("K", 0) else 2
    pairs = lines.take(fields["transformer impedance"], "transformer impedance")
    # The second of two windings has only a ratio.
    names = [fields["winding"]] * 3 if count == 3 else [fields["winding"], "WINDV NOMV"]
    records = [lines.take(own, "winding") for own in names]
    status = first.whole("STAT", 1, range(5))
    windings = []
    for record, end, without in zip(records, "IJK", _STATUS_WITHOUT, strict=False):
        winding = Winding(
            bus=abs(first.whole(end)),
            ratio=_ratio(record, first.whole("CW", 1, range(4)), kv_of(first, end)),
            shift=record.number("ANG", 0),
            record=record,
            in_service=status not in (0, without) and (count == 3 or status in (1, 3)),
            corrected=record.whole("TAB", 0) != 0,
            controlled=record.whole("COD", 0) > 0,
        )
        windings.append(winding)
    code = first.whole("CZ", 1, range(4))
    pairs.pass_over("SBASE1-2 SBASE2-3 SBASE3-1")  # unless a unit code asks for them
    if count == 2:
        impedances = [_impedance(pairs, _PAIRS[0], code, base)]
    else:
        z = [_impedance(pairs, pair, code, base) for pair in _PAIRS]
        impedances = [(z[k] + z[k - 1] - z[k - 2]) / 2 for k in range(3)]
    return Transformer(windings, impedances, _magnetising(first, pairs, records[0], base, kv_of(first, "I")))


def _ratio(winding: Record, code: int, bus_kv: float) -> float:
    """CW is 1 for pu of the bus's voltage, 2 for kV, and 3 for pu of the winding's own."""
    nominal = winding.number("NOMV", 0)
    if code == 3 and nominal:
        return _per_unit(winding, nominal * (winding.positive("WINDV") if winding.number("WINDV", 0) else 1), bus_kv)
    if not winding.number("WINDV", 0):  # MATPOWER writes its tap of 0, which stands for 1
        return 1.0
    return _per_unit(winding, winding.positive("WINDV"), bus_kv) if code == 2 else winding.positive("WINDV")


def _per_unit(winding: Record, kv: float, bus_kv: float) -> float:
    if bus_kv < 1e-9:
        raise winding.fault("with CW 2 or 3, its bus needs a base voltage", "WINDV")
    return kv / bus_kv


def _impedance(record: Record, pair: str, code: int, base: float) -> complex:
    """CZ is 1 for pu on the system's base, 2 on the pair's own, and 3 for the load loss in W and |Z| on that base."""
    r, x = record.number(f"R{pair}", 0), record.number(f"X{pair}")
    if code < 2:
        return complex(r, x)
    own = record.positive(f"SBASE{pair}", base)
    if code == 3:
        if (r := r / 1e6 / own) > x or r < 0:
            raise record.fault("the load loss does not fit within the impedance", f"R{pair}")
        x = sqrt(x * x - r * r)
    return complex(r, x) * base / own


def _magnetising(first: Record, pairs: Record, winding: Record, base: float, bus_kv: float) -> complex:
    """CM is 1 for pu on the system's base, and 2 for the no-load loss in W and the exciting current."""
    g, b = first.number("MAG1", 0), first.number("MAG2", 0)
    if first.whole("CM", 1, range(3)) < 2:
        return complex(g, b)
    g, size, nominal = g / 1e6 / base, b * pairs.positive("SBASE1-2", base) / base, winding.number("NOMV", 0)
    return complex(g, -sqrt(max(size * size - g * g, 0.0))) * (
        (bus_kv / nominal) ** 2 if nominal > 1e-9 and bus_kv else 1
    )
