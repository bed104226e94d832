"""PSS/E's transformers, from each of their unit codes to per unit on the system's base."""

from collections.abc import Callable
from math import sqrt
from typing import NamedTuple

from oefcore.formats.psse.records import Lines, Record

FIELDS = "I J K CKT CW CZ CM MAG1 MAG2 NMETR NAME STAT"
_PAIRS = ("1-2", "2-3", "3-1")
_STATUS_WITHOUT = (4, 2, 3)  # the STAT that takes out only the first, second or third winding


class Winding(NamedTuple):
    bus: int
    ratio: float  # of its bus's base voltage
    shift: float
    rating: float
    in_service: bool
    corrected: bool  # it names an impedance correction table


class Transformer(NamedTuple):
    windings: list[Winding]
    impedances: list[complex]  # of two windings: one; of three: each one's to the star point
    magnetising: complex  # at the first winding's bus


def read_transformer(
    first: Record, lines: Lines, version: int, base: float, kv_of: Callable[[Record, str], float]
) -> Transformer:
    count = 3 if first.whole("K", 0) else 2
    pairs = lines.take(" ".join(f"R{pair} X{pair} SBASE{pair}" for pair in _PAIRS))
    control = "COD CONT NODE RMA RMI VMA VMI NTP TAB" if version >= 35 else "COD CONT RMA RMI VMA VMI NTP TAB"
    records = [lines.take(f"WINDV NOMV ANG RATE {'- ' * (11 if version >= 34 else 2)}{control}") for _ in range(count)]
    status, windings = first.whole("STAT", 1, range(5)), []
    for record, end, without in zip(records, "IJK", _STATUS_WITHOUT, strict=False):
        on = status not in (0, without) and (count == 3 or status in (1, 3))
        ratio = _ratio(record, first.whole("CW", 1, range(4)), kv_of(first, end))
        figures = record.number("ANG", 0), record.number("RATE", 0), on, bool(record.whole("TAB", 0))
        windings.append(Winding(abs(first.whole(end)), ratio, *figures))
    z = [_impedance(pairs, pair, first.whole("CZ", 1, range(4)), base) for pair in _PAIRS[: 3 if count == 3 else 1]]
    star = [(z[k] + z[k - 1] - z[k - 2]) / 2 for k in range(3)] if count == 3 else z
    return Transformer(windings, star, _magnetising(first, pairs, records[0], base, kv_of(first, "I")))


def _ratio(winding: Record, code: int, bus_kv: float) -> float:
    """CW is 1 for pu of the bus's voltage, 2 for kV, and 3 for pu of the winding's own."""
    nominal = winding.number("NOMV", 0)
    if code < 2 or (code == 3 and not nominal):
        return winding.positive("WINDV", 1)
    if bus_kv < 1e-9:
        raise winding.fault(f"with CW {code}, its bus needs a base voltage", "WINDV")
    return winding.positive("WINDV", bus_kv if code == 2 else 1) * (1 if code == 2 else nominal) / bus_kv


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
