"""Figures of results and sweeps. Each function returns a matplotlib Figure, and saves it if given a path."""

from oefcore.results.charts import plot_comparison, plot_progress, plot_sweep, plot_weymouth
from oefcore.results.network_map import plot_network

__all__ = ["plot_comparison", "plot_network", "plot_progress", "plot_sweep", "plot_weymouth"]
