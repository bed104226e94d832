"""What batteries and gas stores share: a level that runs through time, its limits and its worth at the end."""

from collections.abc import Sequence

import numpy as np

from oefcore.arrays import Floats, Indices
from oefcore.elements.handover import limit_handover
from oefcore.elements.kind import Inspector, Store
from oefcore.elements.offer import Amounts, Offer
from oefcore.tables.system import Rows


def check_levels(stores: Inspector, store: Store) -> None:
    table = stores.table
    cyclic = np.isnan(table[store.initial])
    message = f"needs {store.initial}: a cyclic store ends where it began, and so has nothing left over"
    stores.flag(store.value, (table[store.value] != 0) & cyclic, message)


def level_variables(offer: Offer, stores: Rows, store: Store) -> Indices:
    least = getattr(stores, store.least)
    level = offer.variables(store.level, stores, least, store.capacity, stock=True)
    held_back = least > 0
    offer.price_bound(stores[held_back], store.least, level[held_back], upper=False)
    return level


def balance_levels(
    offer: Offer, stores: Rows, store: Store, level: Indices, kept: Amounts, gains: Sequence[tuple[Indices, Amounts]]
) -> None:
    """level = kept·(the level before) + Σ gain·variable, from the initial level or cyclic, to the final one."""
    chain = stores.chain()
    initial: Floats = getattr(stores, store.initial)
    given = chain.first & ~np.isnan(initial)
    terms: list[tuple[Indices, Amounts]] = [(level, -1.0), (level[chain.previous], np.where(given, 0.0, kept)), *gains]
    offer.equal("level", stores, terms, kept * np.where(given, initial, 0.0))

    final = getattr(stores, store.final)
    owing = chain.last & (final > 0)
    offer.limit(store.final, stores[owing], [(level[owing], 1.0)], -final[owing])

    ending = stores[chain.last]
    # The offer takes costs per hour, but what is left is credited once.
    offer.cost(level[chain.last], -getattr(ending, store.value) / ending.hours)
    limit_handover(offer, stores, level)
