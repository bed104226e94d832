"""DC lines, which lose a share of what they are sent, whichever way it goes."""

from math import inf

import numpy as np

from oefcore.arrays import Floats
from oefcore.elements.branches import END_FLOWS
from oefcore.elements.kind import BUS_ENDS, Kind, Values
from oefcore.elements.offer import Offer
from oefcore.tables.columns import ID, IN_SERVICE, Column, Layout
from oefcore.tables.system import Rows

COLUMNS = (
    ID,
    *BUS_ENDS,
    Column("p_min", "MW", "least flow at the from end", -inf),
    Column("p_max", "MW", "greatest flow at the from end", inf),
    *(
        Column(f"q_{end}_{limit}", "MVAr", f"{word} injection at the {end} end", 0, optional=True)
        for end in ("from", "to")
        for limit, word in (("min", "least"), ("max", "greatest"))
    ),
    Column("loss_fixed", "MW", "lost at the to end", 0, optional=True),
    Column("loss_fraction", "", "share lost of what is sent", 0, optional=True, rule="not negative"),
    Column("cost_linear", "money/MWh", "cost of the flow at the from end", 0, optional=True),
    IN_SERVICE,
)


def dispatch(lines: Rows, offer: Offer) -> None:
    """The flow at the from end is forwards - backwards. A lossless line needs only the first, with either sign."""
    split, kept = (lines.loss_fraction > 0) & (lines.p_min < 0), 1 - lines.loss_fraction
    floor = np.where(split, 0.0, -inf)
    forwards = offer.variables("forwards", lines, np.maximum(lines.p_min, floor), np.maximum(lines.p_max, floor))
    turning = lines[split]
    backwards = offer.variables("backwards", turning, np.maximum(-turning.p_max, 0.0), -turning.p_min)
    offer.exclusive(turning, forwards[split], backwards, (np.maximum(turning.p_max, 0.0), -turning.p_min))
    for of, flow, sign, delivered in ((lines, forwards, 1.0, kept), (turning, backwards, -1.0, 1 / kept[split])):
        offer.cost(flow, sign * of.cost_linear)
        offer.feed("active", of.at("from_bus"), flow, -sign)
        offer.feed("active", of.at("to_bus"), flow, sign * delivered)
    ahead, behind = lines.p_max >= floor, turning.p_max < 0
    offer.price_bound(lines[ahead], "p_max", forwards[ahead], upper=True)
    offer.price_bound(turning[behind], "p_max", backwards[behind], upper=False)
    offer.price_bound(lines[~split], "p_min", forwards[~split], upper=False)
    offer.price_bound(turning, "p_min", backwards, upper=True)
    for end in ("from", "to"):
        offer.feed(
            "reactive", lines.at(f"{end}_bus"), offer.variables(f"{end} q", lines, f"q_{end}_min", f"q_{end}_max")
        )


def report(lines: Rows, value: Values) -> dict[str, Floats]:
    forwards, backwards, kept = value("forwards"), value("backwards"), 1 - lines.loss_fraction
    return {
        "p_from": forwards - backwards,
        "p_to": lines.loss_fixed - kept * forwards + backwards / kept,
        "q_from": -value("from q"),
        "q_to": -value("to q"),
    }


KIND = Kind("dc_lines", Layout("DC line", COLUMNS), "power", END_FLOWS, dispatch=dispatch, report=report)
