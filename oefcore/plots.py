"""Figures of results and sweeps. Each function returns a matplotlib Figure, and saves it if given a path."""

from oefcore.drawing.charts import plot_progress, plot_sweep, plot_weymouth
from oefcore.drawing.comparison import plot_comparison
from oefcore.drawing.maps import plot_grid, plot_network
from oefcore.drawing.schedule import plot_commitment
from oefcore.drawing.time_charts import plot_dispatch, plot_prices, plot_storage

__all__ = [
    "plot_commitment",
    "plot_comparison",
    "plot_dispatch",
    "plot_grid",
    "plot_network",
    "plot_prices",
    "plot_progress",
    "plot_storage",
    "plot_sweep",
    "plot_weymouth",
]
