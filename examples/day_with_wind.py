"""A day with a wind farm: what is the gas that pipes store worth? Needs the extras pandas and plot."""

import numpy as np
import pandas as pd

import oefcore
from oefcore import plots

hours = pd.date_range("2026-01-15", periods=24, freq="h")
evening = np.exp(-(((hours.hour - 18) / 3.0) ** 2))
profiles = pd.DataFrame({"power_load": 0.8 + 0.5 * evening, "gas_load": 1.1 + 0.6 * evening}, hours)
wind = pd.DataFrame({"wind": 150 * np.cos(np.pi * hours.hour / 30) ** 2}, hours)

case = oefcore.load_case("ieee9_gas7").replace(periods=profiles)
case = case.added("generators", id="wind", bus=7, p_max=150, q_min=0, q_max=0).with_profile("generators", "p_max", wind)
case = case.changed("pipes", line_pack=case.pipes.weymouth)

packed, steady = (oefcore.solve(case, pricing="joint", line_pack=choice) for choice in (True, False))
print(packed)
print(oefcore.compare(steady, packed).summary)

plots.plot_dispatch(packed, "dispatch.png")
plots.plot_prices(packed, "prices.png")
plots.plot_storage(packed, "storage.png")
