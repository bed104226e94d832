"""Start costs that rise with the time for which a unit has been off."""

import numpy as np

from oefcore.elements.kind import Inspector, Kind
from oefcore.tables.columns import Column, Layout, reference

COLUMNS = (
    reference("generator", "generators", "whose start it prices"),
    Column("hours_off", "h", "it applies after at least this long off", rule="not negative"),
    Column("cost", "money", "of such a start, in place of `start_cost`", rule="not negative"),
)


def check(steps: Inspector) -> None:
    table = steps.table
    order = np.lexsort((table.hours_off, table.generator))
    earlier, later = order[:-1], order[1:]
    same_unit = table.generator[earlier] == table.generator[later]
    repeated = np.zeros(len(table), bool)
    repeated[later] = same_unit & (table.hours_off[earlier] == table.hours_off[later])
    steps.flag("hours_off", repeated, "{hours_off:g} appears twice")

    # The generator's own start_cost is the step before the first, if a start can come that soon.
    comes_sooner = table.hours_off > steps.target("generator", "min_down")
    before = np.where(comes_sooner, steps.target("generator", "start_cost"), 0.0)
    before[later[same_unit]] = table.cost[earlier[same_unit]]
    falls = (table.cost < before) & ~repeated
    message = "{cost:g} after {hours_off:g} hours off is less than an earlier start costs, by start_cost or a row here"
    steps.flag("cost", falls, message)


KIND = Kind("start_costs", Layout("start cost of generator", COLUMNS, unique=False), "power", format=3, check=check)
