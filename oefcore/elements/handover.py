"""The range within which a window of a rolled horizon must leave an element's state.

Only the tables of such a window have these two columns. They are no limits of the case, and so have no prices.
"""

import numpy as np

from oefcore.arrays import Indices
from oefcore.elements.offer import Offer
from oefcore.tables.system import Rows

LEAST = "handover_least"  # NaN where there is no such limit
MOST = "handover_most"


def limit_handover(offer: Offer, of: Rows, state: Indices) -> None:
    """Hold each element's `state` within its range, in its last period in service."""
    if LEAST not in of.system.tables[of.table].columns:
        return
    last = of.chain().last
    least = getattr(of, LEAST)
    most = getattr(of, MOST)
    fixed = last & (least == most)
    floored = last & ~fixed & ~np.isnan(least)
    capped = last & ~fixed & ~np.isnan(most)
    offer.equal("state for the later windows", of[fixed], [(state[fixed], 1.0)], -least[fixed])
    offer.rule("least for the later windows", of[floored], [(state[floored], 1.0)], -least[floored])
    offer.rule("most for the later windows", of[capped], [(state[capped], -1.0)], most[capped])
