import numpy as np
import pandas as pd
import pytest

from oefcore.drawing.time_axis import time_axis
from oefcore.drawing.time_charts import level_line
from oefcore.tables.table import Table


def stamped(start, count, hours, zone=None):
    times = pd.date_range(start, periods=count, freq=pd.Timedelta(hours=hours), tz=zone)
    return Table({"period": [time.isoformat(" ", "minutes") for time in times], "hours": np.full(count, hours)})


@pytest.mark.parametrize(
    ("periods", "ticks", "labels"),
    [
        (stamped("2026-01-12 05:00", 168, 1), [19, 43], ["Tue\n13 Jan", "Wed\n14 Jan"]),
        (stamped("2026-01-12 00:15", 96, 0.25), [1.75, 3.75], ["02:00\nMon 12 Jan", "04:00"]),
        (stamped("2026-01-12", 34, 5), [0, 24], ["Mon\n12 Jan", "Tue\n13 Jan"]),
        (stamped("2026-03-29", 168, 1, "Europe/Berlin"), [0, 23], ["Sun\n29 Mar", "Mon\n30 Mar"]),
        (stamped("2026-01-01", 8760, 1), [0, 31 * 24], ["Jan\n2026", "Feb\n2026"]),
        (Table({"period": np.arange(1, 169), "hours": np.ones(168)}), [0, 24], ["1", "25"]),
    ],
)
def test_ticks_fall_on_whole_hours_days_and_months(periods, ticks, labels):
    axis = time_axis(periods)
    assert (axis.ticks[:2], axis.labels[:2]) == (ticks, labels)
    assert len(axis.ticks) <= 12


def test_levels_are_not_joined_across_samples():
    axis = time_axis(Table({"period": [1, 2, 3, 4], "hours": [12] * 4, "sample": ["winter"] * 2 + ["summer"] * 2}))
    assert (axis.ticks, axis.labels) == ([0, 24], ["winter", "summer"])
    np.testing.assert_array_equal(level_line(np.array([1.0, 2, 3, 4]), axis)[1], [1, 2, np.nan, 3, 4])
